"""The experiment of Torii et al., with the figures that they print."""

from __future__ import annotations

from typing import Any

from relcore import CurvePlot, Experiment, Paper, SamplePlot

_REFERENCE = 4.21e-3

_MIXTURE = {"name": "gaussian-mixture", "as_published": True}
_SIS = {
    "name": "sis",
    "as_published": True,
    "kernel": {"name": "independent", "defensive": False, "fitter": _MIXTURE},
}
_SUBSET = {"name": "subset", "audit": False, "kernel": {"name": "conditional", "rho": 0.8}}

# The mean, the CoV and the RMS error.
_TABLE_1 = {
    "PMC": (4.177e-3, 0.082, 3.46e-4),
    "DM-PMC": (4.182e-3, 0.067, 2.82e-4),
    "subset": (4.26e-3, 0.13, 5.56e-4),
    "SIS-I": (4.13e-3, 0.07, 3.00e-4),
    "SIS-II": (4.20e-3, 0.06, 2.52e-4),
}


def _printed(name: str) -> dict[str, float]:
    mean, cov, error = _TABLE_1[name]
    return {
        "mean": mean,
        "empirical_cov": cov,
        "evaluations": 2000,
        "relative_bias": mean / _REFERENCE - 1,
        "relative_rmse": round(error / _REFERENCE, 3),
    }


def _rivals(subset_samples: int, sis_samples: int) -> dict[str, Experiment]:
    methods: dict[str, dict[str, Any]] = {
        "subset": _SUBSET | {"samples": subset_samples},
        "SIS-I": _SIS | {"samples": sis_samples, "chains": sis_samples},
        "SIS-II": _SIS | {"samples": sis_samples},
    }
    return {
        name: Experiment(
            "convex", method | {"label": f"{name}, {method['samples']}"}, _printed(name)
        )
        for name, method in methods.items()
    }


def _resampled(state: Any) -> Any:
    """The last failures, each as often as its weight says."""
    if not (seeds := state.seeds):
        return None
    return seeds.points.repeat((len(seeds) * seeds.weights + 0.5).astype(int), axis=0)


def torii_pmc() -> Paper:
    """PMC and DM-PMC, beside subset simulation and SIS."""
    plain, mixture = (
        {"name": label.lower(), "as_published": True, "label": label} for label in ("PMC", "DM-PMC")
    )
    rows = {
        "PMC": Experiment("convex", plain, _printed("PMC")),
        "DM-PMC": Experiment("convex", mixture, _printed("DM-PMC"), beside={"default": "dm-pmc"}),
        **_rivals(714, 500),
    }
    per_level = _rivals(2000, 2000)
    bars = {label: [row] for label, row in (rows | per_level).items()}
    return Paper(
        citation=(
            "Torii, Lopez, Miguel, Kroetz, Gomes and Beck, Adaptive importance sampling for "
            "reliability analysis"
        ),
        tables={
            "Table 1": list(rows.values()),
            "Table 1, with 2,000 samples per level": list(per_level.values()),
        },
        figures={
            "Figure 1": [
                CurvePlot(bars, x=None, y="relative_rmse", title="(a) RMS error"),
                SamplePlot(
                    "convex", mixture, points=_resampled, title="(b) The last sample of DM-PMC"
                ),
            ]
        },
        notes=[
            "The paper takes its subset and SIS rows from another paper, and gives 2,000 as the "
            "total sample size of all. Table 1 here holds every method to about that total, and a "
            "second table reads it as the size of each level. The labels end with that size. SIS "
            "runs as published, with a Gaussian mixture as its proposal.",
            "The bias and the RMS error are divided by the reference. Figure 1 (a) has the second "
            "reading, which is the one that matches the paper. Nothing is left out.",
        ],
    )
