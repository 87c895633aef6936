"""Problems with known answers, and problems that trip reliability libraries."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import special, stats

import relcore as rc

Case = tuple[rc.Problem, float]

SEVERAL_REGIONS = ("two-planes", "a-minor-region", "discrete-input", "nan-fail")

U = rc.normal(mean=0, std=1)


def tail(beta: Any) -> Any:
    """Φ(−β)."""
    return special.ndtr(-beta)


def smooth_cases() -> dict[str, Case]:
    """Problems that any sampler should get right."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(60)
    return {
        "plane": (rc.Problem(lambda x: 2.5 - 0.6 * x[:, 0] + 0.8 * x[:, 1], 2), tail(2.5)),
        "parabola": (
            rc.Problem(lambda x: 2.3 - x[:, 0] + 0.15 * x[:, 1] ** 2, 2),
            weights @ tail(2.3 + 0.15 * nodes**2) / weights.sum(),
        ),
        "two-planes": (
            rc.Problem(lambda x: np.minimum(2.6 - x[:, 0], 2.8 + x[:, 0]), 2),
            tail(2.6) + tail(2.8),
        ),
        "a-minor-region": (
            rc.Problem(lambda x: np.minimum(2.4 - x[:, 1], 2.9 + x[:, 1]), 2),
            tail(2.4) + tail(2.9),
        ),
        "four-inputs": (
            rc.Problem(lambda x: 2.3 - x.sum(axis=1) / 2 + 0.05 * (x[:, 1] - x[:, 3]) ** 2, 4),
            weights @ tail(2.3 + 0.1 * nodes**2) / weights.sum(),
        ),
    }


def plane(dimension: int, beta: float = 3) -> Case:
    return rc.Problem(lambda x: beta - x.sum(axis=1) / dimension**0.5, dimension), tail(beta)


def units(scale: float) -> Case:
    inputs = {"R": rc.lognormal(mean=3e7, std=3e6), "S": rc.lognormal(mean=1.5e7, std=3e6)}
    return rc.Problem(lambda R, S: scale * (R - S), inputs), tail(3.19187)


def with_nan(policy: Any) -> rc.Problem:
    return rc.Problem(lambda x: np.where(x[:, 1] > 2, np.nan, 3 - x[:, 0]), 2, on_invalid=policy)


def with_misleading(helper: str) -> Case:
    """The plane, with a "stand-in" or a "cheap" model that no straight line makes into g."""

    def misleading(x: Any) -> Any:
        along, across = 0.6 * x[:, 0] - 0.8 * x[:, 1], 0.8 * x[:, 0] + 0.6 * x[:, 1]
        return 2.9 - along + 0.15 * across + 0.03 * across**2

    problem, reference = smooth_cases()["plane"]
    if helper == "cheap":
        return rc.Problem(problem.limit_state, 2, cheap=[rc.cheap(misleading, 0.02)]), reference
    return rc.Problem(problem.limit_state, 2, stand_in=misleading), reference


def hard_cases() -> dict[str, Case]:
    """Build the hard cases on which every scheme is checked, so that you can run one by itself.

    Returns:
        A mapping from the name that a failed check gives to the case's `Problem` and its true
        probability.
    """
    return {
        "bowl": (rc.Problem(lambda u: 1 + u**2, {"u": U}), 0.0),
        "asymptote": (rc.Problem(lambda u: 1 + np.exp(-u), {"u": U}), 0.0),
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
        "gumbel-moments": (
            rc.Problem(lambda x: 200 - x, {"x": rc.gumbel(mean=100, std=20)}),
            9.207e-4,
        ),
        "negative-mean": (
            rc.Problem(lambda S: -5 - S, {"S": rc.gumbel(mean=-10, cov=0.1)}),
            9.207e-4,
        ),
        "nan-safe": (with_nan("safe"), 1.319e-3),
        "nan-fail": (with_nan("fail"), 2.407e-2),
    }
