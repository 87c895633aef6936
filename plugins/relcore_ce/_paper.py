"""The experiments of Geyer, Papaioannou and Straub (2019), with the figures that they print."""

from __future__ import annotations

import math
from typing import Any

from relcore import CurvePlot, Experiment, Paper, SamplePlot

_FIGURES = ("mean", "empirical_cov", "steps", "evaluations", "components")

# Per method and samples per level: the mean times 1000, CoV, levels, evaluations, components.
_Row = tuple[float, ...]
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
    name: {250: (), 500: (), 1000: printed, 2000: (), 4000: (), 8000: ()}
    for name, printed in {
        "CE-SG": (2.17, 0.21),
        "CE-GM": (1.45, 0.30),
        "SIS-GM": (1.82, 0.16),
    }.items()
}
_LINEAR: dict[str, dict[int, _Row]] = {
    name: {1000: few, 2000: (), 4000: (), 8000: many}
    for name, (few, many) in {
        "CE-SG": ((0.152, 1.53, 16.89, 16890), (0.226, 0.10, 5.67, 45360)),
        "CE-GM": ((0.0064, 1.44, 36.43, 36430, 2.33), (0.201, 0.31, 5.58, 44640)),
        "SIS-GM": ((0.160, 0.54, 5.17, 5170, 3.27), (0.228, 0.04, 5.00, 40000)),
    }.items()
}
# The paper's own, times 1000.
_REFERENCES = {"concave": 3.01, "four-branch": 2.22, "linear": 0.233, "linear-convex": 4.90}
_COSTLY_REPEATS = 100

_Curves = dict[str, list[Experiment]]


def _method(name: str, samples: int, components: int | None = None) -> dict[str, Any]:
    single = {"name": "gaussian", "as_published": True}
    mixture = {"name": "gaussian-mixture", "components": components, "as_published": True}
    kernel = {"name": "independent", "defensive": False, "fitter": mixture}
    methods: dict[str, dict[str, Any]] = {
        "CE-SG": {"name": "ce", "defensive": False, "fitter": single},
        "CE-GM": {"name": "ce", "defensive": False, "fitter": mixture},
        "SIS-GM": {"name": "sis", "as_published": True, "kernel": kernel},
    }
    label = f"{name}, {samples}" + (f", K={components}" if components else "")
    return methods[name] | {"samples": samples, "label": label}


def _published(problem: str, row: _Row) -> dict[str, float]:
    if not row:
        return {}
    ratio, cov = row[0] / _REFERENCES[problem], row[1]
    error = round(math.hypot(ratio - 1, ratio * cov), 2)  # Eq. 52
    return dict(zip(_FIGURES, (row[0] / 1000, *row[1:]), strict=False)) | {"relative_rmse": error}


def _curves(problem: str, printed: dict[str, dict[int, _Row]]) -> _Curves:
    return {
        name: [
            Experiment(problem, _method(name, samples), _published(problem, row))
            for samples, row in rows.items()
        ]
        for name, rows in printed.items()
    }


def _rows(curves: _Curves) -> list[Experiment]:
    return [row for curve in curves.values() for row in curve]


def _by_components() -> list[Experiment]:
    return [
        Experiment(
            "concave",
            _method("CE-GM", 1000, count),
            _published("concave", row),
            beside={
                "default": {
                    "name": "ce",
                    "fitter": {"name": "gaussian-mixture", "components": count},
                }
            },
        )
        for count, row in _TABLE_2.items()
    ]


def _by_dimension(plane: _Curves) -> _Curves:
    def row(name: str, dim: int) -> Experiment:
        problem = {"name": "linear", "dim": dim}
        return Experiment(problem, _method(name, 8000), max_repeats=_COSTLY_REPEATS)

    return {name: [plane[name][-1], *(row(name, d) for d in (5, 10, 20, 50))] for name in plane}


def _states(level: Any) -> Any:
    """Those of the chains of SIS, and not their candidates."""
    return level.population.points


def _samples(problem: str) -> list[SamplePlot]:
    return [
        SamplePlot(problem, title="(a) The optimal density"),
        *(
            SamplePlot(
                problem,
                _method(name, 1000),
                points=_states if name == "SIS-GM" else None,
                title=f"({letter}) {name}",
            )
            for letter, name in zip("bcd", _LINEAR, strict=True)
        ),
    ]


def geyer2019() -> Paper:
    """Cross entropy with one Gaussian or a mixture, beside SIS."""
    examples = {
        "concave": _curves("concave", _TABLE_1),
        "four-branch": _curves("four-branch", _FOUR_BRANCH),
        "linear": _curves("linear", _LINEAR),
        "linear-convex": _curves("linear-convex", _TABLE_3),
    }
    series, dimensions = examples["four-branch"], _by_dimension(examples["linear"])
    single = _method("CE-SG", 1000)
    return Paper(
        citation="Geyer, Papaioannou and Straub, Structural Safety 76 (2019), 15–27",
        tables={
            "Table 1": _rows(examples["concave"]),
            "Table 2": _by_components(),
            "Section 6.2": _rows(series),
            "Section 6.3": _rows(examples["linear"]),
            "Figures 6 and 7": [
                row for rows in zip(*dimensions.values(), strict=True) for row in rows
            ],
            "Table 3": _rows(examples["linear-convex"]),
        },
        figures={
            "Figure 1": [SamplePlot("concave", title="The optimal density")],
            "Figure 2": _samples("four-branch"),
            "Figures 3 and 4": [
                CurvePlot(series, x="samples", y=y, log="x") for y in ("mean", "empirical_cov")
            ],
            "Figure 5": [
                SamplePlot(
                    "linear", single, steps="all", run="shortest", title="(a) The shortest run"
                ),
                SamplePlot(
                    "linear", single, steps="all", run="longest", title="(b) The longest run"
                ),
            ],
            "Figures 6 and 7": [
                CurvePlot(dimensions, x="dim", y="mean"),
                CurvePlot(dimensions, x="dim", y="empirical_cov", log="y"),
            ],
            "Figure 8": _samples("linear-convex"),
            "Figure 9": [
                CurvePlot(
                    curves, x="evaluations", y="relative_rmse", log="xy", title=f"({x}) {name}"
                )
                for x, (name, curves) in zip("abcd", examples.items(), strict=True)
            ],
        },
        order=[
            *("Table 1", "Figure 1", "Table 2", "Figure 2", "Section 6.2", "Figures 3 and 4"),
            *("Section 6.3", "Figure 5", "Figures 6 and 7", "Figure 8", "Table 3", "Figure 9"),
        ],
        notes=[
            "Rows are labelled by method and samples per level. SG is one Gaussian, GM a mixture, "
            "and K a fixed number of components. All run the paper's algorithms, without relcore's "
            "improvements; the default columns of Table 2 have those.",
            "The paper does not give DBSCAN's settings, EM's tolerance, the cap on the levels or "
            "SIS's target CoV. The rows with a mixture depend on relcore's choices for them.",
            "In Section 6.3, CE-GM with 1,000 points gives 20 times the printed 0.64e-5. That is "
            "unexplained, and no number of components or setting of the fit comes near it. It may "
            "be a misprint of 0.64e-4.",
            "Of the paper's figures, only the values that its text gives are shown, and the sample "
            "sizes and dimensions between those are relcore's choice. A published RMSE is Eq. 52 "
            "of the printed mean and CoV. In Section 6.3 the published evaluations are the levels "
            "times the samples per level. Figure 9 (b) has no published marks, since the paper "
            "prints no costs for it.",
        ],
    )
