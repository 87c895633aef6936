"""Running the model in other processes.

- `pool`: starts workers or takes the user's executor, runs tasks, and handles a worker's death.
- `parcel`: pickles a model for the workers.
- `agreement`: checks that the workers' model gives the same values as this process's.
"""
