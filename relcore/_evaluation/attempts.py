"""From a batch to each point's own outcome: crashes traced, retried, and told from an outage."""

from __future__ import annotations

import attrs
import numpy as np

from relcore._base.arrays import Indices, Points
from relcore._evaluation.checks.outage import OutageWatch
from relcore._evaluation.dispatcher import Dispatcher
from relcore._evaluation.records.meter import Meter
from relcore._models.outcome import Outcome, Status
from relcore._models.python.function import UserFunction


@attrs.define(eq=False)
class Attempts:
    """Evaluates one batch, with its retries and the watch for an outage."""

    _model: UserFunction
    _points: Points
    _physical: Points
    _meter: Meter
    _dispatcher: Dispatcher
    _watch: OutageWatch | None
    _reviewed: int = 0

    def outcome(self, retries: int, *, fatal: bool) -> Outcome:
        """Evaluate every point, and then crashed points one at a time, with `retries` for each.

        With `fatal`, work stops at an invalid value for which no retry is left.
        """
        stop = fatal and not retries
        self._meter.spend(len(self._points))
        outcome = self._run(slice(None), fatal=stop, singly=False)
        self._finish(outcome, singly=False)
        if outcome.messages and not stop:
            # Only one point at a time shows which of a batch a crash belongs to.
            for attempt in range(retries + 1):
                rows = outcome.rows_with(Status.CRASHED if attempt else Status.BATCH_CRASHED)
                if len(rows):
                    self._meter.spend(len(rows))
                    last = fatal and attempt == retries
                    outcome.put(rows, self._run(rows, fatal=last, singly=True))
                    self._finish(outcome, singly=True)
        if self._watch is not None and not self._watch.in_streak:
            self._dispatcher.settle()
        return outcome

    def _run(self, rows: Indices | slice, *, fatal: bool, singly: bool) -> Outcome:
        watched = self._watch is not None and self._reviewed < len(self._points)
        return self._dispatcher.run(
            self._model,
            self._physical[rows],
            fatal=fatal,
            singly=singly,
            patience=self._watch.patience if self._watch and watched else None,
        )

    def _finish(self, outcome: Outcome, *, singly: bool) -> None:
        """Evaluate the rest of the batch, letting the watch review each streak of invalid values.

        The dispatcher pauses at such a streak, and leaves the later rows as not run.
        """
        while self._watch is not None and self._reviewed < len(self._points):
            self._reviewed = self._watch.review(self._points, outcome, self._reviewed)
            if not len(rows := np.flatnonzero(outcome.statuses == Status.NOT_RUN)):
                return
            outcome.put(rows, self._run(rows, fatal=False, singly=singly))
