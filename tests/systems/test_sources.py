"""Systems in files, from solvers, on workers, and in what is stored."""

import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

import relcore as rc
from hard_cases import but_for_its_data

STORED = Path(__file__).parents[1] / "stored"
SMALL = rc.method("monte-carlo", samples=100)
INPUTS = """
[inputs]
a = { distribution = "normal", mean = 0, std = 1 }
b = { distribution = "normal", mean = 0, std = 1 }
"""


def load(tmp_path, text):
    (tmp_path / "system.toml").write_text(text + INPUTS)
    return rc.load_problem(tmp_path / "system.toml")


def betas(problem):
    return {name: x.beta for name, x in rc.estimate(problem, "form", rng=0).components.items()}


def solver(printed, keys):
    return f"[solver]\ncommand = {json.dumps([sys.executable, '-Sc', f'print({printed})'])}\n{keys}"


ROWS = "'row', {{a}}, '\\nrow', 2 * {{b}}, '\\nsag', {{b}}"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ('limit_state = ["2 - a", "3 - b"]', {0: 2, 1: 3}),
        ('[limit_state]\n"σ max" = "2 - a"\nsag = "3 - b"', {"σ max": 2, "sag": 3}),
        (solver("'p', 2 - {{a}}, 'q', 3 - {{b}}", 'pattern = {x="p", y="q"}'), {"x": 2, "y": 3}),
        (
            'limit_state = "3 - response"\n' + solver(ROWS, 'pattern = "row"\nall_matches = true'),
            {0: 3, 1: 1.5},
        ),
        (
            '[limit_state]\nbar = "3 - rows"\nsag = "2 - w"\n'
            + solver(ROWS, 'pattern = {rows = "row", w = "sag"}\nall_matches = ["rows"]'),
            {"bar[0]": 3, "bar[1]": 1.5, "sag": 2},
        ),
    ],
)
def test_a_file(tmp_path, text, expected):
    assert betas(load(tmp_path, f'system = "series"\n{text}')) == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('limit_state = ["a", "b"]', 'system = "series"'),
        ('system = "series"\nlimit_state = []', "from 1 to"),
        ('system = "series"\n[limit_state]\nx = "a"\ny = "c"', r"line 4.*'c'"),
        ('system = [["x", "z"]]\n[limit_state]\nx = "a"\ny = "b"', "'z'"),
        (
            'system = "series"\n'
            + solver("'row 1 ' * (2 + ({{a}} > {{b}}))", 'pattern = "row"\nall_matches = true'),
            "components changed",
        ),
    ],
)
def test_a_bad_file(tmp_path, text, message):
    with pytest.raises(rc.InputError, match=f"(?s){message}"):
        rc.estimate(load(tmp_path, text), SMALL, rng=0)


def test_workers_change_nothing():
    problem = rc.Problem(lambda x: {"a": 3 - x[:, 0], "b": 3.2 - x[:, 1:]}, 3, system="series")
    assert rc.estimate(problem, rng=0, workers=2).to_dict() == rc.estimate(problem, rng=0).to_dict()


CALLS = []


def counted(x):
    CALLS.append(len(x))
    return {"a": 3 - x[:, 0], "b": np.where(x[:, :1] < -2.5, np.nan, 3.2 - x[:, 1:])}


def test_a_journal_resumes_with_its_components(tmp_path):
    problem, journal = rc.Problem(counted, 3, system="series", on_invalid="safe"), tmp_path / "j"
    whole = rc.estimate(problem, rng=0)
    rc.estimate(problem, rng=0, journal=journal, max_evaluations=500)
    assert but_for_its_data(rc.estimate(problem, journal=journal)) == whole.to_dict()
    CALLS.clear()
    assert but_for_its_data(rc.estimate(problem, journal=journal)) == whole.to_dict()
    assert sum(CALLS) <= 3
    with pytest.raises(rc.InputError, match="only one of the two is a system"):
        rc.estimate(rc.Problem(lambda x: x[:, 0], 3), journal=journal)


def test_a_stored_journal_opens(tmp_path, examples):
    journal = Path(shutil.copy(STORED / "run-2.journal", tmp_path))
    for _ in range(2):
        result = rc.estimate(rc.load_problem(examples / "frame.toml"), SMALL, journal=journal)
        assert (result.seed, result.reused_evaluations) == (7, result.evaluations)
    assert "combined" in rc.load_journal(journal).to_dataframe()


def test_a_stored_result_opens_whole():
    stored = json.loads((STORED / "result-3.json").read_text())
    result = rc.load_result(STORED / "result-3.json")
    assert stored["format_version"] == 3
    assert {name: x.share for name, x in result.components.items()} == {
        part["name"]: part["share"] for part in stored["components"]
    }
    np.testing.assert_allclose(result.first_failure.interval(), stored["first_failure"]["interval"])
    assert "combined" in result.to_html()


@pytest.mark.parametrize("method", ["auto", "form"])
def test_a_result_keeps_its_components_and_their_names_stay_text(method, tmp_path):
    name = "<script>[red]$a^$"
    problem = rc.Problem(lambda x: {name: 3 - x[:, 0], "b": 4 - x[:, 1:]}, 3, system="series")
    result = rc.estimate(problem, method, rng=0)
    result.save(tmp_path / "result.json")
    loaded = rc.load_result(tmp_path / "result.json")
    assert loaded.to_dict() == result.to_dict()
    assert name in str(loaded)
    assert "&lt;script&gt;[red]" in loaded.to_html()
