"""`auto`: explore, take the cheapest route that the evaluations confirm, and else a robust one."""

from __future__ import annotations

import math
from typing import ClassVar

import attrs

from relcore import Capabilities, Progress, Run
from relcore.protocols import Points
from relcore.sampling import Population, Tally
from relcore_auto._archive import Archive
from relcore_auto._fallback import Ice
from relcore_auto._guided import GuidedPlan
from relcore_auto._planes import PlanesPlan, find_design_points
from relcore_auto._route import FEW_DIMENSIONS, Route, Step, named
from relcore_auto._spline import Spline
from relcore_auto._stage import Plan, Stage
from relcore_auto._subspace import LiftedPlan
from relcore_auto._twins import find_subspace

_VERY_FEW_DIMENSIONS = 2
_PLAIN_DRAWS = 100
_WIDE_DRAWS = 240
_SCALES = [1.7, 2.4, 3.2]
_LEAST_FAILURES = 6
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

        plain = Archive(self.plain.points, self.plain.values)
        few = run.dimension <= FEW_DIMENSIONS
        wide = Archive.empty(run).explored(_WIDE_DRAWS, _SCALES if few else [2.0], run)
        figures = {}
        if not few and (subspace := find_subspace([plain, wide], run)):
            reduced = Archive.empty(run, subspace).plus(plain.points, plain.values)
            archive = _surveyed(reduced.explored(_WIDE_DRAWS, _SCALES, run), run)
            route, figures["directions"] = Guided(archive), len(subspace.basis)
        elif run.dimension <= _VERY_FEW_DIMENSIONS:
            route = Guided(_surveyed(plain.plus(wide.points, wide.values), run))
        else:
            design_points, whole = find_design_points(wide, run)
            figures["design_points"] = count = len(design_points)
            plan = PlanesPlan.through(design_points) if count else None
            if few:
                archive = _surveyed(plain.plus(wide.points, wide.values), run)
                if plan:  # Wide points are too sparse to show a region's likeliest part.
                    archive = archive.plus(*Stage.begin(plan, run).extended(20 * count + 20, run)[1:])
                route = Guided(archive)
            else:
                route = _Planes(plan) if plan and whole else Ice.begin(run, count)
        return route, Progress(distance=math.inf, figures=figures)


def _surveyed(archive: Archive, run: Run) -> Archive:
    """With enough failures, and near enough to their regions' mass, to guide a surrogate."""
    # A few failures cannot tell how many regions there are, and a surrogate would follow one.
    archive = archive.deepened(_LEAST_FAILURES + archive.dimension, run)
    if archive.dimension <= _VERY_FEW_DIMENSIONS:
        return archive
    return archive.drawn_in(20 + archive.dimension, 4 + archive.dimension, run)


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

    def step(self, run: Run) -> Step:
        spline = Spline(self.archive, self.error, self.metric)
        if self.rounds >= _MOST_ROUNDS or not (plan := self._plan(spline, run)):
            return Ice.begin(run), Progress()
        size = int(_PILOT * 1.25**self.rounds)
        pilot, points, values = Stage.begin(plan, run).extended(size, run)
        archive = self.archive.plus(points, values)
        error = spline.error_at(archive.points[len(self.archive.points) :], values)
        learnt = Guided(archive, error, self.rounds + 1, spline.metric)
        figures = {"pilot_work": pilot.work, "surrogate_error": error}
        progress = Progress(named(pilot.estimate(), "a pilot sample"), figures=figures)
        # Each round costs a pilot, so the plan need not be as good the longer it takes.
        good = pilot.work < 2.5 * 1.5**self.rounds and pilot.largest_share < 0.15
        if good and (final := self._plan(Spline(archive, error, spline.metric), run, learnt.archive)):
            name = "a mixture guided by a surrogate" + " in a subspace" * bool(archive.subspace)
            return _Final.after(pilot, final, name, learnt, run), progress
        return learnt, progress

    def _plan(self, spline: Spline, run: Run, archive: Archive | None = None) -> Plan | None:
        """The more rounds the surrogate has needed, the less it is believed."""
        if not (plan := GuidedPlan.learn(spline, archive or self.archive, run.rng)):
            return None
        plan = attrs.evolve(plan, defensive_share=min(0.2 + 0.08 * self.rounds, 0.7))
        return LiftedPlan(plan, self.archive.subspace) if self.archive.subspace else plan


@attrs.frozen(eq=False)
class _Planes:
    """Try the design points on a pilot."""

    plan: PlanesPlan

    def step(self, run: Run) -> Step:
        pilot = Stage.begin(self.plan, run).extended(2 * _PILOT, run)[0]
        regions = len(self.plan.design_points)
        otherwise = Ice.begin(run, regions)
        route: Route = otherwise
        if pilot.work < 12 * regions and len(pilot.failures) >= 30:
            route = _Final.after(pilot, self.plan, "sampling at design points", otherwise, run)
        return route, Progress(
            named(pilot.estimate(), "a pilot sample"), figures={"pilot_work": pilot.work}
        )


@attrs.frozen(eq=False)
class _Final:
    """Fresh evaluations for the estimate. A surprise sends the run back, with what it has seen."""

    stage: Stage
    name: str
    otherwise: Route
    first_size: int

    @classmethod
    def after(cls, pilot: Stage, plan: Plan, name: str, otherwise: Route, run: Run) -> _Final:
        """The first batch should hold about 150 effective failures, to show any surprise."""
        return cls(
            Stage.begin(plan, run), name, otherwise, max(_LEAST_FINAL, int(150 * pilot.work))
        )

    def step(self, run: Run) -> Step:
        size = max(_BLOCK, self.stage.evaluations // 8) if self.stage.draws else self.first_size
        stage, points, values = self.stage.extended(size, run)
        otherwise = self.otherwise
        if isinstance(otherwise, Guided):
            otherwise = attrs.evolve(otherwise, archive=otherwise.archive.plus(points, values))
        estimate = stage.estimate()
        if estimate.warnings or stage.largest_share > 0.08:
            return otherwise, Progress(figures={"largest_share": stage.largest_share})
        progress = Progress(named(estimate, self.name), done=True, can_refine=True)
        return attrs.evolve(self, stage=stage, otherwise=otherwise), progress


@attrs.frozen
class Auto:
    """Explores, and then takes the cheapest route that the evaluations confirm."""

    capabilities: ClassVar = Capabilities(high_dimension=True, default_target_cov=0.05)

    def start(self, run: Run) -> Route:
        return _Explore()

    def step(self, route: Route, run: Run) -> Step:
        return route.step(run)
