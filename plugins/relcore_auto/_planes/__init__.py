"""The route for many components: planes stand for them, and are tested as any model is.

The evidence that admits it is that the planes explain the components' failures in a wide sample.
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

_MOST_NUMBERS = 20_000_000  # Components times inputs; one set of gradients is then 160 MB.
_MOST_DEPTH = 40  # Failures that the system needs. A draw takes their square in time.
_FIRST_LINES, _FIRST_ERROR = 24, 0.05
_USUAL_SURVEY = 300  # Runs.
_MOST_WORK, _MOST_RESTARTS = 10, 2  # Of a line. Sampling by sign would then be cheaper.

Fallback = Callable[[Runs, LinearSystem | None], Route]


def suits(system: System, dimension: int) -> bool:
    depth = system.least or max(map(len, system.cut_sets or ()))
    return system.size * dimension <= _MOST_NUMBERS and depth <= _MOST_DEPTH


@attrs.frozen(eq=False)
class Surveying:
    settings: Settings
    plain: Runs
    runs: Runs
    fallback: Fallback
    tangents: Tangents | None = None

    def step(self, run: Run) -> Step:
        """First the tangents near the origin, which answer if the budget allows no more."""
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
    start: Surveying
    surrogate: PlaneSurrogate
    tests: tuple[Test, ...]
    """The last three."""

    search: str
    is_cut: bool
    """The budget has kept the survey from some of its runs."""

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
