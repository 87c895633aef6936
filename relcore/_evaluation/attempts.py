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
    """The work on one batch."""

    _model: UserFunction
    _points: Points
    _physical: Points
    _meter: Meter
    _dispatcher: Dispatcher
    _watch: OutageWatch | None
    _reviewed: int = 0

    def outcome(self, retries: int, *, fatal: bool) -> Outcome:
        """Run every point, and again those whose crash may be another's or may pass."""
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
        """The dispatcher pauses at a streak of invalid runs, for the watch to look into it."""
        while self._watch is not None and self._reviewed < len(self._points):
            self._reviewed = self._watch.review(self._points, outcome, self._reviewed)
            if not len(rows := np.flatnonzero(outcome.statuses == Status.NOT_RUN)):
                return
            outcome.put(rows, self._run(rows, fatal=False, singly=singly))
