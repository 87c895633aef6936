"""A study's figures, and its table."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping

import attrs

from relcore._base.errors import InputError, unknown
from relcore._reporting.table import Table, number
from relcore._studies.reports.ranking import ranking
from relcore._studies.summary import Summary, description_of


@attrs.frozen(eq=False, repr=False)
class Comparison:
    """The figures of a `Study`, whose docstring describes the fields."""

    cells: tuple[Summary, ...]
    seed: int
    repeats: int
    versions: tuple[Mapping[str, str], ...]
    gradient_cost: float = 0.0


def _with_interval(cell: Summary, name: str) -> str:
    low, high = cell.intervals[name]
    interval = "" if math.isnan(low) else f" ({number(low)}–{number(high)})"
    return number(getattr(cell, name)) + interval


_COLUMNS: dict[str, Callable[[Summary], str]] = {
    "mean": lambda cell: number(cell.mean, ".3e"),
    "bias": lambda cell: number(cell.relative_bias, "+.1%"),
    "CoV": lambda cell: number(cell.empirical_cov),
    "own CoV": lambda cell: number(cell.reported_cov),
    "RMSE": lambda cell: number(cell.relative_rmse),
    "evals": lambda cell: number(cell.evaluations, ",.0f"),
    "equiv": lambda cell: number(cell.equivalent_evaluations, ",.0f"),
    "grads": lambda cell: number(cell.gradient_evaluations, ",.0f"),
    "steps": lambda cell: number(cell.steps, ".1f"),
    "rounds": lambda cell: number(cell.rounds, ",.1f"),
    "work": lambda cell: "*" * cell.best + _with_interval(cell, "work"),
    "cover": lambda cell: number(cell.coverage, ".0%"),
    "width": lambda cell: number(cell.interval_width),
    "flagged": lambda cell: number(cell.flagged, ".0%"),
    "silent": lambda cell: number(cell.silently_wrong, ".1%"),
    "unconv": lambda cell: str(cell.unconverged),
    "unans": lambda cell: str(cell.unanswered),
    "errors": lambda cell: str(cell.errors),
    "ms": lambda cell: number(1000 * cell.seconds),
}
_HEADINGS = {
    "relative_bias": "bias",
    "empirical_cov": "CoV",
    "reported_cov": "own CoV",
    "relative_rmse": "RMSE",
    "evaluations": "evals",
    "equivalent_evaluations": "equiv",
    "gradient_evaluations": "grads",
    "coverage": "cover",
    "interval_width": "width",
    "silently_wrong": "silent",
    "unconverged": "unconv",
    "unanswered": "unans",
    "seconds": "ms",
}
"""For a column that is asked for by its attribute."""


def _has_cheap_runs(study: Comparison) -> bool:
    return any(cell.equivalent_evaluations > cell.evaluations + 1e-9 for cell in study.cells)


def study_table(study: Comparison, notes: list[str], columns: Iterable[str] | None = None) -> Table:
    usual = [name for name in _COLUMNS if name != "equiv" or _has_cheap_runs(study)]
    chosen = [columns] if isinstance(columns, str) else usual if columns is None else list(columns)
    chosen = [_HEADINGS.get(name, name) for name in chosen if name not in ("problem", "method")]
    for name in (name for name in chosen if name not in _COLUMNS):
        raise InputError(unknown("column", name, _COLUMNS))
    rows = [
        [cell.problem, cell.method, *(_COLUMNS[name](cell) for name in chosen)]
        for cell in study.cells
    ]
    legend = (
        f"{study.repeats:,} runs a cell, seed {study.seed}. Bias and RMSE are relative. Work is "
        "RMSE squared times evaluations, with its 95% bootstrap interval; * marks the lowest, "
        "and those within noise of it."
    )
    return Table(["problem", "method", *chosen], rows, 2, [legend, *notes])


def ranking_table(study: Comparison) -> Table:
    shares = ("answered", "lowest", "near")
    rows = [
        [f"budget {x['budget']:,}" if x["budget"] else "", x["method"], number(x["ratio"])]
        + [f"{x[name]:.0%}" for name in shares]
        for x in ranking(study.cells, study.gradient_cost)
    ]
    legend = (
        "The ratio is a method's work over the lowest on each problem, as a geometric mean. The "
        "others are shares of the problems: where every run answered, where its work is the "
        "lowest, and where it is within three times that."
    )
    return Table(["", "method", "ratio", *shares], rows, 2, [legend])


def remarks(study: Comparison) -> list[str]:
    found = []
    for cell in study.cells:
        which = f"{cell.method} on {cell.problem}"
        if cell.errors:
            found.append(f"{which}: {cell.errors} runs raised, first {cell.first_error}")
        if cell.runs < study.repeats:
            found.append(f"{which}: only {cell.runs} runs have finished.")
    unchecked = {x.problem: None for x in study.cells if description_of(x).get("is_unchecked")}
    for problem in unchecked:
        found.append(
            f"An earlier release stored runs of {problem}, and no values to check its model by. "
            "If that has changed since, use a new store."
        )
    if _has_cheap_runs(study):
        found.append(
            "Work and budgets go by equiv: the evaluations, with cheap runs at their cost."
        )
    if study.gradient_cost:
        found.append(f"In work, a gradient costs {study.gradient_cost:g} evaluations.")
    elif any(cell.gradient_evaluations > 0 for cell in study.cells):
        found.append("Gradients count as free in work. Give them a price with gradient_cost.")
    if len(study.versions) > 1:
        found.append("The runs were made under different package versions.")
    return found
