"""The position along one parameter at which the method's β meets a target."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from itertools import pairwise

import attrs
import numpy as np

from relcore._base.arrays import Values
from relcore._contract.place import Purpose
from relcore._contract.run import BudgetExhausted
from relcore._design.answers import SCORES
from relcore._design.parametric import ParametricProblem
from relcore._design.readings import EXACT, Parabola, Reading

_MOST_STEERS = 14  # Rough runs that narrow a bracket.
_MOST_ANSWERS = 12  # Whole runs that try to confirm a position.
_FIRST_AGREEMENT = 0.55  # The share of its slack by which the first answer may miss the target.
_LINEAR = 0.04  # In positions. Over a wider interval, β need not be linear.


@attrs.frozen(eq=False)
class Trial:
    """One run of the method at a position."""

    position: float
    reading: Reading
    miss: float
    """The run's β less the target."""

    @property
    def is_clear(self) -> bool:
        """Whether the run misses the target by more than chance explains."""
        return abs(self.miss) > self.reading.slack


class Root:
    """Rough runs steer. Whole runs then follow Newton's steps, until one agrees with the target.

    `read` runs the method at a position, `target` is a β, and positions stay within ± `bound`.
    """

    def __init__(
        self,
        parametric: ParametricProblem,
        read: Callable[[float, Purpose], Reading],
        target: float,
        bound: float,
    ) -> None:
        self._parametric, self._read, self._target, self._bound = parametric, read, target, bound
        self.position = 0.0
        self.steers: list[Trial] = []
        self.answers: list[Trial] = []
        self._slope: tuple[float, Parabola] | None = None

    def steer(self, position: float) -> Trial:
        reading = self._read(position, "steer")
        trial = Trial(position, reading, reading.beta - self._target)
        self.steers += [trial] * (not math.isnan(trial.miss))
        return trial

    def close_in(self, low: Trial, high: Trial) -> None:
        """Narrow the bracket between two trials by rough runs, using secants or else bisection."""
        last, before, streak = low, high, 0
        for _ in range(_MOST_STEERS):
            ends = sorted([low.position, high.position])
            secants = [_secant(last, before), _secant(low, high)][: 2 * (streak < 3)]
            self.position = next((x for x in secants if ends[0] <= x <= ends[1]), sum(ends) / 2)
            error = last.reading.error
            is_near = abs(last.miss) < max(error if error < 0.2 else 0, 20 * EXACT)
            if is_near or not self._parametric.may_steer:
                return
            trial = self.steer(self.position)
            if math.isnan(trial.miss):
                return
            streak = streak + 1 if abs(trial.miss) > abs(last.miss) / 2 else 0
            low, high = (trial, high) if (trial.miss > 0) == (low.miss > 0) else (low, trial)
            last, before = trial, last

    def confirm(self, snapped: Callable[[float], float | None] = lambda position: position) -> str:
        """Make whole runs until one agrees with the target, and return the status.

        The run to report is left last in `answers`. `snapped` may move each position before its
        run, or return None to end the search as converged.
        """
        for _ in range(_MOST_ANSWERS):
            if (position := snapped(self.position)) is None:
                return "converged"
            reading = self._read(position, "answer")
            self.answers.append(trial := Trial(position, reading, reading.beta - self._target))
            if (status := reading.result.status) == "budget-exhausted" or math.isnan(trial.miss):
                return status
            is_first = len(self.answers) == 1 and reading.error
            if abs(trial.miss) <= reading.slack * (_FIRST_AGREEMENT if is_first else 1):
                return status
            if (following := self._next(trial)) is None:
                self._end_with(min(self.answers, key=lambda x: abs(x.miss)))
                status = self.answers[-1].reading.result.status
                if self.answers[-1].is_clear and status in ("converged", "no-failure-found"):
                    return "unreachable"
                return status
            self.position = following
        unsafe = [x.position for x in (*self.answers, *self.steers) if x.miss < 0]
        if unsafe and (safe := [x for x in self.answers if x.miss > 0]):
            self._end_with(min(safe, key=lambda x: min(abs(x.position - y) for y in unsafe)))
        return "stalled"

    def _end_with(self, trial: Trial) -> None:
        self.answers.append(self.answers.pop(self.answers.index(trial)))

    def bracket(self, near: float) -> tuple[float, float] | None:
        """Return the nearest two positions whose answers lie clearly on opposite sides."""
        return min(crossings(x for x in self.answers if x.is_clear), key=_from(near), default=None)

    def _next(self, trial: Trial) -> float | None:
        """Return the position for the next answer, or None if no other is promising."""
        slope = self._slope_at(trial.position) if math.isfinite(trial.miss) else 0.0
        newton = trial.position - trial.miss / slope if slope else math.nan
        if ends := self.bracket(trial.position):
            return newton if ends[0] < newton < ends[1] else sum(ends) / 2
        tried, bound = [x.position for x in self.answers], self._bound
        across = [x.position for x in self.steers if x.miss * trial.miss < 0]
        across = sorted(set(across) - set(tried), key=lambda x: abs(x - trial.position))
        # Runs that stay on one side, and come no nearer, have found the peak of β.
        nearer = all(abs(trial.miss) < 0.7 * abs(x.miss) for x in self.answers[:-1])
        reach = 2 * abs(across[0] - trial.position) + 0.1 if across else max(1, abs(trial.position))
        newton = float(np.clip(newton, trial.position - reach, trial.position + reach))
        if slope and nearer and (newton := min(max(newton, -bound), bound)) not in tried:
            return newton
        return across[0] if across else None

    def _slope_at(self, position: float) -> float:
        if self._slope is None or abs(position - self._slope[0]) > self._slope[1].step:
            step = self._slope[1].step if self._slope else None
            found = Parabola.at(lambda x: self._read(x, "guess"), position, self._bound, step)
            self._slope = position, found
        return self._slope[1].slope + self._slope[1].curvature * (position - self._slope[0])

    def limits(self) -> Values:
        """Return where β would meet the target, for each error in `SCORES` of the last answer."""
        last, whole = self.answers[-1], np.where(SCORES < 0, -self._bound, self._bound)
        if not 0 < (error := last.reading.error) < math.inf:
            return whole
        misses = last.miss + error * SCORES
        try:
            if not (slope := self._slope_at(last.position)):
                return whole
            if 2 * error < _LINEAR * abs(slope) or not self._parametric.method_learns:
                return np.asarray((last.position - misses / slope).clip(-self._bound, self._bound))
            # The interval is too wide to take β as linear, so guesses trace it to either side.
            offsets = np.outer([-1, 1], np.geomspace(1, 12, 5)).ravel() * error / abs(slope)
            places = np.unique(
                np.append(last.position + offsets, last.position).clip(-self._bound, self._bound)
            )
            betas = np.array([self._read(x, "guess").beta for x in places.tolist()])
        except BudgetExhausted:
            return whole
        rises = np.nan_to_num(np.sign(slope) * (betas - betas[places == last.position]))
        rises = np.maximum.accumulate(np.where(places < last.position, rises.clip(max=0), rises))
        return np.asarray(
            np.interp(-np.sign(slope) * misses, rises, places, -self._bound, self._bound)
        )


def crossings(trials: Iterable[Trial]) -> list[tuple[float, float]]:
    """Return the pairs of neighbouring positions between which β crosses the target."""
    ordered = sorted(trials, key=lambda trial: trial.position)
    return [(a.position, b.position) for a, b in pairwise(ordered) if (a.miss > 0) != (b.miss > 0)]


def _from(position: float) -> Callable[[tuple[float, float]], float]:
    return lambda ends: abs(sum(ends) / 2 - position)


def _secant(first: Trial, second: Trial) -> float:
    """Return the secant's root, or NaN if the two trials' β are too close for their errors."""
    change = second.miss - first.miss
    if not min(first.reading.error + second.reading.error, 0.3) < abs(change) < math.inf:
        return math.nan
    return first.position - first.miss * (second.position - first.position) / change
