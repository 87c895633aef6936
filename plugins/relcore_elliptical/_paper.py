"""The experiments of Chiron, Genest, Morio and Dubreuil (2023), with their printed figures."""

from __future__ import annotations

from typing import Any

import attrs

from relcore import Experiment, Paper

_OURS = ("mean", "empirical_cov", "reported_cov", "evaluations", "gradient_evaluations", "regions")
_OTHERS = ("mean", "empirical_cov", "evaluations")

# Per dimension: κ₀, then the figures of the paper's method, of iCE and of subset simulation.
_Rows = dict[int, tuple[int, tuple[float, ...], tuple[float, ...], tuple[float, ...]]]
_TABLE_1: _Rows = {
    200: (
        70,
        (1.14e-6, 0.041, 0.039, 14747, 204, 4),
        (1.00e-6, 0.564, 449400),
        (1.15e-6, 0.106, 91530),
    ),
    300: (
        90,
        (1.15e-6, 0.036, 0.036, 12405, 184, 4),
        (1.03e-6, 0.506, 456800),
        (1.15e-6, 0.109, 91860),
    ),
    400: (
        110,
        (1.15e-6, 0.033, 0.034, 11563, 213, 4),
        (1.05e-6, 0.331, 400000),
        (1.15e-6, 0.103, 91470),
    ),
}
_TABLE_2: _Rows = {
    100: (
        50,
        (4.28e-4, 0.047, 0.046, 6204, 278, 2),
        (4.28e-4, 0.050, 9312),
        (4.29e-4, 0.087, 40000),
    ),
    200: (
        70,
        (4.26e-4, 0.040, 0.041, 5868, 187, 2),
        (4.26e-4, 0.050, 16170),
        (4.28e-4, 0.095, 40000),
    ),
    300: (
        90,
        (4.26e-4, 0.045, 0.043, 6246, 201, 2),
        (4.25e-4, 0.046, 23660),
        (4.28e-4, 0.089, 40000),
    ),
}


def _mis(problem: Any, kappa: int, printed: tuple[float, ...], samples: int = 1000) -> Experiment:
    method = {"name": "elliptical-mis", "kappa0": kappa, "samples": samples}
    label = "elliptical-mis" + (f", N={samples}" if samples != 1000 else "")
    return Experiment(problem, method | {"label": label}, dict(zip(_OURS, printed, strict=False)))


def _table(name: str, rows: _Rows, regions: int, subset_samples: int) -> list[Experiment]:
    experiments = []
    for dim, (kappa, ours, by_ice, by_subset) in rows.items():
        problem = {"name": name, "dim": dim, "label": f"{name}, d={dim}"}
        fitter = {"name": "vmfn-mixture", "components": regions}
        ice = {"name": "ice", "samples": 20 * dim, "fitter": fitter, "label": "ice"}
        subset = {"name": "subset", "samples": subset_samples, "label": "subset"}
        experiments += [
            _mis(problem, kappa, ours),
            Experiment(
                problem, ice | {"max_evaluations": 60_000}, dict(zip(_OTHERS, by_ice, strict=True))
            ),
            Experiment(problem, subset, dict(zip(_OTHERS, by_subset, strict=True))),
        ]
    return experiments


def chiron2023() -> Paper:
    """Elliptical multiple importance sampling, beside iCE and subset simulation."""
    example = {"mean": 2.23e-3, "reported_cov": 0.013, "evaluations": 8476, "regions": 4}
    return Paper(
        citation=(
            "Chiron, Genest, Morio and Dubreuil, Reliability Engineering and System Safety 235 "
            "(2023), 109238"
        ),
        tables={
            "Section 2.6": [
                attrs.evolve(_mis("four-branch", 20, ()), published=example),
                Experiment("four-branch", "ice"),
                Experiment("four-branch", "subset"),
            ],
            "Table 1": _table("four-planes", _TABLE_1, 4, 14_000),
            "Table 2": [
                *_table("duffing-coarse", _TABLE_2, 2, 10_000),
                *(
                    _mis({"name": "duffing", "dim": dim, "label": f"duffing, d={dim}"}, row[0], ())
                    for dim, row in _TABLE_2.items()
                ),
            ],
            "Table 3": [
                _mis("portfolio", 80, (8.12e-3, 0.084, 0.084, 8806, 1119, 1)),
                _mis("portfolio", 80, (8.15e-3, 0.039, 0.037, 51598, 1108, 1), 13_000),
                Experiment("portfolio", "ice"),
                Experiment("portfolio", "subset"),
            ],
        },
        repeats=100,
        notes=[
            "Evaluations include the searches. The paper's two-dimensional figures are from one "
            "run, and the others from 500. Its Duffing figures belong to duffing-coarse.",
            "The paper does not give its samples per level for the other two methods. Here subset "
            "has 14,000 and 10,000, its totals over the levels. ice has 20 per dimension, "
            "the true number of regions, and a budget of 60,000, far below the paper's on Table 1.",
        ],
    )
