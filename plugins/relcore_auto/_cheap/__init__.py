"""The route with a cheap model: the loop runs on that, and true runs measure what it gets wrong.

A *true run* is an evaluation of g, which the code also calls `fine`.

- `guided`: the route's state, and its steps.
- `guide`: the chosen cheap model, and its comparisons with g.
- `correction`: the linear map from the cheap model's values to those of g.
- `corrected`: the corrected cheap model, as a limit state for the loop.
- `search`: the search for failure that the cheap model lacks.
- `difference`: the difference between the two probabilities, from lines.
"""
