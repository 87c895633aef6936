"""The first steps of `auto`, which choose its route."""

from __future__ import annotations

import math

import attrs
import numpy as np

from relcore import Estimate, Progress, Run, WeightedSample
from relcore.sampling import StandardNormal, Tally
from relcore_auto._auto import ice, system
from relcore_auto._auto.design_points import find_design_points
from relcore_auto._auto.explore import SCALES, WIDE_DRAWS, rough_estimate
from relcore_auto._auto.fallback import Widening
from relcore_auto._auto.guided import Guided, Survey
from relcore_auto._auto.rare import RareValues
from relcore_auto._auto.route import FEW_DIMENSIONS, LEAST_FINAL, Route, Step, named
from relcore_auto._auto.safe_side import SafeSide, turned
from relcore_auto._auto.system.samples import Sample
from relcore_auto._auto.twins import explains_failures, explains_low_points, find_subspace
from relcore_auto._shared.archive import Archive
from relcore_auto._shared.subspace import Subspace

_PLAIN_DRAWS = 100  # They bound the probability at 3%, and show what g usually is.
_COMMON = 0.25  # From here plain Monte Carlo meets a CoV of 0.05 as cheaply as the other routes.
_SCALE_IN_MANY = 2.0  # One scale, so that g's values rank the points by direction, not by radius.
_NEARLY_CERTAIN = 0.9  # From here plain draws hold too few safe points for β.
# In many inputs, fewer draws at that scale, and some so wide that five fail at β = 5.
_WIDE_IN_MANY, _FAR_DRAWS, _FAR_SCALE = 220, 50, 4.0
_SEVERAL = 3  # Where so many design points are found there are more, which look like noise.
_NUDGE, _NOISY = 1e-4, 5e-3  # A step, and a part of the spread of g that no slope gives over it.
# The wide draws have about 18 points beyond 3.5 deviations, in any direction.
_STORED_FAILURES, _DIRECTIONS, _FAR_OUT, _LEAST_FAR_OUT = 100, 200, 3.5, 5
_UNLIKE = 1000  # A failure so many times g's usual size belongs to a mode in another unit.


@attrs.frozen(eq=False)
class Start:
    """Plain draws, which give a bound."""

    def step(self, run: Run) -> Step:
        door, points = run.limit_state, run.draw(StandardNormal(run.dimension), _PLAIN_DRAWS)
        table = door.components(points) if door.has_components() else None
        values = door(points) if table is None else door.margin(table)
        failures = WeightedSample.equal(points[values <= 0])
        estimate = Estimate.from_counts(len(failures), len(points), failures)
        route: Route = Explore(Archive(points, values), learns=True)
        if estimate.probability > _NEARLY_CERTAIN:
            route = SafeSide(
                _Visit(Explore(Archive(points, turned(values)))), failures, _Plain(Tally())
            )
        elif estimate.probability >= _COMMON:
            route = _Plain(Tally())
        elif table is not None and door.system and system.suits(door.system, run.dimension):
            route = _Visit(system.Components(door.system, Sample(points, table), route))
        else:
            route = _Visit(route)
        return route, Progress(estimate, distance=math.inf)


@attrs.frozen(eq=False)
class _Plain:
    """Failure is not rare."""

    tally: Tally

    def step(self, run: Run) -> Step:
        tally = self.tally.refine(run) if self.tally.draws else self.tally.draw(LEAST_FINAL, run)
        estimate = named(tally.estimate(), "plain Monte Carlo")
        return _Plain(tally), Progress(estimate, done=True, can_refine=True)


@attrs.frozen(eq=False)
class _Visit:
    """The rare values of discrete inputs, if there are any, to which no slope leads."""

    otherwise: Route

    def step(self, run: Run) -> Step:
        if (values := RareValues.of(run)) and (rare := values.visited(run)):
            return Widening(rare), Progress(distance=math.inf)
        return self.otherwise.step(run)


@attrs.frozen(eq=False)
class Explore:
    """Wide draws, beside the points known so far, choose the route."""

    plain: Archive
    learns: bool = False
    """From a journal's points too."""

    def step(self, run: Run) -> Step:
        if run.dimension > FEW_DIMENSIONS:
            return self._in_many_inputs(run)
        points, values = (
            run.stored_evaluations()
            if self.learns
            else (self.plain.points[:0], self.plain.values[:0])
        )
        stored = Archive(points, run.limit_state.margin(values) if values.ndim > 1 else values)
        known = self.plain.plus(stored.points, stored.values)
        if _is_explored(stored, run) and not _has_unlike_units(stored):
            return Guided(known, (self.plain, stored)), Progress(distance=math.inf)
        wide = Archive.empty(run).explored(WIDE_DRAWS, SCALES, run)
        progress = Progress(rough_estimate(wide), distance=math.inf)
        return Widening() if _has_unlike_units(wide) else Survey(wide, (known, wide)), progress

    def _in_many_inputs(self, run: Run) -> Step:
        wide = Archive.empty(run).explored(_WIDE_IN_MANY, [_SCALE_IN_MANY], run)
        far = Archive.empty(run).explored(
            _FAR_DRAWS * (wide.failures < _FAR_DRAWS), [_FAR_SCALE], run
        )
        route: Route = Widening()
        if _has_unlike_units(wide) or _has_unlike_units(far):
            return route, Progress(distance=math.inf)
        if _is_noisy(wide, run):
            route = ice.Ice.begin((wide, far), run) if ice.suits(wide, noisy=True) else route
        else:
            subspace, regions = self._directions(wide, run)
            if subspace and not explains_failures(subspace, far, run):
                regions, subspace = len(subspace.basis) + 1, find_subspace([far], run, subspace)
            if subspace:
                return Survey.within(subspace, (self.plain, wide), run)
            if regions <= 1 and ice.suits(wide, noisy=False):
                route = ice.Ice.begin((wide, far), run)
        return route, Progress(distance=math.inf)

    def _directions(self, wide: Archive, run: Run) -> tuple[Subspace | None, int]:
        """Those that twins confirm, or else the design points'; and how many of those there are."""
        if subspace := find_subspace([self.plain, wide], run):
            return subspace, 0
        if 2 * wide.failures > len(wide.values):  # Any twin would fail too, and show nothing.
            return None, 0
        design_points, whole = find_design_points(wide, run, _SEVERAL)
        subspace = Subspace.spanning(design_points)
        sound = (
            whole and 0 < len(design_points) < _SEVERAL and explains_low_points(subspace, wide, run)
        )
        return subspace if sound else None, len(design_points)


def _is_explored(stored: Archive, run: Run) -> bool:
    """Whether it has many failures, and reaches as far in every direction as wide draws would."""
    if stored.failures < _STORED_FAILURES:
        return False
    directions = run.rng.standard_normal((run.dimension, _DIRECTIONS))
    reaches = stored.points @ (directions / np.linalg.norm(directions, axis=0))
    return bool((reaches > _FAR_OUT).sum(axis=0).min() >= _LEAST_FAR_OUT)


def _has_unlike_units(wide: Archive) -> bool:
    """g then all but jumps at a mode's boundary, which a surrogate cannot follow."""
    values = wide.values[np.isfinite(wide.values)]
    return bool((values > 0).any() and -values.min() / _UNLIKE > np.median(values[values > 0]))


def _is_noisy(wide: Archive, run: Run) -> bool:
    """At two points, since one nudge may happen to cross a step of g."""
    rows = np.argsort(wide.values)[:2]
    nudges = _NUDGE * run.rng.standard_normal(wide.points[rows].shape)
    with np.errstate(invalid="ignore"):
        changes = np.abs(run.limit_state.probe(wide.points[rows] + nudges) - wide.values[rows])
        return bool(len(rows) and changes.min() > _NOISY * np.ptp(wide.values) / 6)
