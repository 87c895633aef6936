import csv
import io
import re
from html.parser import HTMLParser

import pytest
from markdown_it import MarkdownIt

import relcore as rc

LABEL = r"=1+1 | <script>$\frac$ 50% a_b_ & *x* [y](z) σ"


class Cells(HTMLParser):
    def __init__(self, page):
        super().__init__()
        self.tags, self.texts = set(), []
        self.feed(page)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)

    def handle_data(self, data):
        self.texts.append(data)


@pytest.fixture(scope="module")
def study():
    problems = [
        {"name": "convex", "label": LABEL},
        rc.Problem(lambda x: 2 - x[:, 0], 1, name="two\nlines\x1b[2J"),
        rc.Problem(lambda x: 1 / 0, 1),
        rc.Benchmark(lambda x: 9 - x[:, 0], 1, reference=1e-19),
    ]
    methods = [{"name": "monte-carlo", "samples": [200, 800]}, {"name": "ce", "label": "_" + LABEL}]
    return rc.compare(problems, methods, repeats=5, rng=0)


def test_terminal(study):
    assert LABEL in repr(study).splitlines()
    assert r"two\nlines\x1b[2J" in repr(study)


def test_csv_is_exact_and_runs_no_formula(study):
    rows = list(csv.DictReader(io.StringIO(study.to_csv())))
    assert (rows[0]["problem"], rows[0]["format_version"]) == ("'" + LABEL, "3")
    assert float(rows[0]["work_high"]) == study.cells[0].intervals["work"][1]
    assert rows[3]["coverage"] == ""


def test_html_and_markdown(study):
    rendered = MarkdownIt("commonmark").enable("table").render(study.to_markdown())
    for page in (Cells(study._repr_html_()), Cells(rendered)):
        assert LABEL in page.texts
        assert page.tags <= {"div", "table", "thead", "tbody", "tr", "th", "td", "p"}


def test_latex(study):
    latex = study.to_latex()
    escaped = (
        r"=1+1 \textbar{} \textless{}script\textgreater{}\$\textbackslash{}frac\$ 50\% a\_b\_ \& "
        r"{*}x{*} {[}y](z) $\sigma$"
    )
    assert escaped in latex
    rows = [line for line in latex.splitlines() if line.endswith(r"\\")]
    assert {len(re.findall(r"(?<!\\)&", row)) for row in rows} == {19}


def test_dataframe(study):
    frame = study.to_dataframe()
    assert frame["problem"][0] == LABEL
    assert frame["errors"].tolist() == [0] * 6 + [5] * 3 + [0] * 3


def test_plots(study):
    error, spread = study.plot_error(), study.plot_spread()
    assert error.axes[0].lines[0].get_xdata().tolist() == [200, 800]
    assert len(error.legends[0].texts) == 2
    assert len(spread.axes) == 4
    for figure in (error, spread):
        assert figure._repr_png_().startswith(b"\x89PNG")
