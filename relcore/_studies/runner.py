"""Running a study's repeats, here or on an executor."""

from __future__ import annotations

import concurrent.futures as futures
import json
import math
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from relcore._api import estimate
from relcore._arrays import Indices
from relcore._errors import describe
from relcore._studies.cells import Cell, run_seed
from relcore._workers import Parcel, one_thread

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
    except (Exception, SystemExit) as error:
        return Record(
            repeat, seed, time.perf_counter() - start, "error", _storable(describe(error))
        )
    figures = {k: x for step in result.history for k, x in step.items() if math.isfinite(x)}
    # An approximation has no interval, and its (0, 1) must not count as covering.
    intervals = [*result.interval(), *result.interval(SILENT_LEVEL)]
    low, high, far_low, far_high = [None] * 4 if math.isnan(result.cov) else intervals
    return Record(
        repeat,
        seed,
        time.perf_counter() - start,
        result.status,
        _storable(result.warnings[0]) if result.warnings else "",
        result.probability,
        result.cov,
        low,
        high,
        far_low,
        far_high,
        result.evaluations,
        result.gradient_evaluations,
        len(result.history),
        json.dumps({k: x for k, x in figures.items() if k not in Record._fields and k != "run"}),
    )


def _storable(message: str) -> str:
    return message[:500].encode(errors="backslashreplace").decode()


def run_cells(
    work: Sequence[tuple[Cell, Indices]],
    executor: futures.Executor | None,
    width: int,
    keep: Callable[[Cell, list[Record]], None],
) -> None:
    """Run the repeats listed for each cell, and hand the records to `keep` as they finish."""
    with one_thread():
        if executor is None:
            for cell, repeats in work:
                parcel = Parcel(cell)
                for repeat in repeats:
                    keep(cell, run_repeats(parcel, [int(repeat)]))
        else:
            _run_spread(work, executor, width, keep)


def _run_spread(
    work: Sequence[tuple[Cell, Indices]],
    executor: futures.Executor,
    width: int,
    keep: Callable[[Cell, list[Record]], None],
) -> None:
    batch_sizes: dict[Cell, int] = {}
    running: dict[futures.Future[Any], Cell] = {}

    def batches() -> Iterator[tuple[Cell, Parcel[Cell], list[int]]]:
        for cell, repeats in work:
            parcel = Parcel(cell)
            if len(repeats) and not isinstance(executor, futures.ThreadPoolExecutor):
                parcel.pack()
            while len(repeats):
                size = batch_sizes.get(cell, 1)
                yield cell, parcel, repeats[:size].tolist()
                repeats = repeats[size:]

    def collect() -> None:
        finished, _ = futures.wait(running, return_when=futures.FIRST_COMPLETED)
        # Those that succeeded come first, so that one failure loses none of them.
        for future in sorted(finished, key=lambda future: future.exception() is not None):
            cell, records = running.pop(future), future.result()
            keep(cell, records)
            seconds = sum(record.seconds for record in records) / len(records)
            batch_sizes[cell] = min(
                math.ceil(_BATCH_SECONDS / max(seconds, 1e-4)), 4 * len(records)
            )

    try:
        for cell, parcel, repeats in batches():
            running[executor.submit(run_repeats, parcel, repeats)] = cell
            if len(running) >= 2 * width:
                collect()
        while running:
            collect()
    finally:
        for future in running:
            future.cancel()
