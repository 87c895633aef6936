"""Running a paper's experiments, and our figures beside the published ones."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from numbers import Real
from typing import Any

import attrs

from relcore._base.errors import PluginError
from relcore._base.surroundings import own_errors
from relcore._reporting.table import Table, number
from relcore._studies import cells
from relcore._studies.cells import Contender, Subject
from relcore._studies.compare import run_study
from relcore._studies.papers.paper import CurvePlot, Experiment, Paper, SamplePlot, titles_of
from relcore._studies.summary import Summary

_HEADINGS = {
    "empirical_cov": "CoV",
    "reported_cov": "own CoV",
    "relative_rmse": "RMSE",
    "relative_bias": "bias",
    "coverage": "cover",
    "gradient_evaluations": "gradients",
}
_FORMATS = {
    "mean": ".2e",
    "variance": ".2e",
    "evaluations": ",.0f",
    "gradient_evaluations": ",.0f",
    "relative_bias": "+.1%",
    "coverage": ".0%",
    "flagged": ".0%",
}
_FIRST = ("mean", "empirical_cov", "evaluations")
_LAST = ("relative_bias", "coverage", "flagged")
_BESIDE = ("empirical_cov", "evaluations", *_LAST)


def heading(name: str) -> str:
    return _HEADINGS.get(name, name.replace("_", " "))


def one_subject(problem: Any) -> Subject:
    found = list(cells.subjects(problem))
    if len(found) != 1:
        raise PluginError(f"A paper's entry takes one problem, not a sweep: {problem!r:.80}.")
    return found[0]


def one_contender(method: Any) -> Contender:
    found = list(cells.contenders(method, {}))
    if len(found) != 1:
        raise PluginError(f"A paper's entry takes one method, not a sweep: {method!r:.80}.")
    return found[0]


@attrs.frozen(eq=False)
class Row:
    """An experiment with what came of it."""

    experiment: Experiment
    options: Mapping[str, Any]
    """Those of the problem and the method."""

    cell: Summary
    beside: Mapping[str, Summary]

    def ours(self, name: str) -> float:
        return _measured(self.cell, name)

    def published(self, name: str) -> float:
        return self.experiment.published.get(name, math.nan)

    def option(self, name: str) -> float:
        """NaN unless it is a number. A part's option is named as in "kernel.rho"."""
        value: Any = self.options
        for key in name.split("."):
            value = value.get(key) if isinstance(value, Mapping) else None
        return float(value) if isinstance(value, Real) else math.nan


def _measured(cell: Summary, name: str) -> float:
    if name == "variance":
        return (cell.empirical_cov * cell.mean) ** 2
    value = getattr(cell, name, None)
    return float(value) if isinstance(value, Real) else cell.figures.get(name, math.nan)


@attrs.frozen(eq=False)
class Reproduction:
    """A paper whose experiments have been run."""

    paper: Paper
    repeats: int
    seed: int
    versions: Sequence[Mapping[str, str]]
    rows: Sequence[Row]
    methods: Sequence[Contender]

    def row(self, experiment: Experiment) -> Row:
        return next(row for row in self.rows if row.experiment is experiment)

    @property
    def legend(self) -> str:
        return (
            f"{self.repeats:,} runs a row, seed {self.seed}. Published figures are in parentheses."
        )

    def tables(self) -> dict[str, Table]:
        """The paper's tables, then under each figure's title the points that none of them has."""
        tables = {title: self._table(rows, ()) for title, rows in self.paper.tables.items()}
        shown = [experiment for rows in self.paper.tables.values() for experiment in rows]
        for title, panels in self.paper.figures.items():
            start = len(shown)
            for experiment in _plotted(panels):
                shown += [experiment] * (experiment not in shown)
            if shown[start:]:
                names = [panel.y for panel in panels if isinstance(panel, CurvePlot)]
                key = f"{title}, continued" if title in tables else title
                tables[key] = self._table(shown[start:], names)
        keys = (key for title in titles_of(self.paper) for key in (title, f"{title}, continued"))
        return {key: tables[key] for key in keys if key in tables}

    def _table(self, experiments: Sequence[Experiment], plotted: Sequence[str]) -> Table:
        rows = [self.row(experiment) for experiment in experiments]
        asked = [name for experiment in experiments for name in experiment.published]
        asked = [*(asked or ["reported_cov", "relative_rmse"]), *plotted]
        names = [*dict.fromkeys(name for name in (*_FIRST, *asked) if name not in _LAST), *_LAST]
        others = dict.fromkeys(label for row in rows for label in row.beside)
        beside = [(label, name) for label in others for name in _BESIDE]
        lines = [
            [
                row.cell.problem,
                row.cell.method,
                *(_both(row, name) for name in names),
                *(_shown(row.beside.get(label), name) for label, name in beside),
            ]
            for row in rows
        ]
        headings = [*map(heading, names), *(f"{label} {heading(name)}" for label, name in beside)]
        return Table(["problem", "method", *headings], lines, 2, self._remarks(rows))

    def _remarks(self, rows: Sequence[Row]) -> list[str]:
        remarks = []
        for cell in (cell for row in rows for cell in (row.cell, *row.beside.values())):
            which = f"{cell.method} on {cell.problem}"
            if cell.errors:
                remarks.append(f"{which}: {cell.errors} runs raised, first {cell.first_error}")
            if cell.runs < self.repeats:
                remarks.append(f"{which}: the runs are capped at {cell.runs:,}.")
        return list(dict.fromkeys(remarks))


def _shown(cell: Summary | None, name: str) -> str:
    return number(math.nan if cell is None else _measured(cell, name), _FORMATS.get(name))


def _both(row: Row, name: str) -> str:
    ours, theirs = _shown(row.cell, name), row.published(name)
    form = _FORMATS.get(name, ",.0f" if abs(theirs) >= 1000 else "g")
    return ours if math.isnan(theirs) else f"{ours} ({format(theirs, form)})"


def _plotted(panels: Iterable[CurvePlot | SamplePlot]) -> list[Experiment]:
    plots = (panel for panel in panels if isinstance(panel, CurvePlot))
    return [experiment for plot in plots for curve in plot.curves.values() for experiment in curve]


@own_errors()
def reproduce(
    paper: Paper,
    repeats: int,
    seed: int,
    workers: int = 1,
    executor: Executor | None = None,
    store: str | os.PathLike[str] | None = None,
) -> Reproduction:
    """Run the experiments of the tables and figures. One that stands twice is run once."""
    panels = [panel for figure in paper.figures.values() for panel in figure]
    listed = [*(row for rows in paper.tables.values() for row in rows), *_plotted(panels)]
    # Every entry is checked before anything runs.
    for panel in panels:
        if isinstance(panel, SamplePlot):
            _check(panel)
    groups: dict[int, list[tuple[Experiment, Subject, list[Contender]]]] = {}
    for experiment in {id(experiment): experiment for experiment in listed}.values():
        rivals = [one_contender(m) for m in (experiment.method, *experiment.beside.values())]
        count = min(repeats, experiment.max_repeats or repeats)
        groups.setdefault(count, []).append((experiment, one_subject(experiment.problem), rivals))

    rows: list[Row] = []
    versions: list[Mapping[str, str]] = []
    for count, group in sorted(groups.items()):
        pairs = [(subject, rival) for _, subject, rivals in group for rival in rivals]
        study = run_study(pairs, count, seed, workers, executor, store)
        versions += [found for found in study.versions if found not in versions]
        summaries = iter(study.cells)
        for experiment, subject, rivals in group:
            given = experiment.problem if isinstance(experiment.problem, Mapping) else {}
            options = {**rivals[0].settings, "dim": subject.problem.dimension, **given}
            cell = next(summaries)
            beside = {label: next(summaries) for label in experiment.beside}
            rows.append(Row(experiment, options, cell, beside))
    methods = [rival for group in groups.values() for *_, rivals in group for rival in rivals]
    return Reproduction(paper, repeats, seed, versions, rows, methods)


def _check(panel: SamplePlot) -> None:
    subject = one_subject(panel.problem)
    if subject.problem.dimension != 2:
        raise PluginError(
            f"A SamplePlot needs a problem of two random inputs, and {subject.label!r} has "
            f"{subject.problem.dimension}."
        )
    if panel.method is not None:
        one_contender(panel.method)
