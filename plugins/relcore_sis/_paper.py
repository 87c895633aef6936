"""The experiments of Papaioannou, Papadimitriou and Straub, with the CoVs that they print."""

from __future__ import annotations

from typing import Any

from relcore import CurvePlot, Experiment, Paper, SamplePlot

_CONDITIONAL = {"name": "conditional", "rho": 0.8}
_SIS = {"name": "sis", "as_published": True}

# Per samples per level, in the order of `_methods`.
_TABLE_1 = {
    500: (0.27, 0.37, 0.27, 0.25),
    1000: (0.19, 0.29, 0.19, 0.16),
    2000: (0.14, 0.19, 0.13, 0.11),
}
_TABLE_2 = {
    500: (0.30, 0.53, 0.28, 0.23),
    1000: (0.23, 0.49, 0.21, 0.17),
    2000: (0.16, 0.25, 0.14, 0.11),
}


def _methods(samples: int) -> list[dict[str, Any]]:
    settings: dict[str, dict[str, Any]] = {
        "subset": {"name": "subset", "audit": False},
        "SIS, chains of 1": _SIS | {"chains": samples},
        "SIS, chains of 10": _SIS,
        "SIS, burn-in 5": _SIS | {"burn_in": 5},
    }
    return [
        options | {"samples": samples, "kernel": _CONDITIONAL, "label": f"{label}, {samples}"}
        for label, options in settings.items()
    ]


def _table(problem: str, printed: dict[int, tuple[float, float, float, float]]) -> list[Experiment]:
    return [
        Experiment(problem, method, {"empirical_cov": cov})
        for samples, covs in printed.items()
        for method, cov in zip(_methods(samples), covs, strict=True)
    ]


def _states(level: Any) -> Any:
    """The chains' states, and not their candidates."""
    return level.population.points


def papaioannou_sis() -> Paper:
    """SIS with conditional sampling, beside subset simulation."""
    kernels = {"conditional": _CONDITIONAL, "random walk": {"name": "random-walk", "scale": 1}}
    methods = {
        label: _SIS | {"samples": 1000, "kernel": kernel, "label": f"SIS, {label}"}
        for label, kernel in kernels.items()
    }
    by_dimension = {
        label: [Experiment({"name": "linear", "dim": dim}, method) for dim in (2, 10, 20, 50, 100)]
        for label, method in methods.items()
    }
    sis = methods["conditional"]
    return Paper(
        citation=(
            "Papaioannou, Papadimitriou and Straub, Sequential importance sampling for structural "
            "reliability (conference version)"
        ),
        tables={"Table 1": _table("convex", _TABLE_1), "Table 2": _table("four-branch", _TABLE_2)},
        figures={
            "Figure 1": [
                SamplePlot("convex", sis, steps="all", points=_states, title="The levels' samples")
            ],
            "Figure 2": [
                SamplePlot("four-branch", title="(a) The optimal density"),
                SamplePlot("four-branch", sis, points=_states, title="(b) SIS"),
            ],
            "Figure 3": [CurvePlot(by_dimension, x="dim", y="empirical_cov")],
        },
        order=["Figure 1", "Table 1", "Figure 2", "Table 2", "Figure 3"],
        notes=[
            "Rows end with the samples per level. The paper prints only CoVs, and none for Figure "
            "3. Its Eqs. 22 and 23 are misprinted; these are the problems that have its "
            "probabilities.",
            "With chains of ten, the CoV is 1.2 to 1.5 times the printed one. That is unexplained: "
            "a separate implementation agrees with ours, and no other ρ, way of resampling or rule "
            "for stopping closes the gap at the paper's cost.",
            "The paper's Figure 1 illustrates the sequence of densities, and names no problem. "
            "Here it shows each level's chain states on the problem of Table 1.",
        ],
    )
