"""Learn a model of g, solve it, test it and search beyond it, until its tests meet the target."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable

import attrs
import numpy as np

from relcore import Estimate, Progress, Run
from relcore.protocols import Points
from relcore_auto._loop import leads
from relcore_auto._loop.draws import Draws
from relcore_auto._loop.scouting import doubts
from relcore_auto._loop.search import MOST_GRADIENTS, Search, has_many_modes
from relcore_auto._loop.testing import Pool, Test
from relcore_auto._model.model import Model
from relcore_auto._model.solving import Solution
from relcore_auto._shared.route import USUAL_TARGET, Name, Route, Settings, Step, Unsuited
from relcore_auto._shared.runs import Runs

_RUNS_A_LINE = 1.3  # With its share of the checks.
_MOST_COST = 3000  # Of the tests for a CoV of 0.05. Sampling by sign costs about as much.
_PATIENCE = (600, 8)  # The runs after which a poor model is given up: so many, and more an input.
_MOST_STEPS, _MOST_RESTARTS = 50, 3
_MOST_BLIND = 7  # Steps without a failure, beside one for every 20 inputs.
_FEW_FOR_SIGNS = 5  # Inputs, in which signs alone can teach any shape.
_POOR, _LOST = 0.35, 0.7  # Shifts of the crossings, in deviations of the inputs.


@attrs.frozen(eq=False)
class Loop:
    settings: Settings
    runs: Runs
    fallback: Callable[[Runs], Route]
    model: Model | None = None
    chains: Points | None = None
    """Failures of the last model."""

    tests: tuple[Test, ...] = (Test(),)
    """Those since the search last found something."""

    pool: Pool = attrs.field(factory=Pool)
    search: Search = attrs.field(factory=Search)
    gradient_from: int = 0
    """The count of evaluations from which another gradient may be bought."""

    steps: int = 0
    restarts: int = 0
    by_sign: bool = False
    """Signs were wrong far from a precise boundary: g jumps, and its values mislead."""

    def step(self, run: Run) -> Step:
        if not self._is_hopeless(run):
            with contextlib.suppress(Unsuited):
                return self._round(run)
        return self.fallback(self.runs), Progress()

    def _round(self, run: Run) -> Step:
        loop = self._with_gradients(run) if self._wants_gradient(run) else self
        loop, runs = attrs.evolve(loop, steps=self.steps + 1), loop.runs
        if not (model := Model.fit(runs, loop.model, self.by_sign, run)).fits:
            # g has had one value so far.
            points = run.rng.standard_normal((16 + min(run.dimension, 30), run.dimension))
            runs += Runs.at((2.5 + self.steps / 2) * points, run)
            return attrs.evolve(loop, runs=runs), Progress()
        starts = runs.failures if self.chains is None else np.vstack([self.chains, runs.failures])
        solution = Solution.of(model, starts, run.rng)
        loop = attrs.evolve(loop, model=model, chains=solution.chains)
        if not solution.probability:
            return loop, Progress()
        is_unsettled = solution.level or model.has_rival or not len(runs.failures)
        if is_unsettled or not self._is_ready(run):
            return loop.learn(solution, run)
        if not self.search.is_done:
            last = self.tests[-1]
            search, runs, model = self.search.next(solution, runs, last, self.settings, run)
            tests = (*self.tests[:-1], attrs.evolve(last, reach=search.gap))
            tests = tests if search.first == self.search.first else (Test(),)
            loop = attrs.evolve(loop, runs=runs, model=model, tests=tests, search=search)
            if search.has_news or not search.is_done:
                return loop, Progress()
        return loop.estimate(solution, run)

    @property
    def _work(self) -> float:
        """What a line of the next test is expected to leave."""
        if self._has_stalled(4, 0.7):  # One wild line must not decide, nor one lucky test.
            works = np.array([test.work for test in self.tests[-4:]])
            lines = [len(test.changes) for test in self.tests[-4:]]
            return float(np.average(works.clip(max=3 * np.median(works)), weights=lines))
        earlier, last = self.tests[-2:][0].work, self.tests[-1].work
        return float(last**0.67 * np.clip(earlier, last / 4, 4 * last) ** 0.33)

    def _cost(self, run: Run) -> float:
        """Of tests that meet the target. A tight one waits no longer, since learning goes on."""
        return _RUNS_A_LINE * self._work / max(run.target_cov or USUAL_TARGET, 0.03) ** 2

    def _has_stalled(self, count: int, factor: float) -> bool:
        """Whether over so many tests the shifts have not fallen by that factor."""
        shifts, half = [test.shift for test in self.tests[1:][-count:]], count // 2
        return len(shifts) == count and sum(shifts[-half:]) > factor * sum(shifts[:half])

    def _is_ready(self, run: Run) -> bool:
        """Whether tests should count: they cost no more than learning has, or that gains little."""
        spent, cost = self.settings.spent(run), self._cost(run)
        most = min(4 * spent, _MOST_COST) if self._has_stalled(4, 0.7) else max(spent, 40)
        return bool(self.pool.lines) or cost < most

    def _is_hopeless(self, run: Run) -> bool:
        patience = _PATIENCE[0] + _PATIENCE[1] * run.dimension
        patience *= 3 if self._is_ready(run) else 2 if self.tests[-1].shift < _POOR / 2 else 1
        return (
            (self.settings.spent(run) > patience and not self.pool.lines)
            or (self.steps > _MOST_BLIND + run.dimension / 20 and not len(self.runs.failures))
            or (self.model is not None and has_many_modes(self.model))
            or self.steps > _MOST_STEPS
            or self.restarts > _MOST_RESTARTS
        )

    def _wants_gradient(self, run: Run) -> bool:
        """A supplied one costs nothing. Differences pay where runs have stopped teaching."""
        spent, d, model = self.settings.spent(run), run.dimension, self.model
        if not (model and self.tests[-1].runs) or model.has_rival or self.pool.lines:
            return False
        if spent < self.gradient_from or len(model.directions) >= MOST_GRADIENTS - 3:
            return False
        if run.limit_state.has_gradient():
            return not self._is_ready(run)
        shift = min(test.shift for test in self.tests[-2:])
        is_dear = self._cost(run) > (2 * d + 60 if shift > _POOR else max(15 * d, 100))
        is_late = shift > _LOST or spent > (3 if shift > _POOR else 8) * d
        return is_dear and is_late and self._has_stalled(3, 0.55)

    def _with_gradients(self, run: Run) -> Loop:
        """Where the last test found the model worst; at several places if it is quite lost."""
        door, last, model, runs = run.limit_state, self.tests[-1], self.model, self.runs
        assert model is not None
        assert last.runs is not None
        worst, tangent = last.runs[np.argsort(-np.abs(last.gaps))], None
        is_lost = last.shift > _LOST and bool(len(model.directions))
        for start in range(0, 12 if is_lost else 4, 4):
            if not (tangent := leads.tangent_at(worst[start : start + 4], model, run, novel=True)):
                break
            if not start and model.normals(tangent.point[None])[0] @ tangent.normal > -0.9:
                runs += leads.around(tangent.normal, float(np.clip(tangent.distance, 2, 6)), run)
            model = model.told(tangent, runs, may_split=not is_lost)
        helps = tangent and (last.shift > _POOR or door.has_gradient())
        pause = int(self.settings.spent(run) * (1 if helps else 1.5))
        return attrs.evolve(self, runs=runs, model=model, gradient_from=pause)

    def learn(self, solution: Solution, run: Run) -> Step:
        """A test without checks, which teaches the next fit and tells how good this one is."""
        size = max(14 if run.dimension > 3 else 8, self.settings.spent(run) // 6)
        count = max(4, size // 4, self.settings.batch - size)
        if not (draws := Draws.of(solution, 1.0, run)).probability:
            return self, Progress()
        beside = doubts(solution, self.runs, count, run.rng)
        test, rough = self.tests[-1].next(draws, size, 0, beside, run), None
        assert test.runs is not None
        runs = self.runs + test.runs
        if solution.level:
            test = attrs.evolve(test, changes=Test().changes)
        elif len(runs.failures) and test.factor > 0:
            cov = max((test.work / len(test.changes)) ** 0.5, abs(math.log(test.factor)), 0.3)
            probability, route = solution.probability * test.factor, f"{Name.MODEL}, unfinished"
            rough = Estimate(min(probability, 1), min(cov, 10), degrees_of_freedom=4, route=route)
        loop = attrs.evolve(self, runs=runs, tests=(*self.tests, test), pool=Pool())
        # Until a run has failed, the driver must know that the search for one was still going on.
        distance = math.inf if self.steps < _MOST_BLIND and not rough else None
        return loop, Progress(rough, distance=distance, figures={"shift": test.shift})

    def estimate(self, solution: Solution, run: Run) -> Step:
        model, last = solution.model, self.tests[-1]
        if model.rests_on_signs:  # A sign moves a crossing only roughly.
            last = attrs.evolve(last, roughness=1.5)
        pool, test = self.pool.extended(solution, last, self._work, self.settings, run)
        assert test.runs is not None
        loop = attrs.evolve(self, runs=self.runs + test.runs, tests=(*self.tests, test), pool=pool)
        figures = {"shift": test.shift}
        if not (pool.wanted(run.target_cov or USUAL_TARGET) and pool.failures):
            jumps = test.reach > 0.25 + 4 * test.shift and not run.limit_state.has_components()
            by_sign = self.by_sign or (jumps and run.dimension <= _FEW_FOR_SIGNS)
            loop = attrs.evolve(loop, pool=Pool(), restarts=self.restarts + 1, by_sign=by_sign)
            return loop, Progress(figures=figures)
        reach = self.search.reach(solution, loop.runs, self.settings.depth, run)
        has_plateau = any(response.plateau < np.inf for response in model.smooth)
        if has_plateau and 2 * np.sum(reach.distances < reach.goal) > len(reach.distances):
            raise Unsuited  # Neither a slope nor a safe run speaks against further modes.
        points, is_system = pool.failures.points, run.limit_state.has_components()
        estimate = attrs.evolve(
            pool.estimate(Name.MODEL.value),
            regions=solution.regions(),
            search=str(reach),
            failed_components=model.failed_components(points, self.runs) if is_system else None,
            invalid_share=float(pool.failures.weights @ model.invalid(points)),
        )
        return loop, Progress(estimate, done=True, can_refine=True, figures=figures)
