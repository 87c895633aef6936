"""Evaluations for 5% error, rounds, coverage and time, for relcore and the peers in one run.

Needs `pip install openturns pystra`, on Python 3.12 or later. All get the same vectorised model of
standard normals, with no gradient. Each sampler of fixed size runs at several settings, and counts
at the one that does best on that problem. Arguments name the problems, if not all.
"""

import math
import signal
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

FIRST_SEED = 900_000
COSTLY = [(x, {}) for x in ("column", "truss", "beam", "tower", "seepage", "second-mode")]
PROBLEMS = [("concave", {}), ("four-branch", {}), ("linear", {})]
SYSTEMS = [("service-life", {}), ("k-of-n", {})]
"""All but one row get their one margin, whose components relcore has scaled."""

REPEATS, SECONDS, LEAST_REPEATS = 30, 10, 6
"""A setting that is slow stops early, and the table says after how many runs."""

OUR_SECONDS = 150
"""`auto` gets longer, since the README quotes its figures."""

LONGEST_RUN = 40
"""Seconds after which a run counts as having no answer."""


def ours(g, dimension, seed, *, method):
    result = rc.estimate(rc.Problem(g, dimension), method, rng=seed)
    return result.probability, result.interval()


def with_components(g, dimension, seed):
    result = rc.estimate(rc.Problem(partial(g, whole=True), dimension, system=g.system), rng=seed)
    return result.probability, result.interval()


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
        yield "OpenTURNS NAIS", levels("NAIS", (500, 1000), (0.1, 0.25)), True
    if name not in dict(SYSTEMS):
        kinds = ["kriging"] if dimension == 2 else ["kriging", "pce"]
        learning = peer_methods.pystra_active_learning
        yield "Pystra active learning", [partial(learning, surrogate=x) for x in kinds], False


class TooLong(BaseException):
    pass


def too_long(*_):
    raise TooLong


def measure(name, parameters, method):
    """The relative errors, whether each interval held, the evaluations, seconds and rounds."""
    problem, rows, sizes = rc.benchmark(name, **parameters), [], []

    door = limit_state_of(problem)
    if problem.system:
        door(np.random.default_rng(0).normal(size=(100, problem.dimension)))

    def g(x, whole=False):
        sizes.append(len(x))
        if not problem.system:
            return door.probe(np.asarray(x))
        table = door.components(np.asarray(x))
        return table if whole else door.margin(table)

    g.system = problem.system
    warnings.simplefilter("ignore")
    signal.signal(signal.SIGALRM, too_long)
    is_ours = getattr(method, "func", method) in (ours, with_components)
    while len(rows) < REPEATS:
        spent = sum(row[3] for row in rows)
        allowed = SECONDS if len(rows) >= LEAST_REPEATS else LONGEST_RUN
        if spent > (OUR_SECONDS if is_ours else allowed):
            break
        signal.setitimer(signal.ITIMER_REAL, LONGEST_RUN * (1 + is_ours), 1)
        start = time.perf_counter()
        sizes.clear()
        try:
            with threadpool_limits(1):
                estimate, error = method(g, problem.dimension, FIRST_SEED + len(rows))
        except (Exception, TooLong):  # A run that raises has no answer.
            estimate, error = math.nan, math.nan
        signal.alarm(0)
        low, high = error if np.ndim(error) else (estimate - 1.96 * error, estimate + 1.96 * error)
        seconds = time.perf_counter() - start
        rows.append(
            (
                estimate / problem.reference - 1,
                low <= problem.reference <= high,
                sum(sizes),
                seconds,
                len(sizes),
            )
        )
    return np.array(rows)


def summary(rows, scales):
    """The evaluations for 5% error, infinite if a bias or errors stand in the way, and a line."""
    answered = rows[np.isfinite(rows[:, 0]), 0]
    if len(answered) < len(rows) / 2:
        return (
            math.inf,
            f"no answer in {len(rows) - len(answered)} of {len(rows)} runs, after "
            f"{np.median(rows[:, 2]):,.0f} evaluations",
        )
    rmse, bias = np.sqrt(np.mean(answered**2)), answered.mean()
    coverage, (evaluations, seconds, rounds) = rows[:, 1].mean(), np.median(rows[:, 2:], axis=0)
    biased = abs(bias) > 0.05 + 2 * answered.std() / len(answered) ** 0.5
    needed = math.inf if biased else evaluations * max((rmse / 0.05) ** 2, not scales)
    return needed, (
        f"for 5% {needed:9,.0f}  evaluations {evaluations:7,.0f}  rounds {rounds:.0f}  "
        f"RMSE {rmse:.3f}  bias "
        f"{bias:+.3f}  coverage {coverage:4.0%}  {1000 * seconds:6.0f} ms  {len(answered)} of "
        f"{len(rows)} runs"
    )


if __name__ == "__main__":
    with loky.ProcessPoolExecutor(2) as pool:
        jobs = [
            (problem, label, scales, [pool.submit(measure, name, parameters, m) for m in settings])
            for name, parameters in COSTLY + PROBLEMS + SYSTEMS
            if name in (sys.argv[1:] or [name])
            for problem in [rc.benchmark(name, **parameters)]
            for label, settings, scales in contenders(name, problem.dimension)
        ]
        for problem, label, scales, futures in jobs:
            for _, line in sorted(summary(future.result(), scales) for future in futures):
                print(f"{problem.name:15} {label:28} {line}", flush=True)
