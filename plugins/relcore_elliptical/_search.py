"""The search for failure regions (Algorithm 1 and Section 2.5 of Chiron et al.)."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import special

from relcore import Run
from relcore.protocols import Points, Values
from relcore.sampling import (
    Surface,
    SurfacePoints,
    closest_failures,
    lowest_on_sphere,
    slsqp_closest_failures,
    slsqp_lowest_on_sphere,
)
from relcore_elliptical._regions import Candidate

_TOLERANCE = 0.02
_ITERATIONS = 25
_EPSILON = 0.5


class BulgedSurface(Surface):
    """g̃: the limit state or its stand-in, with a bulge on each region that is `known`."""

    def __init__(self, run: Run) -> None:
        super().__init__(run, stand_in=True)
        self.known: Sequence[Candidate] = ()

    def bulges(self, points: Points) -> tuple[Values, Points]:
        heights, gradients = np.zeros(len(points)), np.zeros(points.shape)
        for height, gradient in (candidate.bulge(points) for candidate in self.known):
            heights, gradients = heights + height, gradients + gradient
        return heights, gradients

    def __call__(self, points: Points) -> Values:
        return super().__call__(points) + self.bulges(points)[0]

    def gradient(self, points: Points, values: Values) -> Points:
        heights, gradients = self.bulges(points)
        return super().gradient(points, values - heights) + gradients


def search(
    surface: BulgedSurface, count: int, inner: float, run: Run, *, slsqp: bool
) -> list[Candidate]:
    """The ordered set L, from a Latin hypercube of starts opposite the known regions (Eq. 10)."""
    strata = run.rng.permuted(np.tile(np.arange(count)[:, None], run.dimension), axis=0)
    points = special.ndtri((strata + run.rng.uniform(1e-9, 1, strata.shape)) / count)
    points -= _EPSILON * sum(candidate.point for candidate in surface.known)
    find = _by_slsqp if slsqp else _by_projection
    candidates = []
    for found, on_ring in find(surface, points, inner):
        # Inside a bulge, a solution belongs to the bulge rather than to the limit state.
        free = surface.bulges(found.points)[0] == 0
        stationary = free & (found.misalignment <= 5 * _TOLERANCE)
        for row in np.flatnonzero(found.gaps <= _TOLERANCE):
            point, radius, slope = found.points[row], found.radii[row], found.slopes[row]
            direction = point / radius if radius > 1e-3 else -found.gradients[row] / slope
            value, is_solution = float(found.values[row]), bool(stationary[row])
            candidates.append(Candidate(point, direction, value, slope, on_ring, is_solution))
    return sorted(candidates, key=lambda candidate: candidate.rank)


def _by_slsqp(surface: Surface, points: Points, inner: float) -> list[tuple[SurfacePoints, bool]]:
    """Eq. 4, and then Eq. 5 for the points that end on the ring's lower bound."""
    starts = SurfacePoints.at(surface, points)
    found = slsqp_closest_failures(surface, starts, iterations=2 * _ITERATIONS, inner=inner)
    on_ring = (found.radii <= inner + 1e-3) & (found.gaps <= _TOLERANCE)
    lowest = found[on_ring]
    if inner:
        lowest = slsqp_lowest_on_sphere(surface, lowest, iterations=2 * _ITERATIONS)
    return [(lowest, True), (found[~on_ring], False)]


def _by_projection(
    surface: Surface, points: Points, inner: float
) -> list[tuple[SurfacePoints, bool]]:
    """Eq. 5 first, which needs no feasible point; then Eq. 4 where the lower bound is safe."""
    if inner:
        points = points * inner / np.linalg.norm(points, axis=1, keepdims=True)
    found = SurfacePoints.at(surface, points)
    if inner:
        found = lowest_on_sphere(surface, found, tolerance=_TOLERANCE, iterations=_ITERATIONS)
    # With no lower bound, a start that fails is on its way to the boundary like any other.
    on_ring = (found.values <= 0) & (inner > 0)
    rest = closest_failures(surface, found[~on_ring], tolerance=_TOLERANCE, iterations=_ITERATIONS)
    origin_fails = np.einsum("ij,ij->i", rest.points, rest.gradients) > 0
    return [(found[on_ring], True), (rest[origin_fails], True), (rest[~origin_fails], False)]
