"""Bias and coverage at a tight target, on planes at and around each method's switching points.

A switching point is a β at which some runs take one more step than others, or another route. If a
sample's own outcome decides whether it counts, the estimate is biased there, and at a tight target
the interval misses. Name methods as arguments to run only those.
"""

import argparse

import numpy as np
from scipy import stats

import relcore as rc

SWITCHES = {
    # Whether the first 1,000 draws reach a CoV of 0.01, and whether twice as many do.
    "monte-carlo": [-1.335, -0.967],
    # Each further level.
    "ce": [1.282, 2.25, 3.2],
    "ice": [0.502, 1.55, 2.4, 3.3],
    "sis": [0.502, 1.65, 2.47, 3.2],
    "subset": [1.282, 2.326, 3.09],
    # A quarter of the plain draws fail; nine tenths do.
    "auto": [0.674, -1.282],
    # Ten of the first sample fail.
    "pmc": [3.92],
    "dm-pmc": [3.92],
    "mede": [4.26],
    # The first sample's CoV is near 0.1.
    "elliptical-mis": [3.5, 5.0],
}


def row(method, beta, options):
    problem = rc.benchmark("linear", beta=beta)
    seeds = np.random.SeedSequence([options.seed, round(1000 * beta) % 10**6]).spawn(
        options.repeats
    )
    runs = [rc.estimate(problem, method, rng=seed, target_cov=options.target) for seed in seeds]
    errors = np.array([run.probability for run in runs]) / problem.reference - 1
    flagged = np.array([run.status != "converged" or bool(run.warnings) for run in runs])
    held = np.array(
        [low <= problem.reference <= high for low, high in (r.interval() for r in runs)]
    )
    bar = np.mean([run.cov for run in runs])
    print(
        f"{method:<15}{beta:>7.3f}{errors.mean():>+9.2%} ±{stats.sem(errors):.2%}"
        f"{errors.mean() / bar:>+12.2f}{held.mean():>8.0%}{flagged.mean():>9.0%}"
        f"{(held | flagged).mean():>8.0%}{np.mean([run.evaluations for run in runs]):>13,.0f}",
        flush=True,
    )
    return int((held | flagged).sum())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("methods", nargs="*", default=list(SWITCHES))
    parser.add_argument("--repeats", type=int, default=200)
    parser.add_argument("--target", type=float, default=0.01)
    parser.add_argument("--offsets", type=float, nargs="+", default=[-0.1, 0, 0.1])
    parser.add_argument("--seed", type=int, default=2027)
    options = parser.parse_args()
    print(
        "method            beta            bias  error bars   cover  flagged  either  evaluations"
    )
    counts = [
        row(method, switch + offset, options)
        for method in options.methods
        for switch in SWITCHES[method]
        for offset in options.offsets
    ]
    # With few repeats, a row of exact intervals can fall below 90% by chance.
    if stats.binom.cdf(min(counts), options.repeats, 0.9) < 0.05:
        raise SystemExit("A row covers or warns in significantly less than 90% of its runs.")
