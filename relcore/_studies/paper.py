"""A paper's experiments, and our figures beside the published ones."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from typing import Any

import attrs

from relcore._reporting.table import Table, number
from relcore._studies import cells
from relcore._studies.compare import run_study
from relcore._studies.summary import Summary


@attrs.frozen
class Experiment:
    """One row of a paper's table, or one point of its figure."""

    problem: Any
    """One problem, in any form that `compare` takes."""

    method: Any
    """One method, in any form that `compare` takes."""

    published: Mapping[str, float] = attrs.field(factory=dict)
    """Printed figures, by the name of a study's column or of one of the method's own figures."""


@attrs.frozen(kw_only=True)
class Paper:
    """What `relcore reproduce` runs."""

    citation: str
    tables: Mapping[str, Sequence[Experiment]]
    """The experiments, under the title of each table or figure."""

    repeats: int = 500
    notes: Sequence[str] = ()
    """Where the set-up departs from the paper, and what cannot be matched."""


_HEADINGS = {"empirical_cov": "CoV", "reported_cov": "own CoV", "relative_rmse": "RMSE"}
_FORMATS = {"mean": ".2e", "evaluations": ",.0f", "gradient_evaluations": ",.0f"}


def reproduce(
    paper: Paper,
    repeats: int,
    seed: int,
    workers: int,
    executor: Executor | None,
    store: str | os.PathLike[str] | None,
) -> dict[str, Table]:
    """Run all the experiments as one study, and lay out each table."""
    pairs = []
    for experiment in (row for rows in paper.tables.values() for row in rows):
        (subject,), (rival,) = (
            cells.subjects(experiment.problem),
            cells.contenders(experiment.method, {}),
        )
        pairs.append((subject, rival))
    summaries = iter(run_study(pairs, repeats, seed, workers, executor, store).cells)
    return {
        title: _table(rows, [next(summaries) for _ in rows]) for title, rows in paper.tables.items()
    }


def _table(experiments: Sequence[Experiment], summaries: Sequence[Summary]) -> Table:
    published = [name for experiment in experiments for name in experiment.published]
    names = list(dict.fromkeys(["mean", "empirical_cov", "evaluations", *published]))
    names += [] if published else ["reported_cov", "relative_rmse"]

    def both(name: str, experiment: Experiment, cell: Summary) -> str:
        ours = getattr(cell, name, cell.figures.get(name, math.nan))
        theirs = experiment.published.get(name)
        shown = number(ours, _FORMATS.get(name))
        return shown if theirs is None else f"{shown} ({format(theirs, _FORMATS.get(name, 'g'))})"

    rows = [
        [
            cell.problem,
            cell.method,
            *(both(name, experiment, cell) for name in names),
            number(cell.relative_bias, "+.1%"),
            number(cell.coverage, ".0%"),
            number(cell.flagged, ".0%"),
        ]
        for experiment, cell in zip(experiments, summaries, strict=True)
    ]
    headings = [_HEADINGS.get(name, name.replace("_", " ")) for name in names]
    notes = [
        f"{c.method}: {c.errors} runs raised, first {c.first_error}" for c in summaries if c.errors
    ]
    return Table(["problem", "method", *headings, "bias", "cover", "flagged"], rows, 2, notes)
