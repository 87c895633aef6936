"""A study's speed on two workers, its overhead a run, and its memory."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import relcore as rc

TINY = {"name": "monte-carlo", "samples": 10}
MEMORY = f"""
import resource, sys, relcore as rc
rc.compare("convex", {TINY}, repeats=int(sys.argv[1]), rng=0, store=sys.argv[2], progress=False)
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
"""


def seconds(method, repeats, workers):
    with tempfile.TemporaryDirectory() as folder:
        options = {"repeats": repeats, "workers": workers, "store": Path(folder, "runs.sqlite")}
        start = time.perf_counter()
        rc.compare("convex", method, rng=0, progress=False, **options)
        return time.perf_counter() - start


if __name__ == "__main__":
    one, two = (seconds("sis", 2500, workers) for workers in (1, 2))
    print(f"2,500 runs of sis: {one:.1f} s on one worker, {two:.1f} s on two; {one / two:.2f}x")
    for workers in (1, 2):
        whole = seconds(TINY, 10_000, workers) / 10
        print(f"a stored run of ten samples, all included, {workers} worker(s): {whole:.2f} ms")
    for runs in (10_000, 100_000):
        with tempfile.TemporaryDirectory() as folder:
            command = [sys.executable, "-c", MEMORY, str(runs), Path(folder, "runs.sqlite")]
            print(f"{runs:,} runs: peak {float(subprocess.check_output(command)):.1f} MB")
