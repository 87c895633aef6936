"""The von Mises–Fisher density on the unit sphere, for any dimension and concentration."""

from __future__ import annotations

import math

import attrs
import numpy as np
import scipy

from relcore._base.arrays import Array, Points, Values
from relcore._contract.weighted import log_sum


@attrs.frozen(eq=False)
class VonMisesFisher:
    """The von Mises–Fisher density of unit vectors, for any dimension and concentration.

    The density is with respect to the sphere's surface; in one dimension, to its two points.

    Attributes:
        direction: The mean direction, a unit vector.
        kappa: The concentration κ ≥ 0. Zero gives the uniform density.
    """

    direction: Array
    kappa: float

    @classmethod
    def with_mean_cosine(cls, direction: Array, cosine: float) -> VonMisesFisher:
        """Choose the concentration from a mean cosine, after Banerjee et al. (2005).

        Args:
            direction: The mean direction, a unit vector.
            cosine: The mean cosine of the angle between a draw and `direction`.

        Returns:
            The density that has about this mean cosine.
        """
        cosine, d = min(max(cosine, 0.0), 1 - 1e-12), len(direction)
        kappa = math.atanh(cosine) if d == 1 else cosine * (d - cosine**2) / (1 - cosine**2)
        return cls(direction, kappa)

    def logpdf(self, points: Points) -> Values:
        """Evaluate the logarithm of the density, with its normalising constant.

        Args:
            points: The points, of shape (n, d).

        Returns:
            One value for each point.
        """
        if self.kappa < 1e6:
            gaps = 1 - points @ self.direction
        else:  # There the rounding of a cosine near one would show.
            gaps = np.square(points - self.direction).sum(axis=1) / 2
        logs: Values = -self.kappa * gaps - _log_integral(len(self.direction), self.kappa)
        return logs

    def sample(self, n: int, rng: np.random.Generator) -> Points:
        """Draw independent points from the density.

        Args:
            n: The number of points, which may be zero.
            rng: The NumPy generator to draw from.

        Returns:
            The points, of shape (n, d).
        """
        if len(self.direction) == 1:
            along = rng.random((n, 1)) < scipy.special.expit(2 * self.kappa)
            return np.where(along, self.direction, -self.direction)
        gaps = self._gaps(n, rng)
        across = rng.standard_normal((n, len(self.direction)))
        across -= np.outer(across @ self.direction, self.direction)
        across *= (np.sqrt(gaps * (2 - gaps)) / np.linalg.norm(across, axis=1))[:, None]
        points: Points = across + np.outer(1 - gaps, self.direction)
        return points

    def _gaps(self, n: int, rng: np.random.Generator) -> Values:
        """1 − cosine, by Wood's (1994) rejection method, arranged so that nothing cancels."""
        free = len(self.direction) - 1
        b = free / (2 * self.kappa + math.hypot(2 * self.kappa, free))
        peak = 2 * b / (1 + b)
        kept = np.empty(0)
        while len(kept) < n:
            z = rng.beta(free / 2, free / 2, 2 * (n - len(kept)) + 4)
            gaps = 2 * b * z / (1 - z + b * z)
            envelope = np.log((peak + gaps - peak * gaps) / (peak * (2 - peak)))
            log_odds = self.kappa * (peak - gaps) + free * envelope
            kept = np.append(kept, gaps[log_odds > -rng.standard_exponential(len(z))])
        return kept[:n]


def _log_integral(dimension: int, kappa: float) -> float:
    """log ∫ exp(κ (cosine − 1)) over the sphere, which is (2π)^(d/2) κ^−ν e^−κ I_ν(κ)."""
    order = dimension / 2 - 1
    if kappa > 1e8:  # Hankel's expansion; SciPy gives NaN from about 1e9.
        correction = (4 * order**2 - 1) / (8 * kappa) * (1 + 0.5 / kappa)
        reduced = -0.5 * math.log(2 * math.pi * kappa) - correction - order * math.log(kappa)
    elif kappa > 1e-8 and (scaled := float(scipy.special.ive(order, kappa))) > 1e-280:
        reduced = math.log(scaled) - order * math.log(kappa)
    else:  # The Bessel function underflows, so sum its power series in logarithms.
        k = np.arange(int(kappa) + 50)
        terms = (
            scipy.special.xlogy(2 * k, kappa / 2)
            - scipy.special.gammaln(k + 1)
            - scipy.special.gammaln(k + order + 1)
        )
        reduced = log_sum(terms) - order * math.log(2) - kappa
    return dimension / 2 * math.log(2 * math.pi) + reduced
