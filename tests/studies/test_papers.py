"""Every bundled paper runs, on a small budget."""

import attrs
import pytest

import relcore as rc
from relcore._plugins.registry import build, registry
from relcore._studies.papers.paper import excerpt, titles_of
from relcore._studies.papers.reproduction import reproduce
from relcore._studies.papers.snapshot import snapshot


def capped(method):
    return (method if isinstance(method, dict) else {"name": method}) | {"max_evaluations": 300}


def ends(experiments):
    """The first and the last, cheaply."""
    return [
        attrs.evolve(
            row,
            method=capped(row.method),
            beside={label: capped(method) for label, method in row.beside.items()},
        )
        for row in (experiments[0], experiments[-1])
    ]


@pytest.mark.parametrize("name", [entry.name for entry in registry().of_kind("paper")])
def test_a_paper_runs(name):
    paper = build("paper", name, {})
    tables = {title: ends(rows) for title, rows in paper.tables.items()}
    for title, panels in paper.figures.items():
        plots = [panel for panel in panels if isinstance(panel, rc.CurvePlot)]
        if rows := [row for plot in plots for curve in plot.curves.values() for row in curve]:
            tables[title] = ends(rows)
    drawn = {
        title: samples
        for title, panels in paper.figures.items()
        if (samples := [panel for panel in panels if isinstance(panel, rc.SamplePlot)])
    }
    done = reproduce(attrs.evolve(paper, tables=tables, figures=drawn), 1, 0)
    assert set(done.tables()) == set(tables)
    assert not any("raised" in table.text() for table in done.tables().values())


def test_a_figure_of_sis_shows_the_chains_states():
    panel = build("paper", "papaioannou-sis", {}).figures["Figure 2"][1]
    (points,) = snapshot(panel, 1, 0).samples.values()
    assert len(points) == 1000
    assert (rc.benchmark("four-branch").limit_state(points) <= 0).mean() > 0.5


@pytest.mark.parametrize(
    ("asked", "found"),
    [
        (["figure 7", "TABLE 2"], ["Table 2", "Figures 6 and 7"]),
        (["Table 3", "fig. 1"], ["Figure 1", "Table 3"]),
        (["Section 6.3"], ["Section 6.3"]),
    ],
)
def test_parts_of_a_paper_come_in_its_order(asked, found):
    assert titles_of(excerpt(build("paper", "geyer2019", {}), asked)) == found


def test_the_command_makes_one_table_alone(cli):
    done = cli("reproduce", "torii-pmc", "--only", "Table 1", "--repeats", 2)
    assert "DM-PMC" in done.stdout
    assert "2,000 samples per level" not in done.stdout
    assert "SU2" in cli("reproduce", "chiron2023", "--only", "Figure 12").stderr
    assert "Valid: Table 1" in cli("reproduce", "torii-pmc", "--only", "Table 2").stderr
