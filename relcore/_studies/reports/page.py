"""A study as one page."""

from __future__ import annotations

import json

from relcore._reporting.page import Part, Picture, page, versions_text
from relcore._reporting.table import Table, facts, number
from relcore._studies.reports.plots import plot_error, plot_profile, plot_spread
from relcore._studies.reports.table import Comparison, ranking_table, remarks, study_table
from relcore._studies.summary import settings_of

_COLUMNS = (
    "Cover is the share of runs whose 95% interval holds the reference, and width is that "
    "interval's, over the reference. Unans counts runs without an answer. Flagged runs raised, did "
    "not converge, or warned. Silent ones were not flagged, though their 99.7% interval misses."
)
_MUCH_SILENT = 0.02


def study_page(study: Comparison) -> str:
    problems = {cell.problem: number(cell.reference, ".4e") for cell in study.cells}
    methods = {
        cell.method: json.dumps(settings_of(cell), ensure_ascii=False) for cell in study.cells
    }
    warnings = remarks(study) + [
        f"{cell.method} on {cell.problem}: {cell.silently_wrong:.0%} of runs were wrong without "
        "a warning."
        for cell in study.cells
        if cell.silently_wrong > _MUCH_SILENT and cell.silently_wrong * cell.runs > 1.5
    ]
    repeat = {"Seed": str(study.seed), "Runs a cell": f"{study.repeats:,}"}
    sections: dict[str, list[Part]] = {
        "Results": [study_table(study, [_COLUMNS])],
        "Across the problems": _across(study) if len(problems) > 1 else [],
        "Error against cost": [
            Picture(plot_error(study.cells, study.gradient_cost), "With 95% bootstrap intervals.")
        ],
        "The estimates": [Picture(plot_spread(study.cells), "The whiskers span 95% of the runs.")],
        "Problems": [Table(["problem", "reference"], list(problems.items()), 1)],
        "Methods": [facts(methods)],
        "To repeat it": [
            facts(repeat | {"Versions": "; ".join(map(versions_text, study.versions))})
        ],
    }
    counts = f"Methods: {len(methods)}. Problems: {len(problems)}. Runs: "
    verdict = counts + f"{sum(cell.runs for cell in study.cells):,}."
    return page("Comparison of methods", verdict, warnings, sections, wide=True)


def _across(study: Comparison) -> list[Part]:
    profile = plot_profile(study.cells, study.gradient_cost)
    return [ranking_table(study), Picture(profile, "Performance profiles; higher is better.")]
