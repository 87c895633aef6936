"""Getting a batch evaluated: from the journal, in this process, or on workers.

The *dispatcher* decides where each physical point is evaluated, cuts a batch into chunks, and
journals each chunk as it finishes. It knows nothing of budgets or retries.
"""

from __future__ import annotations

import contextlib
import math
import time
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from relcore._base.arrays import Indices, Points
from relcore._base.errors import InputError, ModelError
from relcore._evaluation.workers.agreement import WorkerCheck
from relcore._evaluation.workers.parcel import Parcel
from relcore._evaluation.workers.pool import DEATH, Task, Workers
from relcore._models.outcome import Outcome, Status
from relcore._models.outside.remarks import REMARKS
from relcore._models.outside.responses import Memory, Unanswered, Wanted
from relcore._models.python.function import UserFunction

if TYPE_CHECKING:  # Workers import this module, and need no journal.
    from relcore._evaluation.journal.book import StoredFunctions
    from relcore._problems.parts import Parts
    from relcore._reporting.progress import Update

# Quick evaluations go in chunks of about this length. It bounds what a kill can lose of a
# vectorised model; any other is journalled point by point.
_CHUNK_SECONDS = 0.02


class _Pace:
    """Keeps `size` at the smallest number of points in a chunk that wastes no time.

    That is one point for a slow model, unless it is vectorised and a larger call is faster by the
    point, as when it spends its time starting up.
    """

    def __init__(self, *, vectorized: bool) -> None:
        self.size = 1
        self._least = 1
        self._exploring = vectorized
        self._fastest = math.inf

    def update(self, size: int, seconds: float) -> None:
        if size != self.size:
            return
        each = max(seconds, 1e-9) / size
        if self._exploring and seconds > _CHUNK_SECONDS / 2:
            self._exploring = each < 0.8 * self._fastest
            if self._exploring:
                self._least, self._fastest, self.size = size, each, 2 * size
                return
        self.size = max(min(4 * size, int(_CHUNK_SECONDS / each)), self._least)


@attrs.frozen(eq=False)
class _Chunk:
    """What the evaluation of one chunk sends back, perhaps from a worker."""

    outcome: Outcome
    seconds: float
    memory: Memory | None = None
    """The responses of outside models that the chunk recalled or got, if there is a journal."""

    wanted: Wanted = attrs.field(factory=dict)
    """The runs that an offline model has yet to make. If there are any, `outcome` is empty."""

    remarks: dict[str, None] = attrs.field(factory=dict)


def _heard(
    remarks: dict[str, None], function: UserFunction, points: Points, fatal: bool, singly: bool
) -> Outcome:
    """Evaluate the function, and collect in `remarks` the warnings that outside models give."""
    token = REMARKS.set(remarks)
    try:
        return function.evaluate(points, stop_at_invalid=fatal, singly=singly)
    finally:
        REMARKS.reset(token)


def _evaluate_chunk(
    parcel: Parcel[UserFunction], points: Points, fatal: bool, singly: bool, memory: Memory | None
) -> _Chunk:
    function, start, remarks = parcel.open(), time.perf_counter(), dict[str, None]()
    with memory.in_use() if memory else contextlib.nullcontext():
        try:
            outcome = _heard(remarks, function, points, fatal, singly)
        except Unanswered:
            wanted: Wanted = {}
            for point in points:
                try:
                    function.evaluate(point[None], stop_at_invalid=False)
                except Unanswered as lacking:
                    wanted |= lacking.wanted
            return _Chunk(Outcome.empty(0, ()), 0.0, wanted=wanted)
    return _Chunk(outcome, time.perf_counter() - start, memory, remarks=remarks)


@attrs.define
class QuestionLog:
    """The counts of finished and reused evaluations, and the warnings, of a whole question.

    `show` updates the progress bar, and is called with the number of evaluations finished so far.
    """

    show: Update = attrs.field(default=lambda count, outlook="": None)
    finished: int = 0
    reused: int = 0
    remarks: dict[str, None] = attrs.field(factory=dict)
    """Warnings about the model and its stored runs."""


class _Lane:
    """What the dispatcher keeps for each function: its parcel for workers, and its chunk size."""

    def __init__(self, function: UserFunction) -> None:
        self.parcel = Parcel(function)
        self.pace = _Pace(vectorized=function.vectorized)
        self.may_ask_outside = True


class Dispatcher:
    """Evaluates one problem's functions at physical points."""

    def __init__(
        self,
        parts: Parts,
        question_log: QuestionLog | None = None,
        workers: Workers | None = None,
        journal: StoredFunctions | None = None,
    ) -> None:
        self._inputs, self._model = parts.inputs, parts.model
        self._question_log, self._remote = question_log or QuestionLog(), parts.remote
        self._workers = workers or Workers()
        self.journal = journal
        functions = (*parts.all_functions, parts.likelihood)
        self._lanes = {function: _Lane(function) for function in functions if function}
        self._check: WorkerCheck | None = None
        if self._workers.executor is not None and parts.may_differ_on_workers:
            parcel = self._lanes[self._model].parcel
            if self._workers.local:
                parcel.pack()
            if not parcel.self_contained:
                self._check = WorkerCheck(self._model, self._inputs, self._on_workers)

    @property
    def warning(self) -> str | None:
        return self._check.warning if self._check else None

    def run(
        self,
        function: UserFunction,
        physical: Points,
        *,
        fatal: bool,
        singly: bool,
        patience: int | None = None,
        counted: bool = True,
    ) -> Outcome:
        """Evaluate each row once, or take its outcome from the journal.

        With `fatal`, nothing more is started after an invalid value; nor is it after `patience` of
        them in a row. With `singly`, a vectorised function too gets one point a call. Rows that are
        not `counted` stay out of the question's log.
        """
        whole = function.vectorized and not singly and self.journal is None
        if whole and self._workers.executor is None:
            outcome = _heard(self._question_log.remarks, function, physical, fatal, False)
            self._count(len(physical) * counted)
            return outcome

        outcome, missing = self._recall(function, physical, counted)
        pace = self._lanes[function].pace
        share = math.ceil(len(missing) / self._workers.width)
        one_by_one = self.journal is not None and (singly or not function.vectorized)
        stopped, streak = False, 0

        def keep(rows: Indices, chunk: _Chunk) -> None:
            nonlocal stopped, streak
            part = chunk.outcome
            reused = self._remember(chunk, len(rows))
            if self.journal is not None:
                # A run on a worker may have begun before the outage that a later one met.
                vouches = self._workers.executor is None and not reused
                self.journal.record(function, physical[rows], part, vouches=vouches)
            outcome.put(rows, part)
            pace.update(len(rows), chunk.seconds)
            if patience is not None:
                failing = np.isin(part.statuses, (Status.NAN, Status.CRASHED)).all()
                streak = streak + len(rows) if failing else 0
            stopped = stopped or (fatal and not part.valid) or streak >= (patience or math.inf)
            self._count(len(rows) * counted, reused * counted)

        def chunks(rest: Indices) -> Iterator[Indices]:
            while len(rest) and not stopped:
                size = 1 if one_by_one else share if whole else min(pace.size, share)
                rows, rest = rest[:size], rest[size:]
                yield rows

        if self.journal and self.journal.memory.known and self._workers.executor is not None:
            rest = [row for row in missing if not self._dry(function, physical, row, keep)]
            missing = np.array(rest, dtype=int)
        self._send(
            function, physical, chunks(missing), keep, fatal=fatal, singly=singly, recalls=True
        )
        if self._check is not None and self._check.is_due and function is self._model:
            self._check.review(physical[missing], outcome.at(missing))
        return outcome

    def _dry(
        self,
        function: UserFunction,
        physical: Points,
        row: int,
        keep: Callable[[Indices, _Chunk], None],
    ) -> bool:
        """Try to work out one row from stored responses alone, and return whether that succeeded.

        This happens here because workers do not have the stored responses.
        """
        lane, rows = self._lanes[function], np.array([row])
        if self.journal is None or self._remote or not lane.may_ask_outside:
            return False
        memory = self.journal.memory.fresh(dry=True)
        try:
            with memory.in_use():
                outcome = function.evaluate(physical[rows], stop_at_invalid=False)
        except Unanswered:
            return False
        lane.may_ask_outside = memory.recalled > 0
        if memory.recalled:
            keep(rows, _Chunk(outcome, math.inf, memory))
        return lane.may_ask_outside

    def _remember(self, chunk: _Chunk, count: int) -> int:
        """Journal a chunk's new responses, and return how many of its rows stored ones answered."""
        if self.journal is None or (memory := chunk.memory) is None:
            return 0
        self.journal.remember(memory.new)
        return count * memory.recalled // max(memory.recalled + len(memory.new), 1)

    def trial(self, function: UserFunction, physical: Points) -> Outcome:
        """Evaluate the rows in one call, for a check. No stored response stands in for a run."""
        if self.journal is None and self._workers.executor is None:
            outcome = _heard(self._question_log.remarks, function, physical, False, False)
            self._count(len(physical))
            return outcome
        outcome, missing = self._recall(function, physical, True)

        def keep(rows: Indices, chunk: _Chunk) -> None:
            self._remember(chunk, len(rows))
            if self.journal is not None:
                self.journal.record(
                    function, physical[rows], chunk.outcome, vouches=False, waits=True
                )
            outcome.put(rows, chunk.outcome)
            self._count(len(rows))

        self._send(function, physical, [missing] if len(missing) else [], keep)
        return outcome

    def settle(self) -> None:
        """Journal the invalid evaluations that were held back in case they came from an outage."""
        if self.journal is not None:
            self.journal.settle()

    def check_workers(self, physical: Points) -> None:
        """Compare the model here and on the workers at each of these points."""
        if self._check is not None:
            try:
                outcome = self._on_workers(physical)
            except InputError:  # The runs themselves will meet it.
                return
            for row in np.flatnonzero(np.isfinite(outcome.values)):
                self._check.check(physical, outcome, int(row))

    def _on_workers(self, physical: Points) -> Outcome:
        return self.again(self._model, physical)

    def again(self, function: UserFunction, physical: Points) -> Outcome:
        """Evaluate each row in a call of its own, without counting, recalling or storing it."""
        self._lanes.setdefault(function, _Lane(function))
        outcome = Outcome.empty(len(physical), function.row_shape)
        rows = np.arange(len(physical))[:, None]
        self._send(function, physical, rows, lambda rows, chunk: outcome.put(rows, chunk.outcome))
        return outcome

    def _recall(
        self, function: UserFunction, physical: Points, counted: bool
    ) -> tuple[Outcome, Indices]:
        """Return an outcome filled with what the journal knows, and the rows that it lacks."""
        outcome = Outcome.empty(len(physical), function.row_shape)
        if self.journal is None:
            return outcome, np.arange(len(physical))
        missing = self.journal.recall(function, physical, outcome)
        self._count(known := (len(physical) - len(missing)) * counted, known)
        return outcome, missing

    def _send(
        self,
        function: UserFunction,
        physical: Points,
        chunks: Iterable[Indices],
        keep: Callable[[Indices, _Chunk], None],
        *,
        fatal: bool = False,
        singly: bool = False,
        recalls: bool = False,
    ) -> None:
        """Evaluate the chunks of rows, here or on workers, and hand each to `keep` as it ends.

        With `recalls`, stored responses may stand in for an outside model's runs in this process.
        """
        known: Any = None if recalls and self._workers.executor is None else {}

        def task(rows: Indices) -> Task[Indices]:
            memory = self.journal.memory.fresh(known=known) if self.journal else None
            arguments = (physical[rows], fatal, singly, memory)
            return Task(rows, _evaluate_chunk, self._lanes[function].parcel, arguments, place, lost)

        def place(rows: Indices) -> str:
            first = self._inputs.describe(physical[rows[0]])
            return first if len(rows) == 1 else f"one of {len(rows)} points that begin with {first}"

        def lost(rows: Indices) -> Iterable[Task[Indices]]:
            if len(rows) > 1:
                return map(task, np.array_split(rows, 2))
            death = Outcome.crashed(1, function.row_shape, ModelError(f"Its {DEATH}."))
            keep(rows, _Chunk(death, math.inf))
            if fatal:
                raise ModelError(
                    f"A {DEATH}. It was at {place(rows)}.\nMend the model, or say what such a "
                    "point means with on_invalid='fail' or on_invalid='safe'."
                )
            return ()

        def arrive(rows: Indices, chunk: _Chunk) -> None:
            wanted.update(chunk.wanted)
            self._question_log.remarks.update(chunk.remarks)
            if not chunk.wanted:
                keep(rows, chunk)

        wanted: Wanted = {}
        self._workers.run(map(task, chunks), arrive)
        if wanted:
            raise Unanswered(wanted)

    def _count(self, count: int, reused: int = 0) -> None:
        self._question_log.finished += count
        self._question_log.reused += reused
        self._question_log.show(self._question_log.finished)
