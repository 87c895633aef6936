import json
import os
import subprocess
import sys

import pytest

import relcore as rc


@pytest.fixture
def problem_file(tmp_path):
    def write(head):
        path = tmp_path / "problem.toml"
        path.write_text(f'{head}\n[inputs]\nx = {{ distribution = "normal", mean = 0, std = 1 }}')
        return path

    return write


def test_summary(cli, examples):
    done = cli("run", examples / "shaft.toml", "--seed", 1)
    assert done.exit_code == 0
    for part in ("probability", "95% interval", "β", "Evaluations", "converged", "Seed"):
        assert part in done.stdout
    assert done.stderr == ""


def test_json_is_the_python_result(cli, examples):
    path = examples / "correlated.toml"
    flags = "--method sis --set samples=500 --set kernel.rho=0.8 --target-cov 0.3 --seed 4 --json"
    done = cli("run", path, *flags.split(), "--max-evaluations", "1e6")
    method = rc.method("sis", samples=500, kernel=rc.kernel("conditional", rho=0.8))
    result = rc.estimate(rc.load_problem(path), method, rng=4, target_cov=0.3, max_evaluations=1e6)
    assert json.loads(done.stdout) == result.to_dict()


def test_what_the_model_prints_stays_out_of_the_json(cli, problem_file, tmp_path):
    (tmp_path / "noisy.py").write_text("def g(x):\n    print('solving')\n    return 2 - x")
    done = cli("run", problem_file('python = "noisy.py:g"'), "--json", "--seed", 0)
    assert json.loads(done.stdout)["status"] == "converged"
    assert "solving" in done.stderr


@pytest.mark.parametrize(
    ("formula", "flags", "status", "message"),
    [
        ("1 + x^2", "", 3, "Warning: No failure was found"),
        ("5 - x", "--max-evaluations 30", 3, "Raise max_evaluations"),
        ("sqrt(x)", "", 1, "NaN at x = -"),
        ("3 - y", "", 2, "line 1"),
        ("3 - x", "--method sbset", 2, "Did you mean 'subset'"),
        ("3 - x", "--method sis --set sample=5", 2, "Did you mean 'samples'"),
        ("3 - x", "--method sis --set samples", 2, "KEY=VALUE"),
        ("3 - x", "--method sis --set weight_cov=1,5", 2, "decimal comma"),
        ("3 - x", "--target-cov 0,05", 2, "decimal comma"),
        ("3 - x", "--target-cov small", 2, "not a number"),
        ("3 - x", "--target-cov nan", 2, "finite"),
    ],
)
def test_exit_status(cli, problem_file, formula, flags, status, message):
    done = cli("run", problem_file(f'limit_state = "{formula}"'), "--seed", 0, *flags.split())
    assert done.exit_code == status
    assert message in (done.stdout if status == 3 else done.stderr)


@pytest.mark.parametrize("name", ["absent.toml", "."])
def test_unreadable_file(cli, tmp_path, name):
    done = cli("run", tmp_path / name)
    assert done.exit_code == 2
    assert "Cannot read" in done.stderr


def test_a_console_without_greek_letters(examples):
    command = [sys.executable, "-m", "relcore", "run", examples / "shaft.toml", "--seed", "1"]
    output = subprocess.check_output(command, env=os.environ | {"PYTHONIOENCODING": "cp1252"})
    assert b"converged" in output


def test_list(cli):
    listed = json.loads(cli("list", "--json").stdout)
    providers = {entry["name"]: entry["provider"] for entry in listed["methods"]}
    assert providers.items() >= {"subset": "relcore_classic", "ce": "relcore_ce"}.items()
    assert listed["failed"] == []
    assert "conditional" in cli("list").stdout


def test_report(cli, examples, tmp_path):
    path = tmp_path / "report.html"
    done = cli("run", examples / "shaft.toml", "--max-evaluations", 60, "--report", path, "--json")
    assert (done.exit_code, json.loads(done.stdout)["status"]) == (3, "budget-exhausted")
    for part in ("Speed-reducer shaft", "strength - 32 / (pi", "The budget ran out"):
        assert part in path.read_text("utf-8")


@pytest.mark.parametrize("name", ["absent/report.html", ".", "problem.toml", "run.journal"])
def test_a_report_that_cannot_be_written_is_refused_before_the_run(cli, problem_file, name):
    path = problem_file('limit_state = "2 - x"')
    before = path.read_text()
    done = cli(
        "run", path, "--journal", path.parent / "run.journal", "--report", path.parent / name
    )
    assert (done.exit_code, done.stdout, path.read_text()) == (2, "", before)
    assert list(path.parent.iterdir()) == [path]
