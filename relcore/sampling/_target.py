"""A level's target, as a kernel that uses it sees it."""

from __future__ import annotations

import attrs
import numpy as np
import scipy

from relcore._base.arrays import Points, Values
from relcore.sampling._levels import log_smooth_indicator


@attrs.frozen
class Target:
    """A level's target density, φ(u) Φ((threshold − g(u)) / sigma), but for a constant.

    Called with values of g, it gives the logarithm of the second factor, so it serves as the
    `log_likelihood` of `metropolis`.

    Attributes:
        threshold: The level of g.
        sigma: The smoothing, in the units of g. With zero, the target is the inputs' density where
            g ≤ `threshold`, as in subset simulation.
    """

    threshold: float = 0.0
    sigma: float = 0.0

    def __call__(self, values: Values) -> Values:
        if self.sigma == 0:
            return np.where(values <= self.threshold, 0.0, -np.inf)
        return log_smooth_indicator(values - self.threshold, self.sigma)

    def log_gradient(self, points: Points, values: Values, gradients: Points) -> Points:
        """Compute the gradient of the logarithm of the whole target density.

        A sharp boundary adds nothing to it, and neither does a value that is not finite.

        Args:
            points: The points, of shape (n, d).
            values: g at those points.
            gradients: The gradients of g there, of shape (n, d).

        Returns:
            The gradients of the log-density, of shape (n, d).
        """
        if not 0 < self.sigma < np.inf:
            return -points
        with np.errstate(all="ignore"):
            scores = (values - self.threshold) / self.sigma
            hazards = np.sqrt(2 / np.pi) / scipy.special.erfcx(scores / np.sqrt(2))
            pulls = (hazards / self.sigma)[:, None] * gradients
        return np.asarray(-points - np.where(np.isfinite(pulls), pulls, 0))
