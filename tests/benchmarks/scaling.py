"""What ten times the samples, or ten times the inputs, costs each method in time and memory.

The model is a plane, on one thread. Memory is the peak that Python and NumPy allocate in a run.
"""

import time
import tracemalloc

import numpy as np
from threadpoolctl import threadpool_limits

import relcore as rc

MIXTURE = {"fitter": "gaussian-mixture"}
# Each method with the smaller of its two sample sizes, at two inputs.
BY_SAMPLES = [
    ("monte-carlo", {}, 100_000),
    ("subset", {}, 10_000),
    ("sis", {}, 10_000),
    ("sis", {"kernel": "independent"}, 10_000),
    ("ce", {}, 10_000),
    ("ce", MIXTURE, 10_000),
    ("ce", {"fitter": "kernel-density"}, 10_000),
    ("ice", {}, 10_000),
    ("mede", {}, 5_000),
    ("pmc", {}, 1_000),
    ("dm-pmc", {}, 1_000),
    ("elliptical-mis", {}, 10_000),
]
# Each method with the smaller of its two dimensions.
BY_INPUTS = [
    ("monte-carlo", {}, 100),
    ("subset", {}, 100),
    ("sis", {}, 100),
    ("ice", {"samples": 4000}, 100),
    ("ce", {"samples": 4000}, 20),
    ("form", {}, 100),
    ("elliptical-mis", {}, 100),
    ("auto", {}, 100),
]


def cost(name, options, dimension):
    problem = rc.Problem(lambda x: 3.3 - x[:, 0], dimension)
    scheme, times = rc.method(name, **options), []
    for seed in range(4):
        start = time.perf_counter()
        evaluations = rc.estimate(problem, scheme, rng=seed).evaluations
        times.append(time.perf_counter() - start)
    tracemalloc.start()
    rc.estimate(problem, scheme, rng=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return np.array([np.median(times[1:]), peak / 1e6, evaluations])


def show(label, small, large):
    time_, memory, evaluations = large / small
    print(
        f"{label:58} time {time_:5.1f}×  memory {memory:5.1f}×  evaluations {evaluations:4.1f}×  "
        f"({large[0]:.2f} s, {large[1]:.0f} MB)",
        flush=True,
    )


if __name__ == "__main__":
    with threadpool_limits(1):
        for name, options, n in BY_SAMPLES:
            both = (cost(name, options | {"samples": size}, 2) for size in (n, 10 * n))
            show(f"{name} {options or ''} from {n:,} samples", *both)
        for name, options, d in BY_INPUTS:
            both = (cost(name, options, size) for size in (d, 10 * d))
            show(f"{name} {options or ''} from {d} inputs", *both)
