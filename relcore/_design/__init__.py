"""Questions that take many runs of the user's method: curves, quantiles and designs.

- `curves`, `quantiles`, `solving`, `optimizing`: one public function each, with its search.
- `answers`: `Quantile` and `Design`. `plots` draws them, and `loading` reads saved answers.
- `parametric`: runs the method at given parameter values; defines steer, guess and answer.
- `ranges`: the parameters' ranges and the targets; defines a position.
- `readings`: β and its error from one run, and its slope from three.
- `root`: the search along one parameter, which `solve` and `quantile` share.
- `programme`: the deterministic subproblem in each step of `optimize`.
"""
