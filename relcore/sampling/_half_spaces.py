"""The inputs' density within a union of half-spaces."""

from __future__ import annotations

import numpy as np
import scipy

from relcore._base.arrays import Points, Values
from relcore._contract.weighted import log_sum
from relcore.sampling._gaussian import StandardNormal


def beyond(log_tails: Values, rng: np.random.Generator) -> Values:
    """Standard normals, each within the upper tail that has this log-probability."""
    drawn: Values = -scipy.special.ndtri_exp(log_tails - rng.standard_exponential(len(log_tails)))
    return drawn


class HalfSpaces:
    """The inputs' density within each of several half-spaces, mixed by their probabilities.

    This is the union sampler of Au and Beck (2001), and of Owen, Maximov and Chertkov (2019).
    Half-space j is `normals[j]` · u ≥ `betas[j]`. The density is zero outside them all, so mix it
    with a wider one unless they are known to hold the whole failure domain.

    Attributes:
        normals: The unit normals, of shape (k, d).
        betas: Each plane's distance from the origin along its normal.
        log_bound: The logarithm of the sum of the half-spaces' probabilities.
    """

    def __init__(self, normals: Points, betas: Values) -> None:
        self.normals, self.betas = np.asarray(normals, float), np.asarray(betas, float)
        self._log_tails = scipy.special.log_ndtr(-self.betas)
        self.log_bound = log_sum(self._log_tails)

    def sample(self, n: int, rng: np.random.Generator) -> Points:
        """Draw independent points from the density.

        Args:
            n: The number of points, which may be zero.
            rng: The NumPy generator to draw from.

        Returns:
            The points, of shape (n, d).
        """
        chosen = rng.choice(len(self.betas), size=n, p=np.exp(self._log_tails - self.log_bound))
        points, normals = rng.standard_normal((n, self.normals.shape[1])), self.normals[chosen]
        along = beyond(self._log_tails[chosen], rng) - np.einsum("ij,ij->i", points, normals)
        inside: Points = points + along[:, None] * normals
        return inside

    def logpdf(self, points: Points) -> Values:
        """Evaluate the logarithm of the density, with its normalising constant.

        Args:
            points: The points, of shape (n, d).

        Returns:
            One value for each point.
        """
        counts = np.count_nonzero(points @ self.normals.T >= self.betas, axis=1)
        with np.errstate(divide="ignore"):
            ratios: Values = np.log(counts) - self.log_bound
        return StandardNormal(self.normals.shape[1]).logpdf(points) + ratios
