"""The cost of `auto` on a system of 1,000 components."""

import resource
import time

import relcore as rc
from relcore._plugins.registry import registry

CATALOGUE = [rc.benchmark(entry.name) for entry in registry().of_kind("problem")]
SYSTEMS = [problem for problem in CATALOGUE if problem.system]

if __name__ == "__main__":
    start = time.perf_counter()
    result = rc.estimate(rc.benchmark("weakest-link", dim=1000, beta=5.2), rng=0)
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(
        f"1,000 inputs and components: {result.evaluations:,} evaluations, "
        f"{time.perf_counter() - start:.1f} s, {megabytes:.0f} MB"
    )
