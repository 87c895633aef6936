"""A reproduced paper as one page."""

from __future__ import annotations

import json
from collections.abc import Sequence

from relcore._reporting.page import Part, Picture, page, versions_text
from relcore._reporting.table import Table, facts
from relcore._studies.papers.paper import CurvePlot, SamplePlot, titles_of
from relcore._studies.papers.plots import redraw
from relcore._studies.papers.reproduction import Reproduction

_COLUMNS = (
    "CoV is the scatter of the estimates over their mean, and own CoV is what the runs claimed. "
    "Bias and RMSE are relative to the reference. Cover is the share of runs whose 95% interval "
    "holds the reference. Flagged runs raised, did not converge, or warned."
)
_CAPTIONS = {
    CurvePlot: (
        "Filled marks are ours, with 95% bootstrap intervals where there are any. Hollow marks "
        "are the values that the paper prints."
    ),
    SamplePlot: (
        "In the plane of u₁ and u₂, standard normal space, the failure domain is shaded. Its "
        "contours are those of the optimal sampling density, and dots are the samples of one run."
    ),
}


def paper_page(done: Reproduction) -> str:
    paper = done.paper
    parts: list[tuple[str, Part]] = [("Notes", note) for note in paper.notes]
    if paper.omitted:
        parts.append(("Left out", facts(paper.omitted)))
    tables = done.tables()
    for title in titles_of(paper):
        if panels := paper.figures.get(title):
            parts.append((title, Picture(redraw(panels, done), _caption(panels))))
        parts += [(title, tables[key]) for key in (title, f"{title}, continued") if key in tables]
    methods = dict.fromkeys(
        (rival.label, json.dumps(rival.settings, ensure_ascii=False)) for rival in done.methods
    )
    if methods:
        parts.append(("Methods", Table(["", ""], list(methods), 2)))
    repeat = {"Seed": str(done.seed), "Runs a row": f"{done.repeats:,}"}
    repeat["Versions"] = "; ".join(map(versions_text, done.versions))
    parts.append(("To repeat it", facts(repeat)))

    sections: dict[str, list[Part]] = {}
    for title, part in parts:
        sections.setdefault(title, []).append(part)
    raised = sum(cell.errors for row in done.rows for cell in (row.cell, *row.beside.values()))
    warnings = [f"{raised:,} runs raised an error; the tables say which."] if raised else []
    return page(paper.citation, f"{done.legend} {_COLUMNS}", warnings, sections, wide=True)


def _caption(panels: Sequence[CurvePlot | SamplePlot]) -> str:
    return " ".join(
        text for kind, text in _CAPTIONS.items() if any(isinstance(p, kind) for p in panels)
    )
