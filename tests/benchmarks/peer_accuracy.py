"""Evaluations for 5% error, coverage and time, for relcore and the peers in one run.

Needs `pip install openturns pystra`, on Python 3.12 or later. All get the same vectorised model of
standard normals, with no gradient. Each sampler of fixed size runs at several settings, and counts
at the one that does best on that problem.
"""

import math
import sys
import time
import warnings
from functools import partial

import loky
import numpy as np
import peer_methods
from threadpoolctl import threadpool_limits

import relcore as rc
from relcore._evaluation.door import limit_state_of

FIRST_SEED = 5000
PROBLEMS = [("concave", {}), ("four-branch", {}), ("linear", {}), ("rp111", {})]
WIDE = [("linear", {"dim": 100}), ("four-planes", {})]
SYSTEMS = [("service-life", {}), ("weakest-link", {}), ("k-of-n", {})]
"""All but one row get their one margin, whose components relcore has scaled."""

REPEATS, SECONDS, LEAST_REPEATS = 100, 10, 6
"""A setting that is slow stops early, and the table says after how many runs."""

LONGEST_RUN = 15
"""Seconds after which a run counts as having no answer."""


def ours(g, dimension, seed, *, method):
    result = rc.estimate(rc.Problem(g, dimension), method, rng=seed)
    return result.probability, result.probability * result.cov


def with_components(g, dimension, seed):
    result = rc.estimate(rc.Problem(partial(g, whole=True), dimension, system=g.system), rng=seed)
    return result.probability, result.probability * result.cov


def levels(kind, sizes, quantiles=(None,)):
    # With one block a level, the subset simulation of OpenTURNS is much less accurate.
    run = partial(peer_methods.openturns_levels, kind=kind, block=100)
    return [partial(run, samples=n, quantile=q) for n in sizes for q in quantiles]


def contenders(name, dimension):
    """Each with its settings, and whether its error falls with a sample size that the user sets."""
    sizes = (1000, 4000) if dimension == 2 else (2000,)
    cross_entropy = "StandardSpaceCrossEntropyImportanceSampling"
    yield "relcore auto", [partial(ours, method="auto")], False
    if name in dict(SYSTEMS):
        yield "relcore auto, components", [with_components], False
    yield "OpenTURNS subset", levels("SubsetSampling", sizes), True
    yield (
        "OpenTURNS cross entropy",
        levels(cross_entropy, sizes, (0.1, 0.25)[: 1 + (dimension == 2)]),
        True,
    )
    yield "OpenTURNS FORM and sampling", [peer_methods.openturns_form_sampling], False
    yield "Pystra subset", [partial(peer_methods.pystra_subset, samples=n) for n in sizes], True
    if dimension == 2:
        yield "relcore surrogate-is", [partial(ours, method="surrogate-is")], False
        yield "OpenTURNS NAIS", levels("NAIS", (500, 1000), (0.1, 0.25)), True
    if dimension == 2 and name != "rp111":  # Its 100,000 candidates would hold no failure.
        yield "Pystra active learning", [peer_methods.pystra_active_learning], False


def measure(name, parameters, method):
    """The relative errors, whether each interval held, the evaluations and the seconds."""
    problem, rows, sizes = rc.benchmark(name, **parameters), [], []

    door = limit_state_of(problem)
    if problem.system:
        door(np.random.default_rng(0).normal(size=(100, problem.dimension)))

    def g(x, whole=False):
        sizes.append(len(x))
        if time.perf_counter() - start > LONGEST_RUN:
            raise TimeoutError
        if not problem.system:
            return problem.limit_state(x)
        table = door.components(np.asarray(x))
        return table if whole else door.margin(table)

    g.system = problem.system
    warnings.simplefilter("ignore")
    while len(rows) < REPEATS:
        spent = sum(row[3] for row in rows)
        if spent > (SECONDS if len(rows) >= LEAST_REPEATS else 2 * LONGEST_RUN):
            break
        start = time.perf_counter()
        sizes.clear()
        try:
            with threadpool_limits(1):
                estimate, error = method(g, problem.dimension, FIRST_SEED + len(rows))
        except Exception:  # A run that raises has no answer.
            estimate, error = math.nan, math.nan
        miss = estimate - problem.reference
        seconds = time.perf_counter() - start
        rows.append((miss / problem.reference, abs(miss) <= 1.96 * error, sum(sizes), seconds))
    return np.array(rows)


def summary(rows, scales):
    """The evaluations for 5% error, infinite if a bias or errors stand in the way, and a line."""
    answered = rows[np.isfinite(rows[:, 0]), 0]
    if len(answered) < len(rows) / 2:
        return math.inf, f"no answer in {len(rows) - len(answered)} of {len(rows)} runs"
    rmse, bias = np.sqrt(np.mean(answered**2)), answered.mean()
    _, coverage, evaluations, seconds = rows.mean(axis=0)
    biased = abs(bias) > 0.05 + 2 * answered.std() / len(answered) ** 0.5
    needed = math.inf if biased else evaluations * max((rmse / 0.05) ** 2, not scales)
    return needed, (
        f"for 5% {needed:9,.0f}  evaluations {evaluations:7,.0f}  RMSE {rmse:.3f}  bias "
        f"{bias:+.3f}  coverage {coverage:4.0%}  {1000 * seconds:6.0f} ms  {len(answered)} of "
        f"{len(rows)} runs"
    )


if __name__ == "__main__":
    with loky.ProcessPoolExecutor(int(sys.argv[1]) if sys.argv[1:] else 2) as pool:
        jobs = [
            (problem, label, scales, [pool.submit(measure, name, parameters, m) for m in settings])
            for name, parameters in PROBLEMS + WIDE + SYSTEMS
            for problem in [rc.benchmark(name, **parameters)]
            for label, settings, scales in contenders(name, problem.dimension)
        ]
        for problem, label, scales, futures in jobs:
            line = min(summary(future.result(), scales) for future in futures)[1]
            print(f"{problem.name:15} {label:28} {line}", flush=True)
