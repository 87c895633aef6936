"""The experiment of Torii et al., with the figures that they print."""

from __future__ import annotations

from typing import Any

from relcore import Experiment, Paper


def _row(label: str, method: dict[str, Any], mean: float, cov: float) -> Experiment:
    printed = {"mean": mean, "empirical_cov": cov, "evaluations": 2000}
    return Experiment("convex", method | {"label": label}, printed)


def torii_pmc() -> Paper:
    """PMC and DM-PMC, beside subset simulation and SIS."""
    sis = {"name": "sis", "samples": 500, "kernel": "independent"}
    large = {"name": "sis", "samples": 2000, "kernel": "independent"}
    return Paper(
        citation=(
            "Torii, Lopez, Miguel, Kroetz, Gomes and Beck, Adaptive importance sampling for "
            "reliability analysis"
        ),
        tables={
            "Table 1": [
                _row("PMC", {"name": "pmc"}, 4.177e-3, 0.082),
                _row("DM-PMC", {"name": "dm-pmc"}, 4.182e-3, 0.067),
                _row("subset, 714", {"name": "subset", "samples": 714}, 4.26e-3, 0.13),
                _row("SIS-I, 500", sis | {"chains": 500}, 4.13e-3, 0.07),
                _row("SIS-II, 500", sis, 4.20e-3, 0.06),
            ],
            "Variants": [
                Experiment("convex", method)
                for method in (
                    {"name": "dm-pmc", "include_initial": False},
                    {"name": "subset", "label": "subset, 2000"},
                    large | {"chains": 2000, "label": "SIS-I, 2000"},
                    large | {"label": "SIS-II, 2000"},
                )
            ],
        },
        notes=[
            "The paper takes its subset and SIS rows from another paper, and gives 2,000 as the "
            "total sample size of all. Table 1 here holds every method to about that total; the "
            "labels end with the samples per level. The variants include 2,000 per level."
        ],
    )
