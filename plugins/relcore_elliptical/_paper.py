"""The experiments of Chiron, Genest, Morio and Dubreuil (2023), with their printed figures."""

from __future__ import annotations

from typing import Any

import numpy as np

import relcore
from relcore import CurvePlot, Experiment, Paper, SamplePlot
from relcore.protocols import Points, Values
from relcore_elliptical._regions import Candidate
from relcore_elliptical._vm import VarianceMinimisation, portfolio_by_factors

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

# Section 3.1, by dimension: the converged κ, and the evaluations outside the searches in Table 1.
_KAPPA = {200: 79, 300: 94, 400: 107}
_SAMPLED = {200: 14486, 300: 12174, 400: 11308}
# What the text says of Figure 10 (c), by dimension and κ₀.
_REGIONS = {(200, 120): 4.002, (200, 150): 4.002, (300, 50): 4, (300, 150): 4, (400, 50): 3.964}
_FIRST_KAPPAS = (50, 70, 90, 110, 120, 150)

# Section 2.6: the representative points, in the order found, and the slope of g at each.
_BRANCHES = [
    ((-2.12, -2.12), 1.0),
    ((2.12, 2.12), 1.0),
    ((2.47, -2.47), 2**0.5),
    ((-2.47, 2.47), 2**0.5),
]

_FEW_RUNS = 10


def _method(kappa: int, label: str = "elliptical-mis", **options: Any) -> dict[str, Any]:
    return {
        "name": "elliptical-mis",
        "as_published": True,
        "kappa0": kappa,
        "label": label,
    } | options


def _problem(name: str, dim: int) -> dict[str, Any]:
    return {"name": name, "dim": dim, "label": f"{name}, d={dim}"}


def _mis(problem: Any, first: int, printed: tuple[float, ...], **more: float) -> Experiment:
    published = dict(zip(_OURS, printed, strict=False)) | more
    return Experiment(problem, _method(first), published, beside={"default": "elliptical-mis"})


def _rivals(
    problem: Any, ice: dict[str, Any], subset_samples: int, printed: tuple[tuple[float, ...], ...]
) -> list[Experiment]:
    by_ice, by_subset = (dict(zip(_OTHERS, row, strict=True)) for row in printed)
    # The paper allows ten iterations.
    ice |= {"name": "ice", "defensive": False, "max_evaluations": 11 * ice["samples"]}
    costly = by_ice["evaluations"] > 100_000
    return [
        Experiment(
            problem, ice | {"label": "ice"}, by_ice, max_repeats=_FEW_RUNS if costly else None
        ),
        Experiment(
            problem,
            {"name": "subset", "samples": subset_samples, "audit": False, "label": "subset"},
            by_subset,
        ),
    ]


def _ice(samples: int, weight_cov: float, regions: int) -> dict[str, Any]:
    fitter = {"name": "vmfn-mixture", "components": regions}
    return {"samples": samples, "weight_cov": weight_cov, "fitter": fitter}


def _table_1() -> list[Experiment]:
    rows = []
    for dim, (kappa, ours, *others) in _TABLE_1.items():
        problem = _problem("four-planes", dim)
        rows.append(_mis(problem, kappa, ours, kappa=_KAPPA[dim]))
        rows += _rivals(problem, _ice(45_000, 10, 4), 14_000, tuple(others))
    return rows


def _table_2() -> list[Experiment]:
    rows = []
    for dim, (kappa, ours, *others) in _TABLE_2.items():
        problem = _problem("duffing-coarse", dim)
        rows.append(_mis(problem, kappa, ours))
        rows += _rivals(problem, _ice(20 * dim, 2, 2), 10_000, tuple(others))
    return rows


def _table_3() -> list[Experiment]:
    def printed(*figures: float) -> dict[str, float]:
        return dict(zip(_OURS, figures, strict=False))

    return [
        _mis("portfolio", 80, (8.12e-3, 0.084, 0.084, 8806, 1119, 1)),
        Experiment(
            "portfolio",
            _method(80, "elliptical-mis, N=13000", samples=13_000),
            printed(8.15e-3, 0.039, 0.037, 51598, 1108, 1),
        ),
        Experiment(
            portfolio_by_factors(),
            {"name": VarianceMinimisation(), "label": "VM"},
            {"mean": 8.14e-3, "empirical_cov": 0.005, "evaluations": 55_000},
        ),
        Experiment(
            "portfolio",
            {"name": "monte-carlo", "samples": 10**6, "label": "MC"},
            {"mean": 8.12e-3, "reported_cov": 0.011, "evaluations": 10**6},
            max_repeats=_FEW_RUNS // 2,
        ),
    ]


def _figure_10() -> list[CurvePlot | SamplePlot]:
    def point(dim: int, kappa: int) -> Experiment:
        printed = {"regions": _REGIONS[dim, kappa]} if (dim, kappa) in _REGIONS else {}
        tabled, (mean, cov, *_), *_ = _TABLE_1[dim]
        if kappa == tabled:
            variance = (cov * mean) ** 2
            printed = {"mean": mean, "samples": _SAMPLED[dim], "regions": 4, "variance": variance}
        method = _method(kappa, f"κ₀={kappa}", slsqp=False)
        return Experiment(_problem("four-planes", dim), method, printed)

    curves = {f"d = {dim}": [point(dim, kappa) for kappa in _FIRST_KAPPAS] for dim in _TABLE_1}
    return [
        CurvePlot(curves, x="kappa0", y="mean", title="(a) The estimate"),
        CurvePlot(curves, x="kappa0", y="samples", title="(b) Evaluations outside the searches"),
        CurvePlot(curves, x="kappa0", y="regions", title="(c) Failure regions found"),
        CurvePlot(curves, x="kappa0", y="variance", log="y", title="(d) The estimate's variance"),
    ]


def _bulged(count: int) -> SamplePlot:
    """The four-branch system, with a bulge on each of its first regions."""
    g = relcore.benchmark("four-branch").limit_state
    known = [
        Candidate(np.array(point), np.array(point) / np.hypot(*point), 0.0, slope, False, True)
        for point, slope in _BRANCHES[:count]
    ]

    def modified(x: Points) -> Values:
        values: Values = g(x) + sum(candidate.bulge(x)[0] for candidate in known)
        return values

    return SamplePlot(relcore.Problem(modified, 2), title=f"With {count} bulges")


def _region(number: int) -> SamplePlot:
    """The samples of one region, in the order in which the run has found them."""

    def points(state: Any) -> Points | None:
        if len(state.regions) < number:
            return None
        return np.vstack(
            [np.empty((0, 2)), *(x.failures for x in state.regions[number - 1].batches)]
        )

    return SamplePlot(
        "four-branch", _method(20), points=points, title=f"The failures in region {number}"
    )


def chiron2023() -> Paper:
    """Elliptical multiple importance sampling, beside iCE and subset simulation."""
    example = {"mean": 2.23e-3, "reported_cov": 0.013, "evaluations": 8476}
    return Paper(
        citation=(
            "Chiron, Genest, Morio and Dubreuil, Reliability Engineering and System Safety 235 "
            "(2023), 109238"
        ),
        tables={
            "Section 2.6": [
                _mis("four-branch", 20, (), **example, gradient_evaluations=330, regions=4)
            ],
            "Table 1": _table_1(),
            "Table 2": _table_2(),
            "Table 3": _table_3(),
        },
        figures={
            "Figure 5": [SamplePlot("four-branch", title="The four-branch system")],
            "Figure 6": [_region(1)],
            "Figure 7": [_region(2), _region(3)],
            "Figure 8": [_bulged(3)],
            "Figure 9": [_region(4), _bulged(4)],
            "Figure 10": _figure_10(),
        },
        omitted={
            "Figures 1 to 4": "They are sketches of the method, and hold no results.",
            "Table 4, and Figures 11 to 14": (
                "The airfoil needs the SU2 flow solver, and about 19,000 of its solutions."
            ),
        },
        order=[
            "Figure 5",
            "Figure 6",
            "Figure 7",
            "Figure 8",
            "Figure 9",
            "Section 2.6",
            "Figure 10",
        ],
        repeats=100,
        notes=[
            "The rows of elliptical-mis run it with as_published and the paper's κ₀; the columns "
            "headed default run it with no options. As in the paper, the searches use supplied "
            "gradients. Those are counted apart, while the searches' values of g count as "
            "evaluations. Kappa is the concentration of a run's last sample.",
            "The paper's two-dimensional figures are from one run, and the others from 500. Its "
            "Duffing figures belong to duffing-coarse.",
            "The paper does not give its samples per level for the other methods. Here subset has "
            "14,000 and 10,000, its totals over the levels. ice has 45,000 in Table 1 and 20 per "
            "dimension in Table 2, with the paper's numbers of components and of iterations, and "
            "its targets for the weights' CoV. VM, variance minimisation, is a reconstruction.",
            "Figure 10 searches with slsqp=False, which is quicker and finds the same points on "
            "these planes. Of its values, only those in the text and in Table 1 are shown.",
        ],
    )
