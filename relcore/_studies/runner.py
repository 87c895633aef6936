"""Running a study's repeats, here or on an executor."""

from __future__ import annotations

import json
import math
import time
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from relcore._base.arrays import Indices
from relcore._base.errors import Outage, describe
from relcore._base.surroundings import one_thread
from relcore._engine.estimate import estimate
from relcore._engine.salvage import FALLBACK
from relcore._evaluation.dispatcher import Dispatcher
from relcore._evaluation.workers.parcel import Parcel
from relcore._evaluation.workers.pool import Task, Workers
from relcore._problems.problem import Problem, parts_of
from relcore._studies.cells import Cell, run_seed

# A wrong answer that a run did not flag is one whose own interval misses at this level.
SILENT_LEVEL = 0.997

# Quick runs travel in batches of about this length, which bounds what a kill can lose.
_BATCH_SECONDS = 0.05


class Record(NamedTuple):
    """What is kept of one run. A run that raised has the status "error" and no figures."""

    repeat: int
    seed: int
    seconds: float
    status: str
    message: str
    """The error, or the first warning."""

    probability: float | None = None
    cov: float | None = None
    low: float | None = None
    high: float | None = None
    far_low: float | None = None
    far_high: float | None = None
    evaluations: int | None = None
    gradient_evaluations: int | None = None
    steps: int | None = None
    figures: str = "{}"
    """The last value of each of the method's own figures, as JSON."""

    rounds: int | None = None
    equivalent_evaluations: float | None = None

    @property
    def is_unanswered(self) -> bool:
        """The method has no estimate of its own.

        Older stores do not mark the driver's 300 plain draws, which show in their CoV.
        """
        if self.status == "error":
            return False
        p, cov = self.probability or 0.0, self.cov or 0.0
        is_fallback = self.status == "stalled" and math.isclose(cov**2 * p * 300, 1 - p)
        return self.status == "unanswered" or not p or is_fallback


def run_repeats(parcel: Parcel[Cell], repeats: Sequence[int]) -> list[Record]:
    """The task that a worker gets."""
    cell = parcel.open()
    stream = cell.stream
    with one_thread():
        return [_run(cell, repeat, run_seed(stream, repeat)) for repeat in repeats]


def _run(cell: Cell, repeat: int, seed: int) -> Record:
    start = time.perf_counter()
    contender = cell.contender
    try:
        result = estimate(
            cell.subject.problem, contender.scheme, rng=seed, progress=False, **contender.limits
        )
    except Outage:
        raise
    except (Exception, SystemExit) as error:
        return Record(
            repeat, seed, time.perf_counter() - start, "error", _storable(describe(error))
        )
    figures = {k: x for step in result.history for k, x in step.items() if math.isfinite(x)}
    # An approximation has no interval, and its (0, 1) must not count as covering.
    intervals = [*result.interval(), *result.interval(SILENT_LEVEL)]
    low, high, far_low, far_high = [None] * 4 if math.isnan(result.cov) else intervals
    status, warnings = result.status, result.warnings
    if contender.at_budget and status == "budget-exhausted":
        status, warnings = "converged", warnings[1:]
    return Record(
        repeat,
        seed,
        time.perf_counter() - start,
        "unanswered" if result.route == FALLBACK else status,
        _storable(warnings[0]) if warnings else "",
        result.probability,
        result.cov,
        low,
        high,
        far_low,
        far_high,
        result.evaluations,
        result.gradient_evaluations,
        len(result.history),
        json.dumps({k: x for k, x in figures.items() if k not in (*Record._fields[:-2], "run")}),
        result.rounds,
        result.equivalent_evaluations,
    )


def _storable(message: str) -> str:
    return message[:500].encode(errors="backslashreplace").decode()


def _place(cell: Cell) -> str:
    return f"a run of {cell.contender.label} on {cell.subject.label}"


def _check_workers(problem: Problem, workers: Workers) -> None:
    """Whole runs go to the workers, so compare the model first: in the bulk, and far out."""
    if workers.executor is not None:
        waves = np.sin(np.outer([1.0, 2.3, 2.3], np.arange(problem.dimension) + 1))
        points = parts_of(problem).inputs.to_physical(waves * [[1], [4], [-4]])
        Dispatcher(parts_of(problem), workers=workers).check_workers(points)


def run_cells(
    work: Sequence[tuple[Cell, Indices]],
    workers: Workers,
    keep: Callable[[Cell, list[Record]], None],
) -> None:
    """Run the repeats listed for each cell, and hand the records to `keep` as they finish."""
    sizes: dict[Cell, int] = {}

    def batches() -> Iterator[Task[Cell]]:
        for cell, repeats in work:
            parcel = Parcel(cell)
            while len(repeats):
                size = sizes.get(cell, 1)
                yield Task(cell, run_repeats, parcel, (repeats[:size].tolist(),), _place)
                repeats = repeats[size:]

    def pace(cell: Cell, records: list[Record]) -> None:
        keep(cell, records)
        if workers.executor is not None:
            seconds = sum(record.seconds for record in records) / len(records)
            sizes[cell] = min(math.ceil(_BATCH_SECONDS / max(seconds, 1e-4)), 4 * len(records))

    with one_thread():
        for problem in {cell.subject.problem: None for cell, repeats in work if len(repeats)}:
            _check_workers(problem, workers)
        workers.run(batches(), pace)
