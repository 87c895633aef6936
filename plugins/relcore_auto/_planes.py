"""Importance sampling around design points, for a smooth g in many dimensions."""

from __future__ import annotations

import math

import attrs
import numpy as np
from scipy import special

from relcore import Run, WeightedSample
from relcore.protocols import Points, Values
from relcore.sampling import Mixture, StandardNormal, Surface, SurfacePoints, closest_failures
from relcore_auto._archive import Archive

_FAR_ALONG = 0.9
_LOW_SHARE = 0.15
_MOST_PLANES = 10
_MOST_MISSES = 2
_TOLERANCE = 0.15


@attrs.frozen(eq=False)
class _Slab:
    """The inputs' own density, except along one normal."""

    normal: Values
    mean: float
    deviation: float

    def sample(self, n: int, rng: np.random.Generator) -> Points:
        points = rng.standard_normal((n, len(self.normal)))
        shifts = self.mean + (self.deviation - 1) * (points @ self.normal)
        return points + np.outer(shifts, self.normal)

    def logpdf(self, points: Points) -> Values:
        along = points @ self.normal
        change = (along**2 - ((along - self.mean) / self.deviation) ** 2) / 2
        return StandardNormal(len(self.normal)).logpdf(points) + change - math.log(self.deviation)


@attrs.frozen(eq=False)
class PlanesPlan:
    design_points: Points
    density: Mixture

    @classmethod
    def through(cls, design_points: Points) -> PlanesPlan:
        """At each, a narrow slab that suits a plane and a unit Gaussian that suits a curve."""
        betas = np.linalg.norm(design_points, axis=1)
        parts = [
            Mixture(
                [_Slab(point / beta, beta + 0.7 / beta, 1.2 / beta), _Slab(point / beta, beta, 1)]
            )
            for point, beta in zip(design_points, betas, strict=True)
        ]
        shares = special.softmax(0.7 * special.log_ndtr(-betas)) + 0.01
        return cls(
            design_points,
            Mixture([*parts, StandardNormal(design_points.shape[1])], [*shares, 0.05]),
        )

    def choose(self, n: int, rng: np.random.Generator) -> tuple[WeightedSample, int]:
        points = self.density.sample(n, rng)
        log_weights = StandardNormal(points.shape[1]).logpdf(points) - self.density.logpdf(points)
        return WeightedSample(points, log_weights), n

    def regions(self, failures: WeightedSample) -> tuple[tuple[Values, float], ...]:
        labels = self.density.memberships(failures.points)[1][:-1].argmax(axis=0)
        shares = np.bincount(labels, failures.weights, len(self.design_points)).tolist()
        return tuple(region for region in zip(self.design_points, shares, strict=True) if region[1])


def find_design_points(wide: Archive, run: Run) -> tuple[Points, bool]:
    """Buy a search at each low point that the directions known so far do not explain.

    A point is explained if it lies far along one of them. That uses only the order of g's values.
    Returns the design points, and whether the low points came down to just these.
    """
    surface = Surface(run)
    low = np.argsort(wide.values)[: int(_LOW_SHARE * len(wide.values))]
    points, values = wide.points[low], wide.values[low]
    # As if each had been drawn with a deviation of one.
    rays = points / np.sqrt(np.square(points).mean(axis=1, keepdims=True))
    found, reach = np.empty((0, run.dimension)), np.full(len(low), -np.inf)
    misses, whole = 0, True
    while reach.min(initial=np.inf) < _FAR_ALONG and misses < _MOST_MISSES:
        row = int(reach.argmin())
        reach[row] = np.inf
        gradient = surface.gradient(points[[row]], values[[row]])
        start = SurfacePoints(points[[row]], values[[row]], gradient)
        if len(found) == _MOST_PLANES or not np.isfinite(start.slopes[0]):
            return found, False
        normal = -gradient[0] / start.slopes[0]
        # A direction that matters draws several of the other low points its way.
        if not len(found) and np.mean(np.delete(rays, row, axis=0) @ normal > _FAR_ALONG) < 0.15:
            return found, False
        if _is_known(normal, found, 0.8):
            misses += 1
            continue
        beta = np.clip(points[row] @ normal + start.gaps[0], 2, 6)
        start = SurfacePoints.at(surface, beta * normal[None])
        end = closest_failures(surface, start, tolerance=_TOLERANCE, iterations=8)
        if not end.are_design_points(2 * _TOLERANCE)[0] or end.radii[0] < 1:
            misses, whole = misses + 1, False
            continue
        direction = end.points[0] / end.radii[0]
        if _is_known(direction, found, 0.95):
            misses += 1
        else:
            found = np.vstack([found, end.points])
        reach = np.maximum(reach, np.maximum(rays @ direction, rays @ normal))
    return found, whole


def _is_known(direction: Values, design_points: Points, cosine: float) -> bool:
    return bool((design_points @ direction > cosine * np.linalg.norm(design_points, axis=1)).any())
