"""Problems that trip reliability libraries, each with its right answer."""

import numpy as np
from scipy import special, stats

import relcore as rc

U = rc.normal(mean=0, std=1)


def tail(beta):
    return special.ndtr(-beta)


def units(scale):
    inputs = {"R": rc.lognormal(mean=3e7, std=3e6), "S": rc.lognormal(mean=1.5e7, std=3e6)}
    return rc.Problem(lambda R, S: scale * (R - S), inputs), tail(3.19187)


def with_nan(policy):
    return rc.Problem(lambda x: np.where(x[:, 1] > 2, np.nan, 3 - x[:, 0]), 2, on_invalid=policy)


CASES = {
    "plateau": (rc.Problem(lambda u: np.minimum(1, 4 - u), {"u": U}), tail(4)),
    "integer-valued": (rc.Problem(lambda u: np.ceil(3.5 - u).astype(int), {"u": U}), tail(3.5)),
    "pass-fail": (rc.Problem(lambda x: np.where(x.sum(1) / 2**0.5 >= 3.5, 0, 1), 2), tail(3.5)),
    "always-fails": (rc.Problem(lambda x: np.full(len(x), -1.0), 1), 1.0),
    "origin-fails": (rc.Problem(lambda u: u - 2, {"u": U}), tail(-2)),
    "very-rare": (rc.Problem(lambda u: 9 - u, {"u": U}), 1.1286e-19),
    "far-tail": (rc.Problem(lambda x: 50 - x, {"x": rc.exponential(mean=1)}), 1.9287e-22),
    "units": units(1),
    "units-large": units(1e9),
    "units-small": units(1e-9),
    "constant-input": (
        rc.Problem(
            lambda c, R, S: c * R - S,
            {"c": 1, "R": rc.normal(mean=300, std=20), "S": rc.normal(mean=200, std=15)},
        ),
        tail(4),
    ),
    "discrete-input": (
        rc.Problem(
            lambda K, u: K - u, {"K": stats.rv_discrete(values=([3, 5], [0.1, 0.9])), "u": U}
        ),
        1.3525e-4,
    ),
    "lognormal-moments": (
        rc.Problem(lambda x: x - 5, {"x": rc.lognormal(mean=10, std=2)}),
        3.357e-4,
    ),
    "gumbel-moments": (rc.Problem(lambda x: 200 - x, {"x": rc.gumbel(mean=100, std=20)}), 9.207e-4),
    "negative-mean": (rc.Problem(lambda S: -5 - S, {"S": rc.gumbel(mean=-10, cov=0.1)}), 9.207e-4),
    "nan-safe": (with_nan("safe"), 1.319e-3),
    "nan-fail": (with_nan("fail"), 2.407e-2),
}

NEVER_FAIL = {
    "bowl": rc.Problem(lambda u: 1 + u**2, {"u": U}),
    "asymptote": rc.Problem(lambda u: 1 + np.exp(-u), {"u": U}),
}


def is_flagged(result):
    return result.status != "converged" or bool(result.warnings)


def holds(result, reference, level=0.999):
    low, high = result.interval(level)
    return low <= reference <= high
