"""A failure region: its samples, the update of its density, and its bulge and cone.

Sections and equations are those of Chiron, Genest, Morio and Dubreuil (2023).
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import attrs
import numpy as np
from scipy import special

from relcore import Estimate, Run, WeightedSample
from relcore.protocols import Points, Values
from relcore.sampling import VonMisesFisher, importance_estimate
from relcore_elliptical._radius import RadialDensity, beyond, important_ring, radius_with

_GAMMA = 1.1
_DELTA = 0.75
_SERVED_WELL = 1.0
_SAME_DIRECTION = math.radians(15)


@attrs.frozen(eq=False)
class Candidate:
    """A representative point, as the search gives it."""

    point: Values
    direction: Values
    value: float
    slope: float
    on_ring: bool
    """Case 2: the region begins inside the ring's lower bound."""

    stationary: bool
    """It solves Eq. 4 or 5, rather than being where a search gave up."""

    @property
    def radius(self) -> float:
        return float(np.linalg.norm(self.point))

    @property
    def rank(self) -> tuple[bool, float]:
        return (False, self.value) if self.on_ring else (True, self.radius)

    def bulge(self, points: Points) -> tuple[Values, Points]:
        """The hump that hides this region from later searches, and its gradient (Section 2.4)."""
        reach, offsets = _GAMMA * max(self.radius, 1e-9), points - self.point
        scale = _DELTA * self.radius * self.slope / (reach**2 - (_DELTA * self.radius) ** 2) ** 2
        lift = max(-self.value, 0) / reach
        distances = np.linalg.norm(offsets, axis=1).clip(1e-100, reach)
        room = reach**2 - distances**2
        falls = np.where(distances < reach, 4 * scale * room + lift / distances, 0)
        return scale * room**2 + lift * (reach - distances), -falls[:, None] * offsets


@attrs.frozen(eq=False)
class Batch:
    """One sample's density, its size, and its failures as radii and unit vectors."""

    density: RadialDensity
    size: int
    radii: Values
    units: Points

    @classmethod
    def draw(cls, density: RadialDensity, n: int, run: Run) -> Batch:
        points = run.draw(density, n)
        failures = points[run.limit_state(points) <= 0]
        radii = np.linalg.norm(failures, axis=1)
        return cls(density, len(points), radii, failures / radii[:, None])


def log_densities(batches: Sequence[Batch]) -> Points:
    """Each batch's term in the mixture over the inputs' density, at all their failures."""
    radii = np.concatenate([batch.radii for batch in batches])
    units = np.concatenate([batch.units for batch in batches])
    total = sum(batch.size for batch in batches)
    return np.array([b.density.log_ratio(radii, units) + math.log(b.size / total) for b in batches])


def pooled_estimate(batches: Sequence[Batch]) -> Estimate:
    """Every failure, weighted by the mixture of every density (Eq. 9 and Section 2.6)."""
    points = np.concatenate([batch.radii[:, None] * batch.units for batch in batches])
    failures = WeightedSample(points, -np.logaddexp.reduce(log_densities(batches), axis=0))
    return importance_estimate(failures, sum(batch.size for batch in batches))


@attrs.frozen(eq=False)
class Region:
    """A candidate, the samples drawn around it, and the density for the next."""

    candidate: Candidate
    density: RadialDensity
    batches: tuple[Batch, ...] = ()
    cov: float = math.inf
    """That of the region's own estimate, CVₚ."""

    @classmethod
    def around(cls, candidate: Candidate, kappa: float | None) -> Region:
        cutoff = 0.0 if candidate.on_ring else candidate.radius
        kappa = _first_kappa(candidate) if kappa is None else kappa
        return cls(candidate, RadialDensity(cutoff, VonMisesFisher(candidate.direction, kappa)))

    @property
    def has_failures(self) -> bool:
        return any(len(batch.radii) for batch in self.batches)

    def sampled(self, n: int, run: Run) -> Region:
        """Draw one more sample, and update κ from all of them (Eq. 7)."""
        batches = (*self.batches, Batch.draw(self.density, n, run))
        direction, cutoff = self.candidate.direction, self.density.cutoff
        estimate = pooled_estimate(batches)
        if not estimate.failures:  # Too wide for a narrow region; dropping it would be a bias.
            narrower = VonMisesFisher(direction, 3 * self.density.directions.kappa + 1)
            return Region(self.candidate, RadialDensity(cutoff, narrower), batches)

        radii = np.concatenate([batch.radii for batch in batches])
        cosine = estimate.failures.weights @ (estimate.failures.points @ direction / radii)
        cov = estimate.cov
        if radii.min() < cutoff * (1 - 1e-3):  # The search missed closer failures.
            cutoff = radius_with(3 * beyond(float(radii.min()), run.dimension), run.dimension)
            cov = math.inf
        directions = VonMisesFisher.with_mean_cosine(direction, float(cosine))
        return Region(self.candidate, RadialDensity(cutoff, directions), batches, cov)

    def holds(self, other: Candidate) -> bool:
        """Whether `other` lies in this region's bulge or cone, and so is no new region."""
        own = self.candidate
        cosines = [batch.units @ own.direction for batch in self.batches]
        cone = _GAMMA * math.acos(np.concatenate(cosines).clip(-1, 1).min(initial=1.0))
        angle = math.acos(np.clip(own.direction @ other.direction, -1, 1))
        kappa, dimension = self.density.directions.kappa, len(own.direction)
        if not important_ring(dimension)[0]:
            # In few dimensions, stray failures of other regions widen the density by chance.
            kappa = max(kappa, _first_kappa(own))
        # Kullback–Leibler divergence between this density and the same one turned to `other`.
        divergence = (
            (1 - math.cos(angle)) * 2 * kappa**2 / (dimension + math.hypot(dimension, 2 * kappa))
        )
        if divergence <= _SERVED_WELL or angle <= _SAME_DIRECTION:
            return True
        # In high dimension the cone passes 90°, and in low dimension it takes in the failures of
        # neighbours. So it does not rule out a true solution.
        in_bulge = np.linalg.norm(other.point - own.point) <= _GAMMA * own.radius
        return not other.stationary and bool(angle <= cone or in_bulge)


def _first_kappa(candidate: Candidate) -> float:
    """The best κ if the region were the half-space behind the candidate's tangent plane."""
    dimension = len(candidate.direction)
    beta = max(candidate.radius + candidate.value / candidate.slope, -5.0)
    depth = math.exp(-(beta**2) / 2 - special.log_ndtr(-beta)) / math.sqrt(2 * math.pi)
    cosine = depth / math.sqrt(max(dimension + beta * depth, depth**2))
    kappa = VonMisesFisher.with_mean_cosine(candidate.direction, cosine).kappa
    # Far out in many dimensions the radius does more than a plane suggests, as with Student inputs.
    return min(kappa, max(6 * math.sqrt(dimension), 20))
