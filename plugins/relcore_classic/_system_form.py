"""FORM for a system: a plane for each component, and the probability of the system of planes."""

from __future__ import annotations

import math

import attrs
import numpy as np
import scipy
from numpy.typing import NDArray

from relcore import Estimate, Progress, Run, WeightedSample
from relcore.protocols import Points, Values
from relcore.sampling import LinearSystem, Surface, SurfacePoints, System
from relcore_classic._design_point import (
    ACCEPTED,
    FEW_DIGITS,
    NO_ANSWER,
    is_on_boundary,
    search,
)

Indices = NDArray[np.intp]

_OFF_ORIGIN = 0.05  # A component such as c − |x| has a kink at the origin, and x² a saddle.
_RESTARTS = 2
_WIDE_RUNS, _WIDE = 16, 4.0  # And their distance from the origin.
_REACH = 2.0  # Beyond the system's index, a component adds about a thousandth or less.
_ALIKE = 0.995  # The cosine within which two directions share a run.
_FARTHEST = 37.0  # The probability beyond is zero in floating point.
_SIDEWAYS, _UNTURNED = 2, 1e-3  # Random directions tried, and the turn that still counts as none.
# The integral over the planes: its CoV, and a limit on draws times planes times coordinates.
_PRECISION, _MOST_WORK, _MOST_DRAWS = 3e-4, 3e9, 2**20
_ROUGH_DRAWS = 500
_KEPT_NUMBERS = 2_000_000
_APPROXIMATE = (
    "FORM replaces each component's boundary by one plane. Curvature, or a component that fails on "
    "two sides, can put the probability off by any factor. Check it by sampling."
)


class _Remote(Exception):
    """A search has gone this far out, and the component has not changed its sign."""


class _Component(Surface):
    """One component, turned over if the origin fails. Its gradient is tried as unturned first."""

    def __init__(self, run: Run, column: int, sign: float, gradient: Values, limit: float) -> None:
        super().__init__(run)
        self._limit = limit
        self.run, self.column, self.sign = run, column, sign
        self.gradient_before: Values = gradient
        self.crossed = False

    def __call__(self, points: Points) -> Values:
        values = self.sign * self.run.limit_state.components(points, probe=True)[:, self.column]
        self.crossed |= bool((values <= 0).any())
        return values

    def gradient(self, points: Points, values: Values) -> Points:
        return np.array([self._at(*pair) for pair in zip(points, values, strict=True)])

    def _at(self, point: Values, value: float) -> Values:
        if (radius := float(np.linalg.norm(point))) > self._limit and not self.crossed:
            raise _Remote(radius)
        door = self.run.limit_state
        known = np.full(door.system.size if door.system else 1, self.sign * value)
        with np.errstate(all="ignore"):
            along = self.gradient_before / np.linalg.norm(self.gradient_before)
        if len(point) > _SIDEWAYS + 2 and np.isfinite(along).all():
            across = self.run.rng.standard_normal((_SIDEWAYS, len(point)))
            moves = np.vstack([along, across - np.outer(across @ along, along)])
            lengths = np.linalg.norm(moves, axis=1)
            slopes = door.jacobian(point, known, moves / lengths[:, None])[self.column] * lengths
            if np.abs(slopes[1:]).max() < _UNTURNED * abs(slopes[0]):
                unturned: Values = self.sign * slopes[0] * along
                return unturned
        gradient: Values = self.sign * door.jacobian(point, known)[self.column]
        self.gradient_before = gradient
        return gradient


@attrs.frozen(eq=False)
class ComponentPlanes:
    """One for each component. They begin as tangents, from one set of differences near the origin.

    Each step moves the nearest to their design points, until the others are too far to matter.
    """

    point: Values
    values: Values
    gradients: Points
    starts: dict[int, Points]
    """For the components that have no slope at that point."""

    normals: Points
    betas: Values
    cleared: Values
    """How far along its normal each has been seen to keep its sign; infinite after its search."""

    count: int = 0
    """How many the next step may search."""

    @classmethod
    def of(cls, run: Run) -> ComponentPlanes:
        point = _OFF_ORIGIN * run.rng.standard_normal(run.dimension) / run.dimension**0.5
        values = run.limit_state.components(point[None])[0]
        gradients = run.limit_state.jacobian(point, values)
        with np.errstate(all="ignore"):
            slopes = np.hypot.reduce(gradients, axis=1, initial=0)
            normals = -gradients / slopes[:, None]
            betas = normals @ point + values / slopes
        flat, signs = np.flatnonzero(~np.isfinite(betas)), np.where(values > 0, 1.0, -1.0)
        normals[flat], betas[flat] = 0.0, signs[flat] * np.inf
        cleared, starts = np.where(np.isinf(betas), np.inf, 0), {}
        # A few wide runs show where a component leaves its plateau.
        if len(flat := flat[np.isfinite(values[flat])]):
            ways = run.rng.standard_normal((_WIDE_RUNS, run.dimension))
            ways /= np.linalg.norm(ways, axis=1, keepdims=True)
            falls = signs * (values - run.limit_state.components(_WIDE * ways, probe=True))
            for column in flat[(falls[:, flat] > 0).any(axis=0)]:
                way = ways[np.nanargmax(falls[:, column])]
                normals[column], betas[column] = signs[column] * way, signs[column] * _WIDE
                cleared[column], starts[column] = 0, _WIDE * way[None]
        return cls(point, values, gradients, starts, normals, betas, cleared)

    def step(self, run: Run) -> tuple[ComponentPlanes, Progress]:
        system, planes = run.limit_state.system or System(1, least=1), self
        reach = self._reach(system, run.rng)
        near = np.flatnonzero((np.abs(self.betas) < reach) & (self.cleared < np.inf))
        unseen = np.flatnonzero(self.cleared < reach - _REACH / 4)
        if self.count and len(near):
            columns = near[np.argsort(np.abs(self.betas[near]))][: self.count]
            if not (searched := self._searched(columns, reach, run)):
                return self, Progress(stalled=True)
            planes = searched
        elif self.count and len(unseen):
            planes = self._probed(unseen, reach, run)
        elif self.count:
            return self, self._answer(system, reach, run)
        rough = _first_order(system, planes.normals, planes.betas, _ROUGH_DRAWS, run.rng)
        return attrs.evolve(planes, count=min(1 + 3 * self.count // 2, system.size)), Progress(
            rough
        )

    def _reach(self, system: System, rng: np.random.Generator) -> float:
        """The distance within which a component matters."""
        rough = _first_order(system, self.normals, self.betas, _ROUGH_DRAWS, rng)
        index = scipy.special.ndtri(np.clip(rough.probability if rough else 0, 0, 1 - 1e-9))
        return float(min(abs(index) + _REACH, _FARTHEST))

    def _probed(self, columns: Indices, reach: float, run: Run) -> ComponentPlanes:
        """A tangent may be far off, so one run at that distance gives each a secant instead."""
        signs = np.where(self.values[columns] > 0, 1.0, -1.0)
        ways = signs[:, None] * self.normals[columns]
        rows, own = np.unique((ways @ ways.T > _ALIKE).argmax(axis=1), return_inverse=True)
        found = run.limit_state.components(reach * ways[rows], probe=True)
        with np.errstate(all="ignore"):
            along = reach * np.einsum("ij,ij->i", ways, ways[rows[own]])
            start, falls = ways @ self.point, 1 - found[own, columns] / self.values[columns]
            distances = np.where(falls > 0, start + (along - start) / falls, np.inf)
        # One that is invalid there, has turned back, or fails on another's way needs a search.
        is_odd = ~(falls >= 0) | (found[:, columns] * signs < 0).any(axis=0)
        betas, cleared = self.betas.copy(), self.cleared.copy()
        betas[columns] = signs * np.where(
            is_odd, np.minimum(distances, reach - _REACH / 4), distances
        )
        cleared[columns] = reach
        return attrs.evolve(self, betas=betas, cleared=cleared)

    def _searched(self, columns: Indices, reach: float, run: Run) -> ComponentPlanes | None:
        normals, betas, cleared = self.normals.copy(), self.betas.copy(), self.cleared.copy()
        for column in columns:
            sign, cleared[column] = -1.0 if self.values[column] <= 0 else 1.0, np.inf
            surface = _Component(run, column, sign, sign * self.gradients[column], reach + _REACH)
            try:
                end = self._design_point(surface, run)
            except _Remote as remote:
                betas[column], cleared[column] = sign * remote.args[0], remote.args[0]
                continue
            if end is not None:
                normals[column] = -sign * end.gradients[0] / end.slopes[0]
                betas[column] = normals[column] @ end.points[0] + sign * end.gaps[0]
            elif surface.crossed:
                run.warn(
                    f"{NO_ANSWER} It failed on the component at position {column}.{FEW_DIGITS}"
                )
                return None
            else:
                betas[column] = sign * math.inf
        return attrs.evolve(self, normals=normals, betas=betas, cleared=cleared)

    def _answer(self, system: System, reach: float, run: Run) -> Progress:
        if len(without := np.flatnonzero(np.isinf(self.betas) & np.isfinite(self.values))):
            run.warn(
                f"The search found no boundary for {len(without)} components, first at position "
                f"{without[0]}. Each counts as it is at the medians, with an infinite beta."
            )
        if remote := np.count_nonzero(np.isfinite(self.betas + self.cleared)):
            run.warn(
                f"{remote} components keep their sign out to a distance of about {reach:.1f}, and "
                "are too remote to matter. They had no search, so their betas are rough."
            )
        estimate = _first_order(system, self.normals, self.betas, _MOST_DRAWS, run.rng)
        if estimate is None:
            run.warn("The components' planes never fail together, so FORM has no answer.")
        return Progress(estimate, done=estimate is not None, stalled=estimate is None)

    def _design_point(self, surface: _Component, run: Run) -> SurfacePoints | None:
        value = surface.sign * self.values[[surface.column]]
        start = SurfacePoints(self.point[None], value, surface.gradient_before[None])
        for attempt in range((1 + _RESTARTS) * math.isfinite(value[0])):
            if not attempt and surface.column in self.starts:
                start = SurfacePoints.at(surface, self.starts[surface.column])
            elif attempt:
                start = SurfacePoints.at(
                    surface, attempt * run.rng.standard_normal(start.points.shape)
                )
            end = search(surface, start)
            if end.are_design_points(ACCEPTED)[0] and is_on_boundary(surface, end):
                return end
        return None


def _first_order(
    system: System, normals: Points, betas: Values, draws: int, rng: np.random.Generator
) -> Estimate | None:
    """Sampled in the span of the normals, which may have few dimensions."""
    owners = np.flatnonzero(betas < _FARTHEST)
    if not len(owners):
        return None
    planes = normals[owners]
    planes[~planes.any(axis=1), 0] = 1.0  # Any direction does for one that has failed everywhere.
    _, sizes, basis = np.linalg.svd(planes, full_matrices=False)
    basis = basis[sizes > 1e-9 * sizes[0]]
    model = LinearSystem(system, planes @ basis.T, betas[owners].clip(min=-_FARTHEST), owners)
    depth = system.least or max(map(len, system.cut_sets or ()))
    most = min(
        _MOST_WORK
        / (depth * len(owners) * (len(basis) + 100 * depth) + 100 * len(system.cut_sets or ())),
        draws,
    )
    block = int(np.clip(most / 8, 500, 2**16))
    first = model.draw(block, rng)
    if not first:
        return None
    logs, draws = [first.log_weights], block
    while True:
        found = WeightedSample(np.empty((sum(map(len, logs)), 0)), np.concatenate(logs))
        if draws >= most or 1 / found.effective_size - 1 / draws < _PRECISION**2:
            break
        logs, draws = [*logs, model.draw(block, rng).log_weights], draws + block
    kept = first[: max(_KEPT_NUMBERS // normals.shape[1], 1)]
    free = rng.standard_normal((len(kept), normals.shape[1]))
    points = free + (kept.points - free @ basis.T) @ basis
    closest = _closest(model, kept) @ basis
    return Estimate(
        min(math.exp(found.log_total - math.log(draws)), 1.0),
        math.nan,
        failures=WeightedSample(points, kept.log_weights),
        regions=((closest, 1.0),),
        normal=-closest,
        planes=(normals, betas),
        warnings=(_APPROXIMATE,),
    )


def _closest(model: LinearSystem, failures: WeightedSample) -> Values:
    """The design point of the components that most often fail together."""
    inside = failures.points @ model.normals.T >= model.betas
    if model.system.least == 1:
        rows = np.array([model.betas.argmin()])
    else:
        patterns, labels = np.unique(inside, axis=0, return_inverse=True)
        rows = np.flatnonzero(patterns[np.bincount(labels.ravel(), failures.weights).argmax()])
    # Lawson and Hanson's least-distance programme.
    matrix = np.vstack([model.normals[rows].T, model.betas[rows]])
    target = np.append(np.zeros(len(matrix) - 1), 1.0)
    residual = matrix @ scipy.optimize.nnls(matrix, target)[0] - target
    point: Values = -residual[:-1] / min(residual[-1], -1e-12)
    return point
