"""The radius of a standard normal point, and the densities built on it."""

from __future__ import annotations

import functools
import math

import attrs
import numpy as np
from scipy import special

from relcore.protocols import Points, Values
from relcore.sampling import StandardNormal, VonMisesFisher

_OUTSIDE_RING = 1e-8
_INSIDE_SHARE = 0.1
_INSIDE_REACH = 30


def beyond(radius: float, dimension: int) -> float:
    """P[R > radius]."""
    return max(float(special.gammaincc(dimension / 2, radius**2 / 2)), 1e-300)


def radius_with(probability: float, dimension: int) -> float:
    """The radius that has this probability beyond it; zero for one or more."""
    return math.sqrt(2 * special.gammainccinv(dimension / 2, min(probability, 1.0)))


@functools.cache
def important_ring(dimension: int) -> tuple[float, float]:
    """The narrowest ring around √d that leaves out a probability of 1e-8 (Section 3.1)."""
    centre, low, high = math.sqrt(dimension), 0.0, 10.0
    while high - low > 1e-6:
        half = (low + high) / 2
        within = special.gammainc(dimension / 2, max(centre - half, 0) ** 2 / 2)
        too_narrow = within + beyond(centre + half, dimension) > _OUTSIDE_RING
        low, high = (half, high) if too_narrow else (low, half)
    return max(centre - high, 0.0), centre + high


@attrs.frozen(eq=False)
class RadialDensity:
    """The inputs' own radius beyond `cutoff`, times a von Mises–Fisher direction (Section 2.3).

    A tenth of the draws comes from a lower cut-off, with thirty times the mass beyond it. They
    show whether the search has missed closer failures, which would bias the estimate.
    """

    cutoff: float
    directions: VonMisesFisher

    @property
    def _masses(self) -> tuple[float, float]:
        mass = beyond(self.cutoff, len(self.directions.direction))
        return mass, min(_INSIDE_REACH * mass, 1.0)

    def sample(self, n: int, rng: np.random.Generator) -> Points:
        mass, wider = self._masses
        tails = np.where(rng.random(n) < _INSIDE_SHARE, wider, mass) * (1 - rng.random(n))
        radii = np.sqrt(2 * special.gammainccinv(len(self.directions.direction) / 2, tails))
        points: Points = radii[:, None] * self.directions.sample(n, rng)
        return points

    def log_ratio(self, radii: Values, units: Points) -> Values:
        """The logarithm of this density over the inputs' own."""
        dimension, (mass, wider) = units.shape[1], self._masses
        radial = (1 - _INSIDE_SHARE) / mass * (radii >= self.cutoff * (1 - 1e-9))
        radial += _INSIDE_SHARE / wider * (radii >= radius_with(wider, dimension) * (1 - 1e-9))
        log_surface = math.log(2) + dimension / 2 * math.log(math.pi) - math.lgamma(dimension / 2)
        with np.errstate(divide="ignore"):
            logs: Values = np.log(radial) + self.directions.logpdf(units) + log_surface
        return logs

    def logpdf(self, points: Points) -> Values:
        radii = np.linalg.norm(points, axis=1).clip(min=1e-300)
        prior = StandardNormal(points.shape[1]).logpdf(points)
        return prior + self.log_ratio(radii, points / radii[:, None])
