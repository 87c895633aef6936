"""Parallel efficiency with a model that waits 50 ms, and what the journal costs."""

import tempfile
import time
from pathlib import Path

import relcore as rc


def waiting(x):
    time.sleep(0.05)
    return 3 - x[0]


def timed(problem, method, **options):
    start = time.perf_counter()
    result = rc.estimate(problem, method, rng=0, progress=False, **options)
    return result.evaluations, time.perf_counter() - start


if __name__ == "__main__":
    for method in (rc.method("monte-carlo", samples=1000), "subset"):
        count, seconds = timed(rc.Problem(waiting, 2, vectorized=False), method, workers=8)
        print(
            f"{count:,} evaluations on 8 workers, start-up included: "
            f"{count * 0.05 / 8 / seconds:.0%}"
        )

    quick = rc.Problem(lambda x: 3 - x[0], 10, vectorized=False)
    for entries in (100_000, 1_000_000):
        method = rc.method("monte-carlo", samples=entries)
        with tempfile.TemporaryDirectory() as folder:
            paths = (None, *[Path(folder, "journal")] * 2)
            plain, writing, replay = (timed(quick, method, journal=p)[1] / entries for p in paths)
        print(
            f"{entries:,} entries: {1e6 * (writing - plain):.0f} µs to write, {1e6 * replay:.0f} "
            "µs to replay"
        )
