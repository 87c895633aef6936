"""A model that is served by files gives what it would give if it were called."""

import csv
import json
import math
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import relcore as rc

FEW = rc.method("monte-carlo", samples=6)


def stress(force, diameter):
    return force / (math.pi / 4 * diameter**2)


@pytest.fixture
def folder(examples, tmp_path, monkeypatch):
    shutil.copytree(examples / "offline", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def ask(cli, folder):
    words = ["ask", "bar.toml", "--journal", "j", "--csv", "todo.csv", "--seed", 1]
    few = ["--method", "monte-carlo", "--set", "samples=6"]
    return lambda *flags: cli(*words, *(flags or few))


@pytest.fixture
def tell(cli, folder):
    def told(rows, **form):
        with open("done.csv", "w", newline="", encoding=form.pop("encoding", "utf-8")) as file:
            csv.writer(file, **form).writerows(rows)
        return cli("tell", "bar.toml", "--journal", "j", "done.csv")

    return told


def answered():
    head, *rows = csv.reader(Path("todo.csv").read_text().splitlines())
    return [head, *([*row[:-1], stress(float(row[1]), float(row[2]))] for row in rows)]


def served(question, model, journal):
    while True:
        try:
            return question()
        except rc.RunsNeeded as needed:
            rc.tell(journal, dict(zip(needed.ids, model(**needed.inputs), strict=True)))


def test_a_round_trip_through_a_spreadsheet(ask, tell):
    flags, sizes = ["--set", "batch=16", "--json"], []
    while (asked := ask(*flags)).exit_code == 4:
        head, *rows = answered()
        assert head == ["id", "force", "diameter", "stress"]
        sizes.append(len(rows))
        rows = [[x[0], *(f"{float(y):.4g}" for y in x[1:3]), repr(x[3])] for x in reversed(rows)]
        saved = [["Bar"], [], head, *([x.replace(".", ",") for x in row] for row in rows)]
        assert tell(saved, delimiter=";", encoding="utf-16").exit_code == 0
    offline = rc.load_problem("bar.toml")
    called = rc.Problem(
        lambda allowed, **x: allowed - stress(**x), offline.inputs, vectorized=False
    )
    direct = rc.estimate(called, rc.method("auto", batch=16), rng=1)
    result = json.loads(asked.stdout)
    assert (asked.exit_code, result["rounds"]) == (0, len(sizes))
    assert (result["probability"], result["evaluations"]) == (direct.probability, sum(sizes))
    assert not any(size % 16 for size in sizes)


def test_answers_come_in_parts(ask, tell, folder):
    ask()
    first, (head, *rows) = (folder / "todo.csv").read_text(), answered()
    assert ask().exit_code == 4
    assert (folder / "todo.csv").read_text() == first
    part = [head, rows[4], [*rows[1][:3], ""], rows[0]]
    assert "New answers: 2. Runs not yet answered: 4." in tell(part).stdout
    ask()
    assert answered()[1:] == [*rows[1:4], rows[5]]
    assert (
        "New answers: 4." in tell([["stress", "id"], *([f"{x[3]:.6g}", x[0]] for x in rows)]).stdout
    )
    assert "Evaluations            6" in ask().stdout


@pytest.mark.parametrize(
    ("column", "value", "cause"),
    [
        (0, "v1-0099", "No run with the id 'v1-0099'"),
        (0, "", "No run with the id ''"),
        (1, "51234.5", "'force' is 51234.5, but"),
        (2, "19.5001", "'diameter' is 19.5001, but"),
        (3, "#DIV/0!", "'#DIV/0!' is no number; mend it, or leave the cell empty, or write failed"),
        (3, "1.5", "v1-0002 already has stress"),
        (3, "failed", "v1-0002 already has stress"),
    ],
)
def test_a_wrong_row_is_refused_by_its_line(column, value, cause, ask, tell, folder):
    ask()
    rows = answered()
    tell(rows[:3])
    before, wrong = (folder / "j").read_bytes(), [[*row] for row in rows]
    wrong[2][column] = value
    refused = tell(wrong)
    assert refused.exit_code == 2
    assert f"done.csv, line 3: {cause}" in refused.stderr
    assert (folder / "j").read_bytes() == before
    assert "New answers: 4." in tell(rows).stdout


def test_untold_answers_and_other_files_are_not_overwritten(ask, cli, folder):
    ask()
    text = (folder / "todo.csv").read_text().replace(",\n", ",150\n", 1)
    (folder / "todo.csv").write_text(text)
    assert "holds answers that the journal lacks" in ask().stderr
    assert ask("--csv", "bar.toml").exit_code == 2
    assert (folder / "todo.csv").read_text() == text
    cli("tell", "bar.toml", "--journal", "j", "todo.csv")
    assert ask().exit_code == 4


def test_a_failed_run_follows_the_policy_and_can_be_asked_again(tmp_path):
    model, journal = rc.Offline("g"), tmp_path / "j"

    def run(on_invalid, **options):
        problem = rc.Problem(model, {"x": rc.normal(mean=0, std=1)}, on_invalid=on_invalid)
        return rc.estimate(problem, FEW, rng=0, journal=journal, **options)

    with pytest.raises(rc.RunsNeeded) as needed:
        run("fail")
    rc.tell(journal, dict(zip(needed.value.ids, ["failed", 1, 1, 1, 1, 1], strict=True)))
    assert (run("fail").probability, run("safe").invalid_evaluations) == (1 / 6, 1)
    with pytest.raises(rc.ModelError, match="marked as failed"):
        run("raise")
    with pytest.raises(rc.RunsNeeded) as needed:
        run("fail", rerun_invalid=True)
    assert rc.tell(journal, {needed.value.ids[0]: 2.0}) == len(needed.value.ids) == 1
    assert run("fail", rerun_invalid=True).probability == run("fail").probability == 0


@pytest.mark.parametrize(
    "question",
    [
        lambda p, **x: rc.estimate(p, "form", **x).beta,
        lambda p, **x: rc.estimate(p, rc.method("subset", samples=50), max_evaluations=70, **x).cov,
        lambda p, **x: rc.solve(p, {"c": (1, 4)}, beta=2, method="form", **x).values,
        lambda p, **x: rc.curve(p, {"c": [2, 3]}, method="form", **x).beta.tolist(),
        lambda p, **x: rc.quantile(p, 0.01, method="form", **x).value,
    ],
    ids=["form", "subset", "solve", "curve", "quantile"],
)
def test_any_method_and_question_within_a_function(question, tmp_path):
    inputs = {"c": 3.0, "a": rc.normal(mean=0, std=1), "b": rc.normal(mean=0, std=1)}

    def response(a, b):
        return a + 0.1 * b**2

    def problem(model):
        return rc.Problem(lambda c, a, b: c - model(a=a, b=b), inputs, difference_step=1e-3)

    offline, journal = problem(rc.Offline("y")), tmp_path / "j"
    found = served(lambda: question(offline, rng=1, journal=journal), response, journal)
    assert found == question(problem(response), rng=1)


def test_a_system_with_a_vector(tmp_path):
    (file := tmp_path / "p.toml").write_text(
        'system = "series"\nlimit_state = ["2 - top", "2 - foot"]\n[offline]\n'
        'responses = ["top", "foot"]\n[inputs]\nS = { distribution = "repeated", n = 2, '
        'of = { distribution = "normal", mean = 0, std = 2 } }'
    )

    def model(**x):
        return [{"top": a, "foot": b} for a, b in zip(x["S[0]"], x["S[1]"], strict=True)]

    problem, journal = rc.load_problem(file), tmp_path / "j"
    result = served(lambda: rc.estimate(problem, "form", journal=journal), model, journal)
    assert result.probability == pytest.approx(1 - 0.841345**2, rel=0.01)
    assert np.allclose(*rc.load_journal(journal).to_dataframe()[["S[0]", "top"]].T.values)


def test_it_needs_a_journal_and_a_file(cli, folder):
    assert "only from a journal" in cli("run", "bar.toml").stderr
    assert "Give --csv" in cli("run", "bar.toml", "--journal", "j").stderr
    assert cli("tell", "bar.toml", "--journal", "none", "todo.csv").exit_code == 2
    assert not (folder / "none").exists()


def test_the_job_array_with_a_script_in_the_place_of_the_queue(folder):
    (queue := folder / "sbatch").write_text(
        '#!/bin/sh\nfor i in $(seq "${2#--array=1-}"); do SLURM_ARRAY_TASK_ID=$i sh "$3"; done\n'
    )
    queue.chmod(0o755)
    path = os.pathsep.join([str(folder), str(Path(sys.executable).parent), os.environ["PATH"]])
    flags = ["--method", "monte-carlo", "--seed", "1", "--max-evaluations", "20"]
    script = (folder / "rounds.sh").read_text().replace("batch=16", "samples=20")
    done = subprocess.run(
        ["sh", "-c", script, "rounds.sh", *flags],
        env=os.environ | {"PATH": path},
        capture_output=True,
        text=True,
        check=False,
    )
    assert (done.returncode, done.stderr) == (3, "")
    table = rc.load_journal("bar.journal").to_dataframe()
    assert len(table) == 20
    assert np.allclose(table.stress, stress(table.force, table.diameter))
