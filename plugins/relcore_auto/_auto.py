"""`auto`: explore, take the cheapest route that the evaluations confirm, and else a robust one."""

from __future__ import annotations

import functools
import math
from typing import ClassVar

import attrs
import numpy as np

from relcore import Capabilities, Progress, Run
from relcore.protocols import Points
from relcore.sampling import Population, Tally
from relcore_auto._archive import Archive
from relcore_auto._design_points import find_design_points
from relcore_auto._fallback import Ice
from relcore_auto._guided import GuidedPlan
from relcore_auto._route import FEW_DIMENSIONS, Route, Step, named
from relcore_auto._spline import Spline
from relcore_auto._stage import Plan, Stage
from relcore_auto._subspace import LiftedPlan, Subspace
from relcore_auto._twins import find_subspace

_VERY_FEW_DIMENSIONS = 2
_PLAIN_DRAWS = 100
_WIDE_DRAWS = 240
_SCALES = [1.7, 2.4, 3.2]
_LEAST_FAILURES = 6
_PER_DESIGN_POINT = 25
_PILOT = 100
_BLOCK = 100
_LEAST_FINAL = 300
_MOST_ROUNDS = 8


@attrs.frozen(eq=False)
class _Explore:
    """Plain draws, which give a bound, and then wide ones."""

    plain: Population | None = None

    def step(self, run: Run) -> Step:
        if self.plain is None:
            plain = Population.draw(_PLAIN_DRAWS, run)
            estimate = plain.monte_carlo_estimate()
            common = estimate.probability >= 0.25
            route: Route = _Plain(Tally()) if common else _Explore(plain)
            return route, Progress(estimate, distance=math.inf)

        seen = Archive(self.plain.points, self.plain.values)
        few = run.dimension <= FEW_DIMENSIONS
        route = _in_all_inputs(seen, run) if few else _in_few_directions(seen, run)
        return route, Progress(distance=math.inf)


def _in_all_inputs(plain: Archive, run: Run) -> Route:
    wide = Archive.empty(run).explored(_WIDE_DRAWS, _SCALES, run)
    archive = _surveyed(plain.plus(wide.points, wide.values), run)
    if run.dimension > _VERY_FEW_DIMENSIONS:
        archive = _around(find_design_points(wide, run)[0], archive, run)
    return Guided(archive)


def _in_few_directions(plain: Archive, run: Run) -> Route:
    """Those that twins confirm, or else those of the design points, which may be only the main."""
    wide = Archive.empty(run).explored(_WIDE_DRAWS, [2.0], run)
    design_points = np.empty((0, run.dimension))
    if not (subspace := find_subspace([plain, wide], run)):
        design_points, whole = find_design_points(wide, run)
        if not (whole and len(design_points)):
            return Ice.begin(run, len(design_points))
        subspace = functools.reduce(Subspace.plus, design_points, Subspace(design_points[:0]))
    archive = Archive.empty(run, subspace).plus(plain.points, plain.values)
    archive = _surveyed(archive.explored(_WIDE_DRAWS, _SCALES, run), run)
    return Guided(_around(design_points, archive, run), regions=len(design_points))


def _surveyed(archive: Archive, run: Run) -> Archive:
    """With enough failures, and near enough to their regions' mass, to guide a surrogate."""
    # A few failures cannot tell how many regions there are, and a surrogate would follow one.
    archive = archive.deepened(_LEAST_FAILURES + archive.dimension, run)
    if archive.dimension <= _VERY_FEW_DIMENSIONS:
        return archive
    return archive.drawn_in(20 + archive.dimension, 4 + archive.dimension, run)


def _around(design_points: Points, archive: Archive, run: Run) -> Archive:
    """With points around each, since wide ones are too sparse to show a region's likeliest part."""
    points = design_points.repeat(_PER_DESIGN_POINT, axis=0)
    points += run.rng.standard_normal(points.shape)
    return archive.plus(points, run.limit_state.probe(points))


@attrs.frozen(eq=False)
class _Plain:
    """Failure is not rare."""

    tally: Tally

    def step(self, run: Run) -> Step:
        tally = self.tally.refine(run) if self.tally.draws else self.tally.draw(_LEAST_FINAL, run)
        estimate = named(tally.estimate(), "plain Monte Carlo")
        return _Plain(tally), Progress(estimate, done=True, can_refine=True)


@attrs.frozen(eq=False)
class Guided:
    """Learn a plan and try it on a pilot, until a pilot shows that the plan is good."""

    archive: Archive
    error: float = 0.1
    rounds: int = 0
    metric: Points | None = None
    regions: int = 1
    """How many a fallback should expect."""

    def step(self, run: Run) -> Step:
        spline = Spline(self.archive, self.error, self.metric)
        if self.rounds >= _MOST_ROUNDS or not (plan := self._plan(spline, run)):
            return Ice.begin(run, self.regions), Progress()
        size = int(_PILOT * 1.25**self.rounds)
        pilot, points, values = Stage.begin(plan, run).extended(size, run)
        archive = self.archive.plus(points, values)
        error = spline.error_at(archive.points[len(self.archive.points) :], values)
        learnt = Guided(archive, error, self.rounds + 1, spline.metric, self.regions)
        figures = {"pilot_work": pilot.work, "surrogate_error": error}
        progress = Progress(named(pilot.estimate(), "a pilot sample"), figures=figures)
        # Each round costs a pilot, so the plan need not be as good the longer it takes.
        good = pilot.work < 2.5 * 1.5**self.rounds and pilot.largest_share < 0.15
        if good and (
            final := self._plan(Spline(archive, error, spline.metric), run, learnt.archive)
        ):
            # The first batch should hold about 150 effective failures, to show any surprise.
            size = max(_LEAST_FINAL, int(150 * pilot.work))
            return _Final(Stage.begin(final, run), learnt, size), progress
        return learnt, progress

    def _plan(self, spline: Spline, run: Run, archive: Archive | None = None) -> Plan | None:
        """The more rounds the surrogate has needed, the less it is believed."""
        if not (plan := GuidedPlan.learn(spline, archive or self.archive, run.rng)):
            return None
        plan = attrs.evolve(plan, defensive_share=min(0.2 + 0.08 * self.rounds, 0.7))
        return LiftedPlan(plan, self.archive.subspace) if self.archive.subspace else plan


@attrs.frozen(eq=False)
class _Final:
    """Fresh evaluations for the estimate. A surprise sends the run back, with what it has seen."""

    stage: Stage
    learner: Guided
    size: int

    def step(self, run: Run) -> Step:
        stage, points, values = self.stage.extended(self.size, run)
        learner = attrs.evolve(self.learner, archive=self.learner.archive.plus(points, values))
        estimate = stage.estimate()
        if estimate.warnings or stage.largest_share > 0.08:
            return learner, Progress(figures={"largest_share": stage.largest_share})
        name = "a mixture guided by a surrogate" + " in a subspace" * bool(learner.archive.subspace)
        progress = Progress(named(estimate, name), done=True, can_refine=True)
        return _Final(stage, learner, max(_BLOCK, stage.evaluations // 8)), progress


@attrs.frozen
class Auto:
    """Explores, and then takes the cheapest route that the evaluations confirm."""

    capabilities: ClassVar = Capabilities(high_dimension=True, default_target_cov=0.05)

    def start(self, run: Run) -> Route:
        return _Explore()

    def step(self, route: Route, run: Run) -> Step:
        return route.step(run)
