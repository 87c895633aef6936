import base64
import html
import os
import re
from xml.etree import ElementTree

import attrs
import numpy as np
import pytest

import relcore as rc
from relcore._plugins import registry as _registry
from relcore._studies.papers.plots import redraw
from relcore._studies.papers.reproduction import reproduce
from relcore._studies.papers.snapshot import snapshot

HOSTILE = "<script>$\\x{$ & \x1b"


def subset(samples):
    return {"name": "subset", "samples": samples}


ROWS = [
    rc.Experiment("convex", subset(n), {"empirical_cov": cov}, beside={"larger": subset(2 * n)})
    for n, cov in ((100, 0.5), (200, 0.25))
]


@pytest.fixture
def offer(monkeypatch):
    """Make `relcore reproduce mine` find this paper."""
    build = _registry.build

    def offer(**parts):
        paper = rc.Paper(**{"citation": "A test", "tables": {}, "repeats": 3} | parts)
        monkeypatch.setattr(
            _registry, "build", lambda *asked: paper if asked[1] == "mine" else build(*asked)
        )

    return offer


def test_the_page_keeps_every_text_as_text(cli, offer, tmp_path):
    row = attrs.evolve(ROWS[0], beside={HOSTILE: "form"}, published={HOSTILE: 1})
    panels = [
        rc.CurvePlot({HOSTILE: ROWS}, x="samples", y="empirical_cov", log="xy", title=HOSTILE),
        rc.CurvePlot({HOSTILE: ROWS}, x=None, y=HOSTILE, log="y"),
        rc.SamplePlot("convex", subset(100), steps="all", title=HOSTILE),
    ]
    offer(
        citation=HOSTILE,
        tables={HOSTILE: [row]},
        figures={f"Figure {HOSTILE}": panels},
        omitted={HOSTILE: f"Because {HOSTILE}"},
        notes=[HOSTILE],
    )
    done = cli("reproduce", "mine", "--out", tmp_path / "a" / "b")
    assert done.exit_code == 0
    assert "Left out: <script>" in done.stdout
    page = (tmp_path / "a" / "b" / "report.html").read_text("utf-8")
    assert "<script" not in page
    assert "\x1b" not in page + done.stdout
    assert "Because <script>" in html.unescape(page)
    assert "(0.25)" in page
    (picture,) = re.findall(r'src="data:image/svg\+xml;base64,([^"]*)"', page)
    texts = list(ElementTree.fromstring(base64.b64decode(picture)).itertext())
    assert texts.count("<script>$\\x{$ & \\x1b") >= 2


def test_a_curve_shows_our_values_and_the_published_ones():
    panel = rc.CurvePlot({"subset": ROWS}, x="samples", y="empirical_cov")
    paper = rc.Paper(citation="", tables={"Table 1": ROWS}, figures={"Figure 1": [panel]})
    done = reproduce(paper, 3, 7)
    study = rc.compare("convex", [subset(n) for n in (100, 200, 400)], repeats=3, rng=7)
    covs = [cell.empirical_cov for cell in study.cells]
    ours, theirs = redraw([panel], done).axes[0].lines
    assert ours.get_xydata().tolist() == [[100, covs[0]], [200, covs[1]]]
    assert theirs.get_xydata().tolist() == [[100, 0.5], [200, 0.25]]

    (table,) = done.tables().values()
    column = table.headings.index("larger CoV")
    assert [row[column] for row in table.rows] == [f"{cov:.3f}" for cov in covs[1:]]


def test_a_costly_row_is_capped_and_says_so():
    rows = [attrs.evolve(ROWS[0], max_repeats=2), ROWS[1]]
    done = reproduce(rc.Paper(citation="", tables={"Table 1": rows}), 3, 0)
    assert [done.row(row).cell.runs for row in rows] == [2, 3]
    assert "capped at 2" in done.tables()["Table 1"].text()


def test_a_snapshot_holds_the_samples_and_the_limit_state():
    plane = rc.Problem(lambda x: 2.3 - x[:, 0], 2)
    short, long = (
        snapshot(rc.SamplePlot(plane, subset(100), steps="all", run=run), 10, 0)
        for run in ("shortest", "longest")
    )
    assert len(short.samples) < len(long.samples)
    assert np.allclose(long.values, 2.3 - long.axis)
    (last,) = snapshot(rc.SamplePlot(plane, subset(100), run="longest"), 10, 0).samples.values()
    assert np.array_equal(last, long.samples[max(long.samples)])


def test_the_paths_hold_when_a_model_changes_the_working_folder(cli, offer, tmp_path, monkeypatch):
    def g(x):
        os.chdir(tmp_path / "away")
        return 1 - x[:, 0]

    (tmp_path / "away").mkdir()
    monkeypatch.chdir(tmp_path)
    row = rc.Experiment(rc.Problem(g, 1), subset(100))
    offer(tables={"Table 1": [row, attrs.evolve(row, max_repeats=1)]})
    assert cli("reproduce", "mine", "--out", "out", "--store", "runs.sqlite").exit_code == 0
    assert (tmp_path / "out" / "report.html").exists()
    assert rc.load_study(tmp_path / "runs.sqlite").cells[0].runs == 3
    assert list((tmp_path / "away").iterdir()) == []


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"tables": {"T": [rc.Experiment("convex", subset([100, 200]))]}}, "not a sweep"),
        ({"figures": {"F": [rc.SamplePlot("rp8")]}}, "two random inputs"),
        ({"figures": {"F": [rc.SamplePlot("convex", "subst")]}}, "Did you mean 'subset'"),
    ],
)
def test_mistakes_in_a_paper(cli, offer, parts, message):
    offer(**parts)
    done = cli("reproduce", "mine")
    assert done.exit_code
    assert message in done.stderr
