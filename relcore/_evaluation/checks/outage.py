"""Telling an outage from a region in which the model has no value.

An *outage* is a time in which the model cannot run at any point, as when a licence server is down.
Its crashes say nothing about the structure, so they must not be counted as failures or journalled.
"""

from __future__ import annotations

import contextlib
from collections import deque

import numpy as np

from relcore._base.arrays import Points, Values
from relcore._base.errors import Outage
from relcore._evaluation.checks.trials import Trials, Unaffordable
from relcore._models.outcome import Outcome, Status

_STREAK = 5  # Invalid evaluations in a row that first raise the suspicion of an outage.
_CONTROLS = 3  # The number of recent valid points that are kept to be evaluated again.
# This many invalid evaluations before any valid one are an outage. If nine tenths of all points
# were invalid, only one run in seventy would begin so.
_HOPELESS = 40
_RESUME = "Mend the cause and run the same command again; a journal or a store resumes."


class OutageWatch:
    """Follows the evaluations in the order of their points, which no number of workers changes.

    After a streak of invalid ones, a point that has worked is evaluated again. If it is invalid
    now, that is an outage. Otherwise the streak is repeated, and if all of it works, an outage has
    passed. If not, the invalid values are the model's own, and the next streak must be twice as
    long to be tested.
    """

    def __init__(self, trials: Trials, retries: int) -> None:
        self._trials = trials
        self._attempts = _CONTROLS + retries
        self._sound: deque[Values] = deque(maxlen=_CONTROLS)
        self._streak: list[Values] = []
        self._fault = ""
        self._limit = _STREAK
        self.expects_invalid = False
        """Whether invalid values have proved to be the model's own."""

    @property
    def in_streak(self) -> bool:
        return bool(self._streak)

    @property
    def patience(self) -> int:
        """How many more invalid evaluations in a row call for a review."""
        return max((self._limit if self._sound else _HOPELESS) - len(self._streak), 1)

    def review(self, points: Points, outcome: Outcome, start: int) -> int:
        """Go through the finished rows from `start` on, and return the first unfinished one."""
        if not self._streak and outcome.valid:
            self._sound.extend(points[-_CONTROLS:].copy())
            return len(points)
        pending = outcome.rows_with(Status.NOT_RUN, Status.BATCH_CRASHED)
        end = int(pending[0]) if len(pending) else len(points)
        row, invalid = start - 1, np.append(outcome.invalid_rows, end).clip(max=end)
        while (row := row + 1) < end:
            if not outcome.statuses[row]:
                if not self._sound and len(self._streak) >= self._limit:
                    self._test_streak(points, outcome, row, end, needs_control=False)
                self.expects_invalid |= bool(self._streak)
                self._streak = []
                after = int(invalid[invalid.searchsorted(row, side="right")])
                self._sound.extend(points[max(row, after - _CONTROLS) : after].copy())
                row = after - 1
                continue
            self._streak.append(points[row].copy())
            self._fault = outcome.fault(row)
            if self._sound and len(self._streak) >= self._limit:
                self._test_streak(points, outcome, row + 1, end, needs_control=True)
            elif not self._sound and len(self._streak) >= _HOPELESS:
                raise Outage(
                    f"None of the first {len(self._streak)} runs of the limit state worked, so the "
                    f"fault is not that of any point. {_RESUME} The last {self._fault}"
                ) from outcome.cause
        return end

    def _test_streak(
        self, points: Points, outcome: Outcome, after: int, end: int, *, needs_control: bool
    ) -> None:
        """Repeat the streak. If all of it now works, put the new values into `outcome`.

        The streak ends before the row `after`, and the rows before `end` are finished.
        """
        with contextlib.suppress(Unaffordable):
            if needs_control:
                self._control()
            reruns = []
            for point in reversed(self._streak):
                if not (again := self._trials.run(point[None])).valid:
                    break
                reruns.append(again)
            else:
                self._streak = []
                for row, again in zip(range(after - 1, -1, -1), reruns, strict=False):
                    outcome.put(np.array([row]), again)
                for row in range(after, end):
                    if outcome.statuses[row] == Status.VALID:
                        break
                    if not (again := self._trials.run(points[row : row + 1])).valid:
                        break
                    outcome.put(np.array([row]), again)
                return
        self.expects_invalid = True
        self._limit = 2 * len(self._streak)

    def _control(self) -> None:
        """Raise `Outage` unless a point that worked before still does."""
        for attempt in range(self._attempts):
            point = self._sound[-1 - attempt % len(self._sound)]
            if (outcome := self._trials.run(point[None])).valid:
                return
        raise Outage(
            f"{len(self._streak)} runs of the limit state in a row were invalid, and so is one "
            f"that worked before, at {self._trials.describe(point)}. That is an outage, and says "
            f"nothing about the structure. {_RESUME} The last run {outcome.fault(0)}"
        ) from outcome.cause
