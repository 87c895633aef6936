"""The model runs that `surrogate-is` needs. Arguments name the parts, if not all.

It was developed on the generator's seeds 0 to 139, and these are others.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from generated_problems import generate

import relcore as rc
from relcore._plugins.registry import registry

PAPERS = [
    rc.benchmark(x, gradient=False) for x in ("concave", "linear-convex", "convex", "four-branch")
]


def report(name, pairs):
    counts = [result.evaluations for _, result in pairs]
    errors = [result.probability / problem.reference - 1 for problem, result in pairs]
    covered = [x.interval()[0] <= problem.reference <= x.interval()[1] for problem, x in pairs]
    print(
        f"{name:24} {len(pairs):3} runs; median {np.median(counts):,.0f}, most {max(counts):,}, "
        f"{sum(count > 1000 for count in counts)} over 1,000; "
        f"RMSE {np.sqrt(np.mean(np.square(errors))):.3f}, "
        f"coverage {np.mean(covered):.1%}, flagged {sum(bool(x.warnings) for _, x in pairs)}",
        flush=True,
    )


def runs(problems, repeats, **options):
    seeds = iter(range(8000, 10**6))
    return [
        (x, rc.estimate(x, "surrogate-is", rng=next(seeds), **options))
        for x in problems
        for _ in range(repeats)
    ]


def generated():
    for first in (6000, 6050):
        report(f"generated from {first}", runs([generate(first + i, 10) for i in range(50)], 1))


def loose():
    for problem in PAPERS:
        report(f"{problem.name.split()[0]} at 0.1", runs([problem], 40, target_cov=0.1))


def catalogue():
    problems = [rc.benchmark(x.name, gradient=False) for x in registry().of_kind("problem")]
    for problem in (x for x in problems if x.dimension <= 10 and "many-modes" not in x.tags):
        report(problem.name.split()[0], runs([problem], 10))


def second_seed():
    """With the first run's journal."""
    for method in ("surrogate-is", "auto"):
        for problem in [*PAPERS[::3], rc.benchmark("oscillator", gradient=False)]:
            pairs, shares = [], []
            for seed in range(8000, 8010):
                with tempfile.TemporaryDirectory() as folder:
                    first, second = (
                        rc.estimate(problem, method, rng=x, journal=Path(folder, "j"))
                        for x in (seed, seed + 100)
                    )
                pairs.append((problem, second))
                shares.append(second.evaluations / first.evaluations)
            report(f"{method}, {problem.name.split()[0]}: {np.median(shares):.0%}", pairs)


def components():
    """Three planes at right angles in six inputs, which must all fail."""
    options = {"reference": 0.0227501**3}
    for name, problem in {
        "parallel, components": rc.Benchmark(
            lambda x: 2 - (x[:, :3] + x[:, 3:]) / 2**0.5, 6, system="parallel", **options
        ),
        "parallel, one margin": rc.Benchmark(
            lambda x: 2 - (x[:, :3] + x[:, 3:]).min(axis=1) / 2**0.5, 6, **options
        ),
    }.items():
        report(name, runs([problem], 10 if problem.system else 3))


if __name__ == "__main__":
    for part in sys.argv[1:] or ("second_seed", "components", "loose", "generated", "catalogue"):
        globals()[part]()
