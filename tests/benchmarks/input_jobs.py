"""auto on problems with each kind of input: `python input_jobs.py REPEATS [NAME...]`.

The references are by closed form or quadrature, and the last three by Monte Carlo.
"""

import sys

import numpy as np
from scipy import stats

import relcore as rc

TESTS = [31.2, 35.8, 28.9, 33.4, 37.1, 30.5]
TIMES, PLACES = np.arange(0, 50.1, 0.25), np.arange(0, 1001.0, 5)


def margin(R, S):
    return R - S


def resisting(R, S, reference):
    return rc.Benchmark(margin, {"R": R, "S": S}, reference=reference)


def two_loads(family, reference, **options):
    return rc.Benchmark(
        lambda S1, S2: 5.5 - S1 - S2,
        {"S1": rc.gumbel(mean=1, std=0.2), "S2": rc.gumbel(mean=1, std=0.4)},
        copulas=[rc.copula(family, ["S1", "S2"], kendall=0.5, **options)],
        reference=reference,
    )


def ordered(*names):
    return rc.Benchmark(
        lambda X1, X2: 8 * X1 + 2 * X2 - 1,
        {"X1": rc.exponential(mean=1), "X2": rc.exponential(mean=1 / 3)},
        copulas=[rc.copula("frank", names, parameter=4.73)],
        reference=0.0932253,
    )


def period(Hs):
    return stats.lognorm(
        0.04 + 0.1748 * np.exp(-0.2243 * Hs), scale=np.exp(0.1 + 1.489 * Hs**0.1901)
    )


def soil(mean, floor, length):
    return rc.field(
        rc.normal(mean=mean, std=1),
        PLACES,
        lambda distance: floor + (1 - floor) * np.exp(-((distance / length) ** 2)),
    )


def accident():
    """The usual load fails with 7.7e-13, and the accident nearly always."""
    load = rc.mixture([rc.normal(mean=10, std=1), rc.normal(mean=25, std=2)], [1 - 1e-6, 1e-6])
    reference = stats.norm.cdf(-10 / 2**0.5) + 1e-6 * stats.norm.cdf(5 / 5**0.5)
    return resisting(rc.normal(mean=20, std=1), load, reference)


JOBS = {
    "truncated": lambda: resisting(
        rc.truncated(rc.lognormal(mean=30, std=9), lower=18),
        rc.gumbel(mean=10, std=1.5),
        2.02202e-5,
    ),
    "maximum": lambda: resisting(
        rc.lognormal(mean=3.2, std=0.32), rc.maximum(stats.gamma(4, scale=0.125), 50), 9.5146e-6
    ),
    "mixture": lambda: rc.Benchmark(
        lambda R, G, Q: R - G - Q,
        {
            "R": rc.lognormal(mean=6, std=0.15),
            "G": rc.normal(mean=4.5, std=0.2),
            "Q": rc.mixture([0, rc.gumbel(mean=0.5, std=0.2)], weights=[0.9, 0.1]),
        },
        reference=3.23409e-4,
    ),
    "accident": accident,
    "data": lambda: resisting(
        rc.from_data(TESTS, "lognormal"), rc.lognormal(mean=15, std=2.25), 5.7238e-4
    ),
    "gaussian": lambda: two_loads("gaussian", 1.36084e-4),
    "gumbel": lambda: two_loads("gumbel", 2.72785e-4),
    "clayton": lambda: two_loads("clayton", 1.72683e-5),
    "frank": lambda: two_loads("frank", 2.33616e-5),
    "student": lambda: two_loads("student", 2.19991e-4, df=4),
    "first-order": lambda: ordered("X1", "X2"),
    "other-order": lambda: ordered("X2", "X1"),
    "sea-state": lambda: rc.Benchmark(
        lambda Hs, Tz: 16 - 0.25 * Tz * np.sqrt(9.81 * Hs / (2 * np.pi)),
        {"Hs": stats.weibull_min(1.471, 0.8888, 2.776), "Tz": rc.conditional(period)},
        reference=2.86373e-5,
    ),
    "degrading": lambda: rc.Benchmark(
        lambda R, S: R[:, None] * (1 - 0.004 * np.arange(1, 51)) - S,
        {"R": rc.lognormal(mean=3.5, std=0.35), "S": rc.repeated(rc.gumbel(mean=1, std=0.25), 50)},
        system="series",
        reference=2.11935e-3,
    ),
    "load-process": lambda: rc.Benchmark(
        lambda R, S: R[:, None] - 0.01 * TIMES - S,
        {
            "R": rc.normal(mean=5, std=0.3),
            "S": rc.field(rc.normal(mean=3, std=0.5), TIMES, lambda d: np.exp(-((d / 10) ** 2))),
        },
        system="series",
        reference=1.5816e-2,
    ),
    "load-process-as-one": lambda: rc.Benchmark(
        lambda R, S: R - (0.01 * TIMES + S).max(axis=1),
        JOBS["load-process"]().inputs,
        reference=1.5816e-2,
    ),
    "length-effect": lambda: rc.Benchmark(
        lambda a, b: 1.9 - a - b,
        {"a": soil(0, 0.45, 100), "b": soil(-1, 0.55, 200)},
        system="series",
        reference=0.13098,
    ),
}

if __name__ == "__main__":
    print("problem, median evaluations, RMSE, coverage, flagged")
    for name in sys.argv[2:] or JOBS:
        problem = JOBS[name]()
        runs = [rc.estimate(problem, rng=7000 + seed) for seed in range(int(sys.argv[1]))]
        errors = np.array([run.probability / problem.reference - 1 for run in runs])
        covered = [low <= problem.reference <= high for low, high in (x.interval() for x in runs)]
        print(
            f"{name:20} {np.median([run.evaluations for run in runs]):7,.0f} "
            f"{np.sqrt(np.mean(errors**2)):.3f} {np.mean(covered):.0%} "
            f"{np.mean([bool(run.warnings) for run in runs]):.0%}",
            flush=True,
        )
