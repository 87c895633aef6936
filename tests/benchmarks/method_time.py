"""The methods' own time and memory with a trivial model, each in a fresh process on one thread."""

import os
import subprocess
import sys

CASES = [
    ("concave", {}, {"name": "ce", "fitter": "gaussian-mixture"}, 50),
    ("four-branch", {}, {"name": "ce", "fitter": "gaussian-mixture"}, 50),
    ("four-branch", {}, {"name": "mede"}, 50),
    ("oscillator", {}, {"name": "mede"}, 50),
    ("convex", {}, {"name": "dm-pmc", "samples": 20_000}, 1),
    ("four-planes", {"dim": 200}, {"name": "elliptical-mis"}, 10),
    ("four-planes", {"dim": 2000}, {"name": "elliptical-mis"}, 2),
    ("concave", {}, {"name": "auto"}, 10),
    ("damped-oscillator", {}, {"name": "auto"}, 5),
    ("duffing", {"gradient": False}, {"name": "auto"}, 5),
    ("four-planes", {"dim": 1000, "gradient": False}, {"name": "auto"}, 3),
]
RUN = """
import resource, statistics, time, relcore as rc
problem, times = rc.benchmark({0!r}, **{1}), []
for seed in range({3}):
    start = time.perf_counter()
    rc.estimate(problem, {2}, rng=seed, progress=False)
    times.append(time.perf_counter() - start)
print(statistics.median(times), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
"""

if __name__ == "__main__":
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    for case in CASES:
        output = subprocess.check_output([sys.executable, "-c", RUN.format(*case)], env=environment)
        seconds, peak = map(float, output.split())
        print(f"{1000 * seconds:8.0f} ms {peak:6.0f} MB  {case[:3]}")
