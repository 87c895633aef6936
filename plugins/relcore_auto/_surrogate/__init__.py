"""The Gaussian-process surrogate of g, which is learnt from runs and solved without any.

- `surrogate`: the whole surrogate, which joins its responses by the system's rule.
- `responses`: the quantities that are learnt, and how runs become observations of them.
- `pieces`: one response as the least or the largest of several smooth pieces.
- `process`: the Gaussian process of one piece.
- `kernel`, `tuning`: its prior covariance, and the update of that one's hyperparameters.
- `warp`: the monotone map that is applied to the values before they are fitted.
- `solving`: the surrogate's own failure probability and failure regions.
"""
