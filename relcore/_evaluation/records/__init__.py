"""What a run counts and keeps of the model's values.

- `run_log`: holds all of the following for one run.
- `meter`: counts evaluations and rounds against the budget.
- `invalid`: applies `on_invalid` to crashes and NaN, and counts them.
- `failed_components`: which components failed where a system did.
- `plotted_points`: a few points of each step, for a picture.
"""
