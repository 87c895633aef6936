"""`auto`: explore, take the cheapest route that the evaluations confirm, and else a robust one."""

from __future__ import annotations

import math
from typing import Any, ClassVar

import attrs

import relcore
from relcore import AdaptiveScheme, Capabilities, Estimate, Progress, Run
from relcore.sampling import Population, Tally
from relcore_auto._archive import Archive
from relcore_auto._guided import GuidedPlan
from relcore_auto._planes import PlanesPlan, find_design_points
from relcore_auto._spline import Spline
from relcore_auto._stage import Plan, Stage

_FEW_DIMENSIONS = 12
_VERY_FEW_DIMENSIONS = 2
_PLAIN_DRAWS = 100
_WIDE_DRAWS = 240
_MOST_LEVELS = 4
_LEAST_FAILURES = 6
_PILOT = 100
_BLOCK = 100
_LEAST_FINAL = 300
_MOST_ROUNDS = 8
_MOST_ICE_STEPS = 25
_MOST_NUMBERS = 10_000_000

_Step = tuple["Route", Progress]


def _named(estimate: Estimate | None, route: str) -> Estimate | None:
    return estimate and attrs.evolve(estimate, route=route)


@attrs.frozen(eq=False)
class _Explore:
    """Plain draws, which give a bound, and then wide ones."""

    plain: Population | None = None

    def step(self, run: Run) -> _Step:
        if self.plain is None:
            plain = Population.draw(_PLAIN_DRAWS, run)
            estimate = plain.monte_carlo_estimate()
            common = estimate.probability >= 0.25
            route: Route = _Plain(Tally()) if common else _Explore(plain)
            return route, Progress(estimate, distance=1.0)

        few = run.dimension <= _FEW_DIMENSIONS
        wide = Archive.empty(run).explored(_WIDE_DRAWS, [1.7, 2.4, 3.2] if few else [2.0], run)
        archive = Archive(self.plain.points, self.plain.values).plus(wide.points, wide.values)
        # A few failures cannot tell how many regions there are, and a surrogate would follow one.
        for _ in range(_MOST_LEVELS if few else 0):
            if archive.failures < _LEAST_FAILURES + run.dimension:
                archive = archive.deepened(_WIDE_DRAWS, run)
        if run.dimension <= _VERY_FEW_DIMENSIONS:
            return Guided(archive), Progress(distance=1.0)
        archive = archive.drawn_in(20 + run.dimension, 4 + run.dimension, run) if few else archive
        design_points, whole = find_design_points(wide, run)
        progress = Progress(distance=1.0, figures={"design_points": len(design_points)})
        if not len(design_points):
            return (Guided(archive) if few else _Borrowed.ice(run)), progress
        plan = PlanesPlan.through(design_points)
        if few:  # Wide points are too sparse to show the surrogate a region's likeliest part.
            _, points, values = Stage.begin(plan, run).extended(20 * len(design_points) + 20, run)
            return Guided(archive.plus(points, values)), progress
        return (_Planes(plan) if whole else _Borrowed.ice(run, len(design_points))), progress


@attrs.frozen(eq=False)
class _Plain:
    """Failure is not rare."""

    tally: Tally

    def step(self, run: Run) -> _Step:
        tally = self.tally.refine(run) if self.tally.draws else self.tally.draw(_LEAST_FINAL, run)
        estimate = _named(tally.estimate(), "plain Monte Carlo")
        return _Plain(tally), Progress(estimate, done=True, can_refine=True)


@attrs.frozen(eq=False)
class Guided:
    """Learn a plan and try it on a pilot, until a pilot shows that the plan is good."""

    archive: Archive
    error: float = 0.1
    rounds: int = 0

    def step(self, run: Run) -> _Step:
        spline = Spline(self.archive, self.error)
        if self.rounds >= _MOST_ROUNDS or not (plan := self._plan(spline, run)):
            return _Borrowed.ice(run), Progress()
        size = int(_PILOT * 1.25**self.rounds)
        pilot, points, values = Stage.begin(plan, run).extended(size, run)
        error = spline.error_at(points, values)
        learnt = Guided(self.archive.plus(points, values), error, self.rounds + 1)
        progress = Progress(figures={"pilot_work": pilot.work, "surrogate_error": error})
        # Each round costs a pilot, so the plan need not be as good the longer it takes.
        good = pilot.work < 2.5 * 1.5**self.rounds and pilot.largest_share < 0.15
        if good and (final := self._plan(Spline(learnt.archive, error), run, learnt.archive)):
            return _Final.after(
                pilot, final, "a mixture guided by a surrogate", learnt, run
            ), progress
        return learnt, progress

    def _plan(self, spline: Spline, run: Run, archive: Archive | None = None) -> GuidedPlan | None:
        """The more rounds the surrogate has needed, the less it is believed."""
        plan = GuidedPlan.learn(spline, archive or self.archive, run.rng)
        return plan and attrs.evolve(plan, defensive_share=min(0.2 + 0.08 * self.rounds, 0.7))


@attrs.frozen(eq=False)
class _Planes:
    """Try the design points on a pilot."""

    plan: PlanesPlan

    def step(self, run: Run) -> _Step:
        pilot = Stage.begin(self.plan, run).extended(2 * _PILOT, run)[0]
        regions = len(self.plan.design_points)
        otherwise = _Borrowed.ice(run, regions)
        route: Route = otherwise
        if pilot.work < 12 * regions and len(pilot.failures) >= 30:
            route = _Final.after(pilot, self.plan, "sampling at design points", otherwise, run)
        return route, Progress(figures={"pilot_work": pilot.work})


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

    def step(self, run: Run) -> _Step:
        size = max(_BLOCK, self.stage.evaluations // 8) if self.stage.draws else self.first_size
        stage, points, values = self.stage.extended(size, run)
        otherwise = self.otherwise
        if isinstance(otherwise, Guided):
            otherwise = attrs.evolve(otherwise, archive=otherwise.archive.plus(points, values))
        estimate = stage.estimate()
        if estimate.warnings or stage.largest_share > 0.08:
            return otherwise, Progress(figures={"largest_share": stage.largest_share})
        progress = Progress(_named(estimate, self.name), done=True, can_refine=True)
        return attrs.evolve(self, stage=stage, otherwise=otherwise), progress


@attrs.frozen(eq=False)
class _Borrowed:
    """Another method: improved cross entropy, and if that fails, subset simulation."""

    name: str
    scheme: AdaptiveScheme[Any]
    state: Any
    steps: int = 0
    resized: bool = False

    @classmethod
    def ice(cls, run: Run, regions: int = 1) -> _Borrowed:
        if run.dimension <= _FEW_DIMENSIONS:
            scheme = relcore.method("ice", samples=2000, fitter="gaussian-mixture")
        elif regions > 1:
            fitter = relcore.fitter("vmfn-mixture", components=regions)
            scheme = relcore.method(
                "ice", samples=max(10 * regions * run.dimension, 1000), fitter=fitter
            )
        else:
            scheme = relcore.method("ice", samples=max(2 * run.dimension, 600))
        return cls("ice", scheme, scheme.start(run))

    def step(self, run: Run) -> _Step:
        state, progress = self.scheme.step(self.state, run)
        estimate = progress.estimate
        if self.name == "ice":
            flawed = progress.done and (
                not estimate or estimate.warnings or math.isinf(estimate.cov)
            )
            if flawed or progress.stalled or (self.steps == _MOST_ICE_STEPS and not progress.done):
                subset = relcore.method("subset")
                return _Borrowed("subset", subset, subset.start(run)), Progress()
            progress = attrs.evolve(progress, distance=None)
        elif self.name == "subset" and progress.done and estimate:
            # One larger run costs less than many pooled ones, each of which would explore anew.
            needed = 2400 * (estimate.cov / (run.target_cov or math.inf)) ** 2
            if needed > 2400 and not self.resized:
                larger = relcore.method(
                    "subset", samples=int(min(needed, _MOST_NUMBERS / run.dimension))
                )
                return _Borrowed("subset", larger, larger.start(run), resized=True), Progress(
                    estimate
                )
        route = attrs.evolve(self, state=state, steps=self.steps + 1)
        return route, attrs.evolve(progress, estimate=_named(estimate, self.name))


Route = _Explore | _Plain | Guided | _Planes | _Final | _Borrowed


@attrs.frozen
class Auto:
    """Explores, and then takes the cheapest route that the evaluations confirm."""

    capabilities: ClassVar = Capabilities(high_dimension=True, default_target_cov=0.05)

    def start(self, run: Run) -> Route:
        return _Explore()

    def step(self, route: Route, run: Run) -> _Step:
        return route.step(run)
