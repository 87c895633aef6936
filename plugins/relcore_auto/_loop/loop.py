"""Learn a surrogate, solve it, search beyond it and test it, until its tests meet the target."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable

import attrs
import numpy as np

from relcore import Estimate, Progress, Run
from relcore_auto._loop import budget, leads
from relcore_auto._loop.draws import Draws
from relcore_auto._loop.scouting import doubts
from relcore_auto._loop.search import MOST_GRADIENTS, Search, has_many_modes
from relcore_auto._loop.testing import PooledTests, Test
from relcore_auto._loop.waves import Filled
from relcore_auto._shared.route import (
    Name,
    Route,
    Settings,
    Step,
    Unsuited,
    expecting,
    target_of,
)
from relcore_auto._shared.runs import Runs
from relcore_auto._surrogate.solving import Solution
from relcore_auto._surrogate.surrogate import Surrogate

_RUNS_A_LINE = 1.3  # The runs that a line costs, with its share of the checks.
# The most runs of tests that a stalled surrogate may need. Sampling by sign costs about as much.
_MOST_COST = 3000
# The runs after which a poor surrogate is given up: a base, and a number for each input.
_PATIENCE = (600, 8)
_MOST_STEPS = 50  # The loop gives up after more steps than this.
_MOST_RESTARTS = 3  # It also gives up if the pooled tests are discarded more often than this.
_MOST_BLIND = 7  # The steps allowed without a failing run, plus one for every 20 inputs.
# No new search is made if runs at nearby parameter values rule out this share of the directions.
_SEARCHED = 0.85
# The error allows for this many lines that a pass-or-fail component would change wholly.
_HIDDEN = 3.0
_FEW_FOR_SIGNS = 5  # Up to this many inputs, signs alone can teach any shape.
_POOR = 0.35  # A surrogate is poor if a test moves its crossings by more than this distance.
_LOST = 0.7  # Beyond this distance it is lost, and gets several gradients at once.


@attrs.frozen(eq=False)
class Loop:
    """The state of the route. If it gives up, `fallback` makes the next route from its runs."""

    settings: Settings
    runs: Runs
    fallback: Callable[[Runs], Route]
    surrogate: Surrogate | None = None
    solution: Solution | None = None
    latest: Estimate | None = None
    tests: tuple[Test, ...] = (Test(),)
    """The tests since the search last found a mode, after a placeholder for no test."""

    pool: PooledTests = attrs.field(factory=PooledTests)
    """The tests that count towards the estimate."""

    search: Search = attrs.field(factory=Search)
    gradient_from: int = 0
    """The count of evaluations from which another gradient may be bought."""

    steps: int = 0
    restarts: int = 0
    by_sign: bool = False
    """Whether only signs are learnt, because g jumps and its values mislead."""

    def step(self, run: Run) -> Step:
        if not run.limit_state.remaining:
            return self, Progress(self._last_word(run), stalled=True, distance=self.distance)
        if not self._is_hopeless(run):
            with contextlib.suppress(Unsuited):
                loop, progress = self._round(run)
                loop = attrs.evolve(loop, latest=progress.estimate or loop.latest)
                more = budget.still_needed(loop.testing_cost(run), loop.search, self.settings, run)
                return loop, expecting(progress, more, run)
        return self.fallback(self.runs), Progress()

    @property
    def distance(self) -> float | None:
        """Infinite during the first steps without a failure, so that the driver waits for one."""
        return math.inf if self.steps < _MOST_BLIND and not len(self.runs.failures) else None

    def solved(self, run: Run, *, refits: bool = True) -> Solution | None:
        """Refit the surrogate and solve it.

        Returns None while g has had only one value, or if the surrogate has no low places to
        sample.
        """
        if self.surrogate and not refits:
            surrogate = attrs.evolve(self.surrogate, elsewhere=self.settings.elsewhere)
        elif not (
            surrogate := Surrogate.fit(
                self.runs, self.surrogate, self.by_sign, self.settings.elsewhere, run
            )
        ).fits:
            return None
        starts = [self.solution.chains] if self.solution else []
        solution = Solution.of(surrogate, np.vstack([*starts, self.runs.failures]), run.rng)
        return solution if solution.probability else None

    def _last_word(self, run: Run) -> Estimate | None:
        """Return a last estimate when the budget is spent, from a fit to all the runs.

        Returns None if the latest estimate is precise, or if nothing leads to failure.
        """
        is_blind = not (self.distance or len(self.runs.failures))
        is_precise = self.latest and self.latest.cov < budget.VAGUE / 2
        if is_blind or is_precise or not (solution := self.solved(run)):
            return None
        reach = self.search.reach(solution, self.runs, self.settings.depth, run)
        found = attrs.evolve(
            budget.blended(self.latest, self.solution, solution), search=str(reach)
        )
        return self.search.qualified(found)

    def _round(self, run: Run) -> tuple[Loop, Progress]:
        """Refit and solve the surrogate; then learn, search or test, whichever is due."""
        loop = self._with_gradients(run) if self._wants_gradient(run) else self
        loop, runs = attrs.evolve(loop, steps=self.steps + 1), loop.runs
        if not (solution := loop.solved(run)):
            count = self.settings.near(
                min(16 + min(run.dimension, 30), budget.for_a_round(self.settings, run)), run
            )
            points = (2.5 + self.steps / 2) * run.rng.standard_normal((count, run.dimension))
            return attrs.evolve(loop, runs=runs + Runs.at(points, run)), Progress()
        loop = attrs.evolve(loop, surrogate=(surrogate := solution.surrogate), solution=solution)
        # A surrogate that was tested at other parameter values may expect failures here.
        is_blind = solution.level or not (
            len(runs.failures) or (len(self.tests) > 1 and not self.steps)
        )
        is_unsettled = is_blind or surrogate.has_rival
        if (near := self.search.near) and not self.steps:
            reach = self.search.reach(solution, runs, self.settings.depth, run)
            loop = attrs.evolve(loop, search=Search(is_done=reach.chance > _SEARCHED, near=near))
        is_ready, (to_learn, to_search) = not is_unsettled and self._is_ready(run), self._room(run)
        if is_blind:  # There is nothing to test yet.
            return loop.learn(solution, run.allowance, run)
        if not is_ready and self.settings.affords(to_learn, run):
            return loop.learn(solution, to_learn, run)
        if not loop.search.is_done and self.settings.affords(to_search, run):
            last = self.tests[-1]
            search, runs, surrogate = self.search.next(
                solution, runs, last, self.settings, to_search, run
            )
            tests = (*self.tests[:-1], attrs.evolve(last, sign_error=search.gap))
            tests = tests if search.first == self.search.first else (Test(),)
            pool = PooledTests() if search.has_news or search.unfollowed else self.pool
            loop = attrs.evolve(
                loop, runs=runs, surrogate=surrogate, tests=tests, search=search, pool=pool
            )
            loop = attrs.evolve(loop, latest=None) if search.has_news else loop
            if search.has_news or not search.is_done:
                return loop, Progress()
        return loop.estimate(solution, is_ready, run)

    def _room(self, run: Run) -> tuple[float, float]:
        return budget.room(self.testing_cost(run), self.search, self.settings, run)

    def testing_cost(self, run: Run) -> float:
        """Return the runs that tests of this surrogate would still need to meet the target."""
        whole = _RUNS_A_LINE * min(self.work, 100) / target_of(run) ** 2
        return whole * max(1 - (target_of(run) / self.pool.cov) ** 2, 0)

    @property
    def work(self) -> float:
        """The work (CoV² times lines) that the next test is expected to have."""
        if self._has_stalled(4, 0.7):  # One wild line must not decide, nor one lucky test.
            works = np.array([test.work for test in self.tests[-4:]])
            lines = [len(test.changes) for test in self.tests[-4:]]
            return float(np.average(works.clip(max=3 * np.median(works)), weights=lines))
        earlier, last = self.tests[-2:][0].work, self.tests[-1].work
        return float(last**0.67 * np.clip(earlier, last / 4, 4 * last) ** 0.33)

    def _cost(self, run: Run) -> float:
        """Return the runs of tests that would meet the target, or a CoV of 0.03 if that is looser.

        A tighter target need not delay the tests, since the surrogate also learns from them.
        """
        return _RUNS_A_LINE * self.work / max(target_of(run), 0.03) ** 2

    def _has_stalled(self, count: int, factor: float) -> bool:
        """Whether the shifts of the last `count` tests have failed to fall by that factor."""
        shifts, half = [test.shift for test in self.tests[1:][-count:]], count // 2
        return len(shifts) == count and sum(shifts[-half:]) > factor * sum(shifts[:half])

    def _is_ready(self, run: Run) -> bool:
        """Whether tests should count: they cost no more than learning has, or that gains little."""
        spent, cost = self.settings.spent(run), self._cost(run)
        most = min(4 * spent, _MOST_COST) if self._has_stalled(4, 0.7) else max(spent, 40)
        return bool(self.pool.lines) or cost < most

    def _is_hopeless(self, run: Run) -> bool:
        patience = self.settings.patience * (_PATIENCE[0] + _PATIENCE[1] * run.dimension)
        patience *= 3 if self._is_ready(run) else 2 if self.tests[-1].shift < _POOR / 2 else 1
        return (
            (self.settings.spent(run) > patience and not self.pool.lines)
            or (self.steps > _MOST_BLIND + run.dimension / 20 and not len(self.runs.failures))
            or (self.surrogate is not None and has_many_modes(self.surrogate))
            or self.steps > _MOST_STEPS
            or self.restarts > _MOST_RESTARTS
        )

    def _wants_gradient(self, run: Run) -> bool:
        """Whether to take a gradient now.

        A supplied one costs nothing. Finite differences pay only once runs have stopped teaching.
        """
        spent, d, surrogate = self.settings.spent(run), run.dimension, self.surrogate
        if (
            not (surrogate and self.runs and self.tests[-1].runs)
            or surrogate.has_rival
            or self.pool.lines
        ):
            return False
        if spent < self.gradient_from or len(surrogate.directions) >= MOST_GRADIENTS - 3:
            return False
        if self._room(run)[0] < leads.cost(self.settings.batch, run):
            return False
        if run.limit_state.has_gradient():
            return not self._is_ready(run)
        shift = min(test.shift for test in self.tests[-2:])
        is_dear = self._cost(run) > (2 * d + 60 if shift > _POOR else max(15 * d, 100))
        is_late = shift > _LOST or spent > (3 if shift > _POOR else 8) * d
        return is_dear and is_late and self._has_stalled(3, 0.55)

    def _with_gradients(self, run: Run) -> Loop:
        """Take a true gradient where the last test erred most; up to three if it was lost."""
        door, last, surrogate, runs = run.limit_state, self.tests[-1], self.surrogate, self.runs
        solution = self.solution
        assert surrogate and solution and last.runs  # noqa: PT018
        filled = Filled(run, lambda n: doubts(solution, runs + filled.extra, n, run.rng))
        run, cost = filled.run, leads.cost(self.settings.batch, run)
        worst, tangent = last.runs[np.argsort(-np.abs(last.gaps))], None
        is_lost = last.shift > _LOST and bool(len(surrogate.directions))
        for start in range(0, 12 if is_lost else 4, 4):
            if self._room(run)[0] < cost:
                break
            if not (
                tangent := leads.tangent_at(worst[start : start + 4], surrogate, run, novel=True)
            ):
                break
            if not start and surrogate.normals(tangent.point[None])[0] @ tangent.normal > -0.9:
                runs += leads.around(tangent.normal, float(np.clip(tangent.distance, 2, 6)), run)
            surrogate = surrogate.told(tangent, runs, may_split=not is_lost)
        helps = tangent and (last.shift > _POOR or door.has_gradient())
        pause = int(self.settings.spent(run) * (1 if helps else 1.5))
        return attrs.evolve(
            self, runs=runs + filled.extra, surrogate=surrogate, gradient_from=pause
        )

    def learn(self, solution: Solution, room: float, run: Run) -> tuple[Loop, Progress]:
        """Make a test without checks, which teaches the next fit and tells how good this one is."""
        size: float = max(14 if run.dimension > 3 else 8, self.settings.spent(run) // 6)
        size = min(size + max(4, size // 4), budget.for_a_round(self.settings, run))
        count = self.settings.near(size if size + 4 <= room else room, run)
        if not (draws := Draws.of(solution, 1.0, run)).probability:
            return self, Progress()
        beside = doubts(solution, self.runs, max(count // 5, min(4, count // 3)), run.rng)
        test = self.tests[-1].next(draws, count - len(beside), 0, beside, run)
        assert test.runs is not None
        runs, rough = self.runs + test.runs, None
        if solution.level:
            test = attrs.evolve(test, changes=Test().changes)
        elif len(runs.failures):
            rough = self.search.qualified(test.rough(solution.probability, Name.MODEL))
        loop = attrs.evolve(self, runs=runs, tests=(*self.tests, test), pool=PooledTests())
        return loop, Progress(rough, distance=loop.distance, figures={"shift": test.shift})

    def estimate(self, solution: Solution, is_ready: bool, run: Run) -> tuple[Loop, Progress]:
        """Make a test with checks if one is needed, and report the pooled estimate.

        A test that the budget forces before the surrogate is ready is not pooled with later ones.
        """
        surrogate, test, loop, pool = solution.surrogate, self.tests[-1], self, self.pool
        if pool.cov > target_of(run) or not self.search.is_done:
            if surrogate.rests_on_signs:  # A sign moves a crossing only roughly.
                is_mixed = len(surrogate.smooth) > 1 and any(x.steps[1] for x in surrogate.smooth)
                test = attrs.evolve(test, roughness=1.5, hidden=_HIDDEN * is_mixed)
            pool, test = pool.extended(solution, test, self.work, self.settings, run)
            assert test.runs is not None
            loop = attrs.evolve(self, runs=self.runs + test.runs, tests=(*self.tests, test))
        counts = is_ready and bool(
            pool.wanted(target_of(run)) and pool.failures and len(loop.runs.failures)
        )
        loop, figures = (
            attrs.evolve(loop, pool=pool if counts else PooledTests()),
            {"shift": test.shift},
        )
        if is_ready and not counts:
            jumps = test.sign_error > 0.25 + 4 * test.shift and not run.limit_state.has_components()
            by_sign = self.by_sign or (jumps and run.dimension <= _FEW_FOR_SIGNS)
            loop = attrs.evolve(loop, restarts=self.restarts + 1, by_sign=by_sign)
        if not (pool.failures and pool.total > 0):
            return loop, Progress(figures=figures)
        reach = self.search.reach(solution, loop.runs, self.settings.depth, run)
        done = counts and self.search.is_done
        has_plateau = any(response.plateau < np.inf for response in surrogate.smooth)
        if done and has_plateau and reach.chance < 0.5:
            raise Unsuited  # Neither a slope nor a safe run speaks against further modes.
        points, is_system = pool.failures.points, run.limit_state.has_components()
        estimate = attrs.evolve(
            self.search.qualified(pool.estimate(Name.MODEL.value)),
            regions=solution.regions(),
            search=str(reach),
            failed_components=surrogate.failed_components(points, loop.runs) if is_system else None,
            invalid_share=float(pool.failures.weights @ surrogate.invalid(points)),
        )
        return loop, Progress(estimate, done=done, can_refine=True, figures=figures)
