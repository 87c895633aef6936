"""The route for many components: planes stand for them, and are tested as any surrogate is.

It is taken only if the planes explain the components' failures in a wide sample, which is one drawn
with standard deviations above one. This file holds the route's states.

- `survey`: finds the planes, with the help of the files below.
- `half_spaces`: the planes while they are being found.
- `differences`: the components' gradients.
- `spans`: the directions that each component depends on.
- `ridges`: the planes of components that depend on one direction.
- `descent`, `tiling`: those of components that depend on a few.
- `averaging`, `time_steps`: those of components that depend on many.
- `surrogate`: the finished planes, in the form that the tests of `_loop` need.
"""

from __future__ import annotations

from collections.abc import Callable

import attrs
import numpy as np

from relcore import Progress, Run
from relcore.sampling import LinearSystem, System
from relcore_auto._loop.draws import Draws
from relcore_auto._loop.scouting import Reach
from relcore_auto._loop.testing import PooledTests, Test, untested
from relcore_auto._planes.differences import Tangents
from relcore_auto._planes.surrogate import PlaneSurrogate
from relcore_auto._planes.survey import Survey
from relcore_auto._shared.route import (
    CUT_SHORT,
    Name,
    Route,
    Settings,
    Step,
    Unsuited,
    expecting,
    target_of,
)
from relcore_auto._shared.runs import Runs

_MOST_NUMBERS = 20_000_000  # The most components times inputs; one set of gradients is then 160 MB.
# The most components that must fail together. A draw's time grows with their square.
_MOST_DEPTH = 40
_FIRST_LINES = 24  # The fewest lines of the first test, if the budget allows.
_FIRST_ERROR = 0.05  # The error of the planes that this test assumes, as a distance.
_USUAL_SURVEY = 300  # The runs that a survey usually takes.
_MOST_WORK = 10  # Above this work (CoV² times lines), sampling by sign would be cheaper.
_MOST_RESTARTS = 2  # The route gives up if the pooled tests are discarded more often than this.

Fallback = Callable[[Runs, LinearSystem | None], Route]


def suits(system: System, dimension: int) -> bool:
    depth = system.least or max(map(len, system.cut_sets or ()))
    return system.size * dimension <= _MOST_NUMBERS and depth <= _MOST_DEPTH


@attrs.frozen(eq=False)
class Surveying:
    """The state that finds the planes, and gives them a first test without checks."""

    settings: Settings
    plain: Runs
    runs: Runs
    fallback: Fallback
    tangents: Tangents | None = None

    def step(self, run: Run) -> Step:
        """Take tangents near the origin, which answer if the budget ends; then survey."""
        try:
            if self.tangents:
                return self._surveyed(self.tangents, run)
            tangents = Tangents.of(self.plain, run)
        except Unsuited:
            return self.fallback(self.runs, None), Progress()
        probability = tangents.probability(run)
        progress = Progress(untested(probability, Name.PLANES) if probability else None)
        return attrs.evolve(self, tangents=tangents), expecting(progress, _USUAL_SURVEY, run)

    def _surveyed(self, tangents: Tangents, run: Run) -> Step:
        survey = Survey(tangents, self.plain, self.settings.depth, run)
        try:
            surrogate = PlaneSurrogate.of(survey.find_planes(run), survey.seen, run)
        except Unsuited:
            return self.fallback(self.runs + survey.seen, None), Progress()
        runs, draws = self.runs + survey.seen, Draws.of(surrogate.solved(_FIRST_ERROR), 0.1, run)
        is_rough = survey.is_rough and surrogate.planes.system.least == 1 and not survey.is_cut
        if is_rough or not draws.probability:
            return self.fallback(runs, surrogate.planes), Progress()
        reach = Reach.of(surrogate, draws.probability, runs, self.settings.depth, run)
        size = max(_FIRST_LINES, self.settings.spent(run) // 30)
        size = self.settings.near(min(size, run.allowance / 3), run)
        guess = Test(gaps=np.full(1, _FIRST_ERROR), shift=_FIRST_ERROR)
        test = guess.next(draws, size, 0, runs.points[:0], run)
        start = attrs.evolve(self, runs=runs)
        later = _Testing(start, surrogate.adjusted(test), (test,), str(reach), survey.is_cut)
        figures = {"planes": len(surrogate.planes.betas), "shift": test.shift}
        return later, Progress(test.rough(draws.probability, Name.PLANES), figures=figures)


@attrs.frozen(eq=False)
class _Testing:
    """The state that tests the planes, and shifts them by what each test finds."""

    start: Surveying
    surrogate: PlaneSurrogate
    tests: tuple[Test, ...]
    """The last three tests."""

    search: str
    is_cut: bool
    """Whether the budget denied the survey some of its runs."""

    pool: PooledTests = attrs.field(factory=PooledTests)
    restarts: int = 0

    def step(self, run: Run) -> Step:
        tests, start, surrogate = self.tests, self.start, self.surrogate
        if self.is_cut and run.allowance > _USUAL_SURVEY:
            return start.step(run)
        work = float(np.average([x.work for x in tests], weights=[len(x.changes) for x in tests]))
        try:
            is_poor = self.restarts > _MOST_RESTARTS or (work > _MOST_WORK and len(tests) > 1)
            if is_poor and not self.is_cut:
                raise Unsuited
            solved = surrogate.solved(tests[-1].blur)
            pool, test = self.pool.extended(solved, tests[-1], work, start.settings, run)
        except Unsuited:
            return start.fallback(start.runs, surrogate.planes), Progress()
        later = attrs.evolve(
            self, surrogate=surrogate.adjusted(test), tests=(*tests[-2:], test), pool=pool
        )
        if not (pool.wanted(target_of(run)) and pool.failures):
            return attrs.evolve(later, pool=PooledTests(), restarts=self.restarts + 1), Progress()
        failed = surrogate.columns(pool.failures.points) <= 0
        estimate = pool.estimate(Name.PLANES.value)
        estimate = attrs.evolve(estimate, search=self.search, failed_components=failed)
        if self.is_cut:
            progress = Progress(attrs.evolve(estimate, warnings=CUT_SHORT))
            return later, expecting(progress, _USUAL_SURVEY + run.dimension, run)
        return later, Progress(estimate, done=True, can_refine=True, figures={"shift": test.shift})
