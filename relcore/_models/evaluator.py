"""Getting a batch evaluated: from the journal, in this process, or on workers."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from relcore._arrays import Indices, Points
from relcore._models.function import UserFunction
from relcore._models.outcome import Outcome
from relcore._workers import Parcel, Task, Workers

if TYPE_CHECKING:  # Workers import this module, and need no journal.
    from relcore._models.journal import Journal

# Quick evaluations go in chunks of about this length. It bounds what a kill can lose of a
# vectorised model; any other is journalled point by point.
_CHUNK_SECONDS = 0.02


class _Pace:
    """Chunks as small as they can be without costing time.

    That is one point for a slow model, unless it is vectorised and a larger call is cheaper by the
    point, as when it spends its time starting up.
    """

    def __init__(self, *, vectorized: bool) -> None:
        self.size = 1
        self._least = 1
        self._exploring = vectorized
        self._cheapest = math.inf

    def update(self, size: int, seconds: float) -> None:
        if size != self.size:
            return
        each = max(seconds, 1e-9) / size
        if self._exploring and seconds > _CHUNK_SECONDS / 2:
            self._exploring = each < 0.8 * self._cheapest
            if self._exploring:
                self._least, self._cheapest, self.size = size, each, 2 * size
                return
        self.size = max(min(4 * size, int(_CHUNK_SECONDS / each)), self._least)


def _evaluate_chunk(
    parcel: Parcel[UserFunction], points: Points, fatal: bool, singly: bool
) -> tuple[Outcome, float]:
    function, start = parcel.open(), time.perf_counter()
    outcome = function.evaluate(points, stop_at_invalid=fatal, singly=singly)
    return outcome, time.perf_counter() - start


class Evaluator:
    """`show` is called with the number of evaluations finished so far."""

    def __init__(
        self,
        show: Callable[[int], object] = lambda count: None,
        workers: Workers | None = None,
        journal: Journal | None = None,
    ) -> None:
        self._show = show
        self._workers = workers or Workers(None, 1)
        self._journal = journal
        self._finished = 0
        self._lanes: dict[UserFunction, tuple[Parcel[UserFunction], _Pace]] = {}

    def run(
        self,
        function: UserFunction,
        standard: Points,
        physical: Points,
        *,
        fatal: bool,
        singly: bool,
    ) -> Outcome:
        """Evaluate each row once. If an invalid value is `fatal`, start nothing after the first."""
        whole = function.vectorized and not singly and self._journal is None
        if whole and self._workers.executor is None:
            outcome = function.evaluate(physical, stop_at_invalid=fatal)
            self._count(function, len(physical))
            return outcome

        outcome = Outcome.empty(len(physical), function.row_shape)
        missing = np.arange(len(physical))
        if self._journal is not None:
            missing = self._journal.recall(function, standard, outcome)
            self._count(function, len(physical) - len(missing))
        if function not in self._lanes:
            self._lanes[function] = Parcel(function), _Pace(vectorized=function.vectorized)
        parcel, pace = self._lanes[function]
        share = math.ceil(len(missing) / self._workers.width)
        one_by_one = self._journal is not None and (singly or not function.vectorized)
        stopped = False

        def keep(rows: Indices, result: tuple[Outcome, float]) -> None:
            nonlocal stopped
            part, seconds = result
            if self._journal is not None:
                self._journal.record(function, standard[rows], part)
            outcome.put(rows, part)
            pace.update(len(rows), seconds)
            stopped = stopped or (fatal and not part.valid)
            self._count(function, len(rows))

        def chunks(rest: Indices) -> Iterator[Task[Indices]]:
            while len(rest) and not stopped:
                size = 1 if one_by_one else share if whole else min(pace.size, share)
                rows, rest = rest[:size], rest[size:]
                yield Task(rows, _evaluate_chunk, parcel, (physical[rows], fatal, singly))

        self._workers.run(chunks(missing), keep)
        return outcome

    def _count(self, function: UserFunction, count: int) -> None:
        if not function.row_shape:
            self._finished += count
            self._show(self._finished)
