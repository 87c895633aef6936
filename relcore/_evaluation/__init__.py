"""The path from a scheme's points to the user's model: door, pipeline, attempts, dispatcher.

- `door`: the limit state as a scheme sees it. `cheap_door` and `observation_door` are its variants
  for a cheap model and for a likelihood.
- `pipeline`: takes a batch to physical space, through the checks, and into the run's log.
- `attempts`: retries the points that crashed.
- `dispatcher`: gets values from the journal, this process or the workers.
- `margins`: makes one value of a system's components.
- `differences`: gradients by finite differences.
- `checks`: tests of the user's model, by a few extra evaluations.
- `journal`: the file that keeps every evaluation.
- `records`: what a run counts and keeps.
- `workers`: other processes, and how the model gets to them.
"""
