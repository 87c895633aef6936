"""`solve`: the value of one parameter at which a target is met."""

from __future__ import annotations

import contextlib
import math
from itertools import pairwise
from typing import Any

import attrs
import numpy as np

from relcore._base.arrays import Values
from relcore._base.errors import InputError
from relcore._base.surroundings import own_errors
from relcore._contract.run import BudgetExhausted
from relcore._design.answers import SCORES, Design, interval_of
from relcore._design.family import (
    USUAL_TARGET,
    Family,
    Unsuited,
    beta_error,
    check_used,
    checked_ranges,
    checked_targets,
    shared_fields,
)
from relcore._design.guides import Box, Guide, Plane, Rays, guide_from
from relcore._engine.estimate import DEFAULT_METHOD
from relcore._engine.session import MethodLike, open_session
from relcore._results.result import Result

AGREEMENT = 3.5
"""In a run's standard errors. The run before it has placed the design with as large an error."""

EXACT = 1e-4
"""How near an approximation's β must come."""

_SCAN, _MOST_RUNS, _SECANT_STEPS = 7, 14, 7
_RAYS, _MANY_RAYS = 16, 200
_WAVE = 0.05  # A fall and a rise of β by this much is no error of the search.
_FAR = 2.0  # From the target, for FORM's word to stand that an end of the range misses it.
_JUMP = 0.002  # Of the range: β does not cross its target smoothly within so little.
_WIDE = 0.02  # Of the range. Over a wider interval, β need not be linear.


@own_errors()
def solve(
    problem: Any,
    ranges: Any,
    *,
    beta: float | None = None,
    probability: float | None = None,
    method: MethodLike = DEFAULT_METHOD,
    **options: Any,
) -> Design:
    """The value of a parameter at which the problem has the target reliability.

    Args:
        problem: A `Problem` that has the parameter as a constant, or a function from the
            parameter, by keyword, to a problem.
        ranges: The parameter's name and the ends of its range, as {"z": (5, 20)}.
        beta: The target reliability index.
        probability: The target failure probability, in its place.
        method: As for `estimate`.
        **options: The keywords of `estimate`. The budget is that of the whole search.
    """
    box, (target,) = Box(*checked_ranges(ranges)), checked_targets(beta, probability, 1)
    if len(box.names) > 1:
        raise InputError("solve takes one parameter. For several, give optimize a cost.")
    check_used([problem], box.names)
    with open_session(method, f"solve {ranges} {target}", USUAL_TARGET, **options) as session:
        search = _Search(
            Family(session, np.random.default_rng(session.seed), problem, box.names), box, target
        )
        try:
            status = search.run()
        except BudgetExhausted:
            status = "budget-exhausted"
    last = search.runs[-1] if search.runs else None
    value = last.value if last else search.value
    warnings = [*search.warnings, *(last.result.warnings if last else ())]
    return Design(
        values={box.names[0]: value},
        cost=None,
        results=[last.result] if last else [],
        targets=[float(target)],
        history=[record(box, np.array([run.value]), 0, run.result) for run in search.runs],
        limits={box.names[0]: search.limits},
        **shared_fields(session, status, warnings),
    )


def record(box: Box, values: Values, number: int, result: Result) -> dict[str, Any]:
    return {
        "values": box.named(values),
        "problem": number,
        "beta": result.beta,
        "error": beta_error(result),
    }


def whole_range(low: float, high: float) -> Values:
    return np.where(SCORES < 0, low, high)


@attrs.frozen(eq=False)
class _Run:
    value: float
    result: Result
    miss: float
    """Its β less the target."""

    @property
    def is_clear(self) -> bool:
        """It lies on one side of the target, beyond its error."""
        error = beta_error(self.result)
        return not math.isfinite(error) or abs(self.miss) > max(AGREEMENT * error, EXACT)


class _Search:
    def __init__(self, family: Family, box: Box, target: float) -> None:
        self._family, self._box, self._target = family, box, target
        self._name, self._low, self._high = box.names[0], float(box.low[0]), float(box.high[0])
        self._plane: Plane | None = Plane(family, box)
        self._ends: dict[float, float] = {}
        """Those ends of the range that FORM puts far from the target, with its miss there."""

        self.value = (self._low + self._high) / 2
        self.runs: list[_Run] = []
        self.warnings: list[str] = []
        self.limits = whole_range(self._low, self._high)

    def run(self) -> str:
        """Each run places the next. One that a run before it placed, and that agrees, ends it."""
        try:
            self._steer()
        except Unsuited:
            self._plane = None
        guide: Guide | None = None
        for _ in range(_MOST_RUNS):
            result = self._family.estimate([self.value])
            self.runs.append(run := _Run(self.value, result, self._miss(result)))
            if result.status == "budget-exhausted":
                return result.status
            if not run.is_clear and (guide or math.isnan(result.cov)):
                if guide and not math.isnan(result.cov):
                    self._bound(run, guide)
                return result.status
            guide = guide_from(
                self._family, self._box, np.array([run.value]), result, self._plane, _RAYS
            )
            guide = guide and self._finer(guide, run)
            if (ending := self._move(run, guide)) is not None:
                return ending
        return self._stalled()

    def _stalled(self) -> str:
        """The answer is then the safe run that lies nearest to an unsafe one."""
        unsafe = [x.value for x in self.runs if x.miss < 0]
        if unsafe and (safe := [x for x in self.runs if x.miss > 0]):
            best = min(safe, key=lambda run: min(abs(run.value - x) for x in unsafe))
            self.runs.append(self.runs.pop(self.runs.index(best)))
        self.warnings.append(
            f"No value of {self._name} was confirmed in {len(self.runs)} runs. β may jump across "
            "the target, or the runs' error bars may be too small. Look at a curve."
        )
        return "stalled"

    def _is_steep(self, guide: Guide, run: _Run) -> bool:
        slope = float(guide.gradient(np.array([run.value]))[0])
        return abs(slope) * _WIDE * self._size(run) > 4 * beta_error(run.result)

    def _finer(self, guide: Guide, run: _Run) -> Guide:
        """Where β is flat, a few rays' scatter would move the design far."""
        with contextlib.suppress(Unsuited):
            if isinstance(guide, Rays) and not self._is_steep(guide, run):
                return Rays(self._family, self._box, np.array([run.value]), run.result, _MANY_RAYS)
        return guide

    def _size(self, run: _Run) -> float:
        return float(self._box.sizes(np.array([run.value]))[0])

    def _miss(self, result: Result) -> float:
        """A run that has seen no failure counts as too safe, whatever its bound."""
        return result.beta - self._target if result.probability else math.inf

    def _steer(self) -> None:
        """FORM over the whole range gives the start, and shows whether β is monotone."""
        from scipy.optimize import brentq, minimize_scalar

        def miss(value: float) -> float:
            assert self._plane is not None
            return self._plane.beta(np.array([value])) - self._target

        grid, known = np.linspace(self._low, self._high, _SCAN), {}
        for value in np.append(grid[_SCAN // 2 :], grid[_SCAN // 2 - 1 :: -1]).tolist():
            with contextlib.suppress(Unsuited):
                known[value] = miss(value)
            if not known:
                raise Unsuited
        grid, misses = np.array(sorted(known.items())).T
        # Far from the target, a search may have followed another mode.
        steps = np.diff(misses.clip(-_FAR - 1, _FAR + 1))
        waves = steps.max(initial=0) > _WAVE and steps.min(initial=0) < -_WAVE
        if waves and (misses.min() > 0 or misses.max() < 0):
            near = int(np.abs(misses).argmin())
            ends, side = grid[[max(near - 1, 0), min(near + 1, len(grid) - 1)]], np.sign(misses[0])
            peak = minimize_scalar(lambda x: side * miss(x), bounds=ends, options={"maxiter": 8}).x
            grid, misses = np.array(sorted((known | {peak: miss(peak)}).items())).T
        crossings = np.flatnonzero(misses[:-1] * misses[1:] <= 0)
        tolerance = 1e-3 if self._family.session.sampling else 1e-7
        absolute = tolerance * self._box.sizes(self._box.low)[0] / 2
        self.value = float(grid[np.abs(misses).argmin()])
        if len(crossings):
            self.value = float(
                brentq(miss, *grid[crossings[0] : crossings[0] + 2], xtol=absolute, rtol=tolerance)
            )
        if waves:
            self.warnings.append(
                f"β is not monotone in {self._name}, so values on either side of this one may miss "
                "the target, and others may meet it. Narrow the range, or look at a curve."
            )
        self._ends = {x: known[x] for x in (self._low, self._high) if abs(known.get(x, 0)) > _FAR}

    def _root(self, guide: Guide, start: float) -> float:
        """By secants, within the range. It may end at a bound."""
        known = {start: guide.beta(np.array([start])) - self._target}
        value, slope = start, float(guide.gradient(np.array([start]))[0])
        tolerance = beta_error(self.runs[-1].result) / 4 or EXACT / 10
        for _ in range(_SECANT_STEPS):
            if not slope:
                break
            last, value = value, float(np.clip(value - known[value] / slope, self._low, self._high))
            if value in known or abs(known[last]) < 4 * tolerance:
                return value
            known[value] = guide.beta(np.array([value])) - self._target
            slope = (known[value] - known[last]) / (value - last)
        return min(known, key=lambda x: abs(known[x]))

    def _move(self, run: _Run, guide: Guide | None) -> str | None:
        """Choose the next value, or give the status with which the search ends."""
        proposal = None
        with contextlib.suppress(Unsuited):
            proposal = self._root(guide, run.value) if guide else None
        clear = sorted((x for x in self.runs if x.is_clear), key=lambda x: x.value)
        brackets = [(a.value, b.value) for a, b in pairwise(clear) if a.miss * b.miss < 0]
        if brackets:
            low, high = min(brackets, key=lambda ends: abs(sum(ends) / 2 - run.value))
            if high - low < _JUMP * self._size(run) and len(self.runs) > _MOST_RUNS // 2:
                return self._stalled()
            inside = proposal is not None and low < proposal < high
            self.value = proposal if proposal is not None and inside else (low + high) / 2
            return None
        tried = [x.value for x in clear]
        # Runs that stay on one side, and come no nearer, have found the peak of β.
        nearer = len(clear) < 3 or abs(run.miss) < 0.7 * min(abs(x.miss) for x in self.runs[:-1])
        if proposal is not None and proposal not in tried and (nearer or not run.is_clear):
            self.value = proposal
            return None
        if across := [
            x for x, miss in self._ends.items() if miss * run.miss < 0 and x not in tried
        ]:
            end = min(across, key=lambda x: abs(x - run.value))
            self.value = (
                end if abs(end - run.value) < self._size(run) / 20 else (run.value + end) / 2
            )
            return None
        if ends := [x for x in (self._low, self._high) if x not in [*tried, *self._ends]]:
            self.value = ends[0]
            return None
        if not run.is_clear:
            return None
        self.runs.append(
            self.runs.pop(self.runs.index(best := min(clear, key=lambda x: abs(x.miss))))
        )
        if best.result.status not in ("converged", "no-failure-found"):
            return best.result.status
        self.warnings.insert(
            0,
            f"No {self._name} from {self._low:g} to {self._high:g} gives β = {self._target:.4g}: "
            f"it is {'higher' if best.miss > 0 else 'lower'} wherever it was tried. The nearest is "
            f"{best.result.beta:.3f}, at {best.value:.6g}. Widen the range, or change the design.",
        )
        return "unreachable"

    def _bound(self, run: _Run, guide: Guide) -> None:
        """The values at which β would meet the target, for each error of the last run."""
        here, error = np.array([run.value]), beta_error(run.result)
        span, misses = self._size(run), run.miss + error * SCORES
        slope = float(guide.gradient(here)[0])
        if self._is_steep(guide, run):
            self.limits = (run.value - misses / slope).clip(self._low, self._high)
            return
        nearest = 0.5 * error / abs(slope) if slope else span
        offsets = np.geomspace(min(nearest, span / 16), span, 7)
        sides = [
            self._side(guide, run, (run.value + s * offsets).clip(self._low, self._high))
            for s in (-1, 1)
        ]
        # Each side serves for the changes of β that it reaches; if neither does, the range's end.
        rising = sides[1][1][-1] >= sides[0][1][-1]
        for sign, (values, changes) in zip((-1, 1) if rising else (1, -1), sides, strict=True):
            reached = np.maximum.accumulate(sign * changes)
            wanted = -sign * misses > 0
            end = self._high if (sign > 0) == rising else self._low
            self.limits[wanted] = np.interp(-sign * misses[wanted], reached, values, right=end)
        if not any(side[1].any() for side in sides):
            self.limits = whole_range(self._low, self._high)
        low, high = interval_of(self.limits, run.value, 0.95)
        if high - low > 0.1 * span or high - low > max(0.25 * abs(run.value), _WIDE * span):
            self.warnings.append(
                f"β hardly depends on {self._name}: any value from {low:.4g} to {high:.4g} may "
                "meet the target. A smaller target_cov narrows that."
            )

    def _side(self, guide: Guide, run: _Run, values: Values) -> tuple[Values, Values]:
        """The change of β at each of the values, until it is past any error of the run."""
        changes, values = [0.0], np.append(run.value, values)
        for value in values[1:]:
            change = guide.beta(np.array([value])) - guide.beta(values[:1])
            changes.append(change)
            if abs(change) > abs(run.miss) + SCORES[-1] * beta_error(run.result):
                break
        return values[: len(changes)], np.array(changes)
