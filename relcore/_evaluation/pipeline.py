"""The way of one batch: to physical space, through the attempts and checks, into the log.

A *pipeline* lies between a door and a dispatcher, and serves one run of a method on one problem. It
charges the budget, applies `on_invalid`, runs the checks of the model and fills the run's log.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator
from typing import Literal

import attrs
import numpy as np

from relcore._base.arrays import Array, Points, Values
from relcore._base.errors import InputError, ModelError
from relcore._base.surroundings import BlasThreads
from relcore._contract.run import BudgetExhausted
from relcore._evaluation.attempts import Attempts
from relcore._evaluation.checks.outage import OutageWatch
from relcore._evaluation.checks.repeats import RepeatCheck
from relcore._evaluation.checks.rows import RowCheck
from relcore._evaluation.checks.trials import Trials
from relcore._evaluation.dispatcher import Dispatcher
from relcore._evaluation.journal.earlier_runs import earlier_evaluations
from relcore._evaluation.margins import PILOT, Margins, pilot_points
from relcore._evaluation.records.failed_components import FailedComponents
from relcore._evaluation.records.invalid import InvalidValues
from relcore._evaluation.records.meter import Meter
from relcore._evaluation.records.run_log import RunLog
from relcore._models.outcome import Outcome, Status
from relcore._models.python.function import UserFunction
from relcore._models.systems.layout import MAX_COMPONENTS
from relcore._problems.parts import Parts

_BATCH_NUMBERS = 2**22  # The most values of a system's components that one batch may give.
_MOST_SEEN = 2000  # The most values of each batch that `seen` collects.


class Pipeline:
    """Evaluates `sign` · (g − `offset`) at points of standard space.

    `checked` selects the checks of the model: None for none, "sampled" for a sampling method, and
    "exact" for a method that cannot bear noise. `batch` is the number of evaluations that can be
    made at once. The run ends after `patience` evaluations without a failure.
    """

    def __init__(
        self,
        parts: Parts,
        meter: Meter | None = None,
        dispatcher: Dispatcher | None = None,
        *,
        checked: Literal["sampled", "exact"] | None = None,
        threads: BlasThreads | None = None,
        offset: float = 0.0,
        sign: float = 1.0,
        batch: int = 1,
        patience: float = math.inf,
    ) -> None:
        self._batch, self._patience = batch, patience
        self.seen: list[Values] | None = None
        """If it is a list, it collects the values of `sign` · g."""

        self.parts, self._offset, self._sign = parts, offset, sign
        self.run_log = RunLog(
            meter or Meter(),
            InvalidValues(parts.on_invalid, parts.inputs),
            Margins(parts.model.rule) if parts.model.rule else None,
            FailedComponents(parts.inputs.dimension),
        )
        self._dispatcher = dispatcher or Dispatcher(parts)
        self._users_threads = threads or contextlib.nullcontext()
        self._trials = trials = Trials(
            parts.model, parts.inputs, self.run_log.meter, self._dispatcher
        )
        doubted = checked is not None and not parts.well_behaved
        waits = batch > 1 or checked == "exact"
        self._rows = RowCheck(trials, waits) if doubted and parts.model.vectorized else None
        self._repeats = RepeatCheck(trials) if doubted and checked == "exact" else None
        watched = doubted and parts.on_invalid != "raise"
        self._watch = OutageWatch(trials, parts.retries) if watched else None

    @property
    def warnings(self) -> list[str]:
        """The warnings from the model and from its checks."""
        checks = (self._rows, self._repeats, self._dispatcher)
        return [*self.parts.model.warnings, *(x.warning for x in checks if x and x.warning)]

    def follow(self, last: Pipeline, *, shares_scales: bool) -> None:
        """Carry on from `last`, the previous run of the same question.

        The row check is not repeated. With `shares_scales`, a system keeps its components' scales.
        """
        self._rows = None
        if shares_scales and self.run_log.margins and last.run_log.margins:
            self.run_log.margins = last.run_log.margins

    @property
    def allowance(self) -> float:
        return self.run_log.meter.allowance

    def whole_waves(self, n: int) -> int:
        """Round `n` up so that, with any points of a check, it fills whole batches if it can."""
        checks = len(self._rows.due) if self._rows else 0
        size = int(min(n + checks + -(n + checks) % self._batch, self.allowance))
        return size - checks if size > checks else size

    @contextlib.contextmanager
    def in_use(self) -> Iterator[None]:
        """Wrap a run. At its end, finish the row check and journal what was held back.

        If outages are watched for, the last invalid evaluations are journalled, then or at Ctrl-C,
        only if invalid values have proved to be the model's own.
        """
        try:
            yield
        except KeyboardInterrupt:
            self._settle()
            raise
        if self._rows:
            with self._users_threads:
                self._rows.finish()
        self._settle()

    def _settle(self) -> None:
        if self._watch is None or self._watch.expects_invalid:
            self._dispatcher.settle()

    def values(self, model: UserFunction, points: Points, *, tolerant: bool) -> Values:
        """Return one value for each point. With `tolerant`, one that would raise is NaN."""
        if not len(points):
            return np.empty(0)
        if (margins := self.run_log.margins) is None:
            return self._outcome(model, points, tolerant).values
        found = []
        for part, table in self._tables(margins, points, tolerant):
            # While no point has been valid, the policy's values need no scale.
            if margins.scales is None and margins.layout is not None:
                self._learn_scales(margins, part, table, len(points))
            found.append(margins.margin(table))
        return np.concatenate(found)

    def components(self, margins: Margins, points: Points, *, tolerant: bool) -> Points:
        tables = [table for _, table in self._tables(margins, points, tolerant)]
        size = margins.system.size if margins.system else 1
        return np.vstack(
            [np.empty((0, size)), *(np.broadcast_to(x, (len(x), size)) for x in tables)]
        )

    def _tables(
        self, margins: Margins, points: Points, tolerant: bool
    ) -> Iterator[tuple[Points, Points]]:
        """Evaluate a system in parts, and yield each part's points with their components.

        A batch whose inputs fit in memory may have too many components to do so.
        """
        if len(points) > self.run_log.meter.remaining:
            raise BudgetExhausted
        while len(points):
            size = _BATCH_NUMBERS // (margins.system.size if margins.system else MAX_COMPONENTS)
            part, points = points[:size], points[size:]
            outcome = self._outcome(self.parts.model, part, tolerant)
            if (table := margins.table(outcome)) is None:
                yield part, outcome.values[:, None]
                continue
            failed = outcome.values <= 0
            valid = outcome.statuses[failed, None] == Status.VALID
            self.run_log.patterns.add(part[failed], valid & (table[failed] <= 0))
            margins.learn(table, part)
            yield part, table

    def _learn_scales(self, margins: Margins, points: Points, table: Points, rest: int) -> None:
        """Set the components' scales from a pilot sample, as the method's points are unsuitable.

        If the budget cannot pay for that and `rest` more evaluations, `table` has to serve.
        """
        if self.run_log.meter.remaining >= PILOT + rest:
            with self._users_threads:
                more = margins.table(self._trials.run(pilot_points(points.shape[1])))
            table = more if more is not None and np.isfinite(more).any() else table
        margins.learn(table)

    def _outcome(self, model: UserFunction, points: Points, tolerant: bool) -> Outcome:
        if self.run_log.meter.evaluations > self._patience and not self.run_log.saw_failure:
            self._patience = math.inf  # The driver may still want plain draws for a bound.
            raise BudgetExhausted
        fatal = self.parts.on_invalid == "raise" and not tolerant
        is_model = model is self.parts.model
        rows, count = self._rows if is_model else None, len(points)
        shared = rows is not None and 0 < len(rows.due) <= self.allowance - count
        with self._users_threads:
            sent = np.vstack([points, rows.due]) if rows and shared else points
            physical = self.parts.inputs.to_physical(sent)
            watch = self._watch if is_model else None
            attempts = Attempts(model, sent, physical, self.run_log.meter, self._dispatcher, watch)
            outcome = attempts.outcome(self.parts.retries, fatal=fatal)
            if rows and shared:
                rows.compare(outcome.at(np.arange(count, len(sent))))
                outcome = attrs.evolve(outcome.at(np.arange(count)), cause=outcome.cause)
                physical = physical[:count]
            if rows and (outcome.valid or not fatal):
                rows.review(points, outcome)
        if not outcome.valid:
            self.run_log.invalid.resolve(points, physical, outcome, fatal=fatal)
        if self.seen is not None and is_model:
            self.seen.append(self._sign * outcome.values[:_MOST_SEEN])
        if self._offset or self._sign < 0:
            outcome.values = self._sign * (outcome.values - self._offset)
        if is_model:
            self.run_log.note(physical, outcome.values)
        return outcome

    def gradients(self, gradient: UserFunction, points: Points) -> Points:
        """Evaluate the supplied gradient, and return it in standard space."""
        self.run_log.gradient_evaluations += len(points)
        with self._users_threads:
            physical = self.parts.inputs.to_physical(points)
            outcome = self._dispatcher.run(
                gradient, physical, fatal=False, singly=False, counted=False
            )
        crashed = outcome.rows_with(Status.CRASHED, Status.BATCH_CRASHED)
        if len(crashed) and self.parts.on_invalid == "raise":
            fault = self.run_log.invalid.fault(physical, outcome, int(crashed[0]))
            raise ModelError(f"The gradient {fault}") from outcome.cause
        return self._sign * self.parts.inputs.pull_back(points, outcome.values)

    def log_likelihoods(self, points: Points, *, tolerant: bool, counted: bool) -> Values:
        """Return ln L at the points. Those where g was just evaluated need not be `counted`."""
        assert self.parts.likelihood is not None
        self.run_log.meter.spend(len(points) * counted)
        with self._users_threads:
            physical = self.parts.inputs.to_physical(points)
            outcome = self._dispatcher.run(
                self.parts.likelihood, physical, fatal=not tolerant, singly=False, counted=counted
            )
        if not (outcome.valid or tolerant):
            fault = self.run_log.invalid.fault(physical, outcome, int(outcome.invalid_rows[0]))
            raise ModelError(f"The likelihood {fault}") from outcome.cause
        values, is_logarithm = outcome.values, self.parts.is_logarithmic
        for row in np.flatnonzero((values == np.inf) | (values < 0) & (not is_logarithm))[:1]:
            found = f"{values[row]:.6g} at {self.parts.inputs.describe(physical[row])}"
            raise InputError(
                f"The log-likelihood must be finite or -inf, but is {found}."
                if is_logarithm
                else f"The likelihood must be finite and zero or more, but is {found}. Give the "
                "likelihood itself, not its logarithm, which goes in log_likelihood; for an event, "
                "true or false."
            )
        with np.errstate(divide="ignore"):
            return values if is_logarithm else np.log(values)

    def earlier(self) -> tuple[Points, Array]:
        """Return the journal's points from before this question began, with g or the components."""
        if self._dispatcher.journal is None:
            return np.empty((0, self.parts.inputs.dimension)), np.empty(0)
        with self._users_threads:
            points, outcome = earlier_evaluations(self._dispatcher.journal)
        if (margins := self.run_log.margins) and (table := margins.table(outcome)) is not None:
            return points, table
        return points, self._sign * (outcome.values - self._offset)

    @property
    def is_noisy(self) -> bool:
        return bool(self._repeats and self._repeats.warning)

    def drowns(self, points: Points, values: Values | None, changes: Values) -> bool:
        """Return whether noise at the first point hides the `changes` in g behind a gradient."""
        if self._repeats:
            value = None if values is None else values[0]
            with self._users_threads:
                own = None if value is None else self._sign * value + self._offset
                self._repeats.review(points[0], own, float(np.abs(changes).max()))
        return self.is_noisy
