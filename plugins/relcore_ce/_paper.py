"""The experiments of Geyer, Papaioannou and Straub (2019), with the figures that they print."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from relcore import Experiment, Paper

_FIGURES = ("mean", "empirical_cov", "steps", "evaluations", "components")

# Per method and samples per level: the mean times 1000, CoV, levels, evaluations, components.
_Row = tuple[float | None, ...]
_TABLE_1: dict[str, dict[int, _Row]] = {
    "CE-SG": {
        250: (2.99, 0.40, 3.20, 800),
        500: (3.01, 0.18, 3.09, 1550),
        1000: (3.01, 0.11, 3.02, 3020),
        2000: (3.00, 0.07, 3.00, 6000),
        4000: (3.01, 0.05, 3.00, 12000),
    },
    "CE-GM": {
        250: (1.53, 0.72, 4.85, 1210, 2.55),
        500: (2.67, 0.33, 3.51, 1760, 2.30),
        1000: (2.94, 0.10, 3.17, 3170, 2.19),
        2000: (3.00, 0.04, 3.08, 6150, 2.12),
        4000: (3.02, 0.04, 3.06, 12230, 2.03),
    },
    "SIS-GM": {
        250: (1.67, 0.59, 4.08, 1020, 3.09),
        500: (2.66, 0.21, 3.98, 1990, 2.39),
        1000: (2.93, 0.12, 3.98, 3980, 2.29),
        2000: (2.98, 0.07, 4.00, 8000, 2.17),
        4000: (3.00, 0.05, 4.00, 16000, 2.15),
    },
}
_TABLE_2: dict[int | None, _Row] = {
    None: (2.94, 0.10, 3.17, 3170),
    2: (2.77, 0.19, 4.00, 4000),
    3: (2.70, 0.35, 4.07, 4070),
    5: (2.44, 0.43, 4.11, 4110),
    10: (1.77, 1.03, 4.24, 4240),
}
_TABLE_3: dict[str, dict[int, _Row]] = {
    "CE-SG": {
        1000: (4.83, 0.13, 3.00, 3000),
        2000: (4.89, 0.10, 3.00, 6000),
        4000: (4.90, 0.07, 3.00, 12000),
        8000: (4.89, 0.04, 3.00, 24000),
        16000: (4.90, 0.03, 3.00, 48000),
    },
    "CE-GM": {
        1000: (4.19, 0.26, 4.00, 4000, 3.49),
        2000: (4.52, 0.16, 4.00, 8000, 3.54),
        4000: (4.74, 0.14, 4.00, 16000, 4.29),
        8000: (4.80, 0.05, 4.00, 32000, 4.74),
        16000: (4.85, 0.04, 4.00, 64000, 5.21),
    },
    "SIS-GM": {
        1000: (4.64, 0.12, 3.96, 3960, 2.96),
        2000: (4.76, 0.08, 3.98, 7970, 2.61),
        4000: (4.83, 0.05, 4.00, 16000, 2.52),
        8000: (4.87, 0.03, 4.00, 32000, 2.47),
        16000: (4.88, 0.02, 4.00, 64000, 2.42),
    },
}
_FOUR_BRANCH: dict[str, dict[int, _Row]] = {
    name: {250: (), 500: (), 1000: printed, 2000: (), 4000: ()}
    for name, printed in {
        "CE-SG": (2.17, 0.21),
        "CE-GM": (1.45, 0.30),
        "SIS-GM": (1.82, 0.16),
    }.items()
}
_LINEAR: dict[str, dict[int, _Row]] = {
    "CE-SG": {1000: (0.152, 1.53, 16.89, 16890), 8000: (0.226, 0.10, 5.67, 45360)},
    "CE-GM": {1000: (0.0064, 1.44, 36.43, 36430, 2.33), 8000: (0.201, 0.31, 5.58, 44640)},
    "SIS-GM": {1000: (0.160, 0.54, 5.17, 5170, 3.27), 8000: (0.228, 0.04, 5.00, 40000)},
}


def _method(name: str, samples: int, components: int | None = None) -> dict[str, Any]:
    mixture = {"name": "gaussian-mixture", "components": components}
    methods: dict[str, dict[str, Any]] = {
        "CE-SG": {"name": "ce", "defensive": False},
        "CE-GM": {"name": "ce", "defensive": False, "fitter": mixture},
        "SIS-GM": {"name": "sis", "kernel": {"name": "independent", "defensive": False}},
    }
    label = f"{name}, {samples}" + (f", K={components}" if components else "")
    return methods[name] | {"samples": samples, "label": label}


def _published(row: Iterable[float | None]) -> dict[str, float]:
    figures = {name: x for name, x in zip(_FIGURES, row, strict=False) if x is not None}
    return figures | {name: figures[name] / 1000 for name in figures.keys() & {"mean"}}


def _table(problem: Any, printed: dict[str, dict[int, _Row]]) -> list[Experiment]:
    return [
        Experiment(problem, _method(name, samples), _published(row))
        for name, rows in printed.items()
        for samples, row in rows.items()
    ]


def geyer2019() -> Paper:
    """Cross entropy with one Gaussian or a mixture, beside SIS."""
    return Paper(
        citation="Geyer, Papaioannou and Straub, Structural Safety 76 (2019), 15–27",
        tables={
            "Table 1": _table("concave", _TABLE_1),
            "Table 2": [
                Experiment("concave", _method("CE-GM", 1000, count), _published(row))
                for count, row in _TABLE_2.items()
            ],
            "Table 3": _table("linear-convex", _TABLE_3),
            "Figures 3 and 4": _table("four-branch", _FOUR_BRANCH),
            "Section 6.3": _table("linear", _LINEAR),
            "Figures 6 and 7": [
                Experiment({"name": "linear", "dim": dim}, _method(name, 8000))
                for dim in (5, 10, 20, 50)
                for name in _LINEAR
            ],
        },
        notes=[
            "Rows are labelled by method and samples per level. SG is one Gaussian and GM a "
            "mixture. All run without the defensive share, as in the paper.",
            "Of the paper's figures, only the values that its text gives are shown. In Section 6.3 "
            "the evaluations are its levels times the samples per level.",
        ],
    )
