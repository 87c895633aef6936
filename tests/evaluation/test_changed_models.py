"""Stored runs never answer in silence for a model that has changed."""

import sys
import types

import numpy as np
import pytest

import relcore as rc

N = rc.normal(mean=0, std=1)
INPUTS = {"R": rc.normal(mean=10, std=1), "S": rc.normal(mean=5, std=1), "T": N}
FEW = rc.method("monte-carlo", samples=40)
OTHER = "belongs to another problem"


@pytest.fixture
def journal(tmp_path):
    return tmp_path / "runs.journal"


def defined(source, **names):
    exec(source, namespace := {"__name__": "model", "np": np, **names})
    return rc.Problem(namespace["g"], INPUTS)


def with_a_class(load):
    return defined(
        f"class Member:\n    def __init__(self, S):\n        self.load = {load}\n"
        "def g(R, S, T):\n    return R - Member(S).load"
    )


def with_a_package(load):
    bridge, loads = types.ModuleType("bridge"), types.ModuleType("bridge.loads")
    bridge.loads = loads
    exec(f"import numpy as np\ndef effect(S):\n    return {load}", vars(loads))
    return defined("def g(R, S, T):\n    return R - bridge.loads.effect(S)", bridge=bridge)


def reading(path):
    return rc.Problem(lambda R, S, T: R - float(path.read_text()) * S, INPUTS)


def refused(problem, journal, method=FEW):
    before = journal.read_bytes()
    with pytest.raises(rc.InputError, match=OTHER):
        rc.estimate(problem, method, rng=1, journal=journal)
    return journal.read_bytes() == before


@pytest.mark.parametrize("model", [with_a_class, with_a_package])
def test_code_that_g_reaches_indirectly(model, journal):
    first = rc.estimate(model("S"), FEW, rng=1, journal=journal)
    assert rc.estimate(model("S"), FEW, rng=1, journal=journal).to_dict() == first.to_dict()
    assert refused(model("1.3 * S"), journal)
    # No stored point shows this change, and the doubt stays with the journal.
    for load in ("S + 9 * (S > 12)", "S"):
        result = rc.estimate(model(load), FEW, rng=1, journal=journal)
        assert "has changed since the journal" in result.warnings[-1]


def test_a_file_that_the_model_reads(journal, tmp_path):
    (file := tmp_path / "factor").write_text("1")
    rc.estimate(reading(file), FEW, rng=1, journal=journal)
    file.write_text("1.001")
    assert refused(reading(file), journal)
    assert refused(reading(file), journal, "auto")
    file.unlink()
    assert "could not be run again" in rc.estimate(reading(file), FEW, journal=journal).warnings[-1]


def test_a_second_mode(journal):
    rc.estimate(rc.Problem(lambda R, S, T: R - S, INPUTS), rng=1, journal=journal)
    assert refused(rc.Problem(lambda R, S, T: np.minimum(R - S, 3 - T), INPUTS), journal, "auto")


@pytest.mark.parametrize("by_function", [False, True])
def test_a_curve_is_checked_beyond_its_first_value(by_function, journal, tmp_path):
    def g(R, S, T, z):
        return R - S - z * float(file.read_text())

    def made(z):
        return rc.Problem(g, INPUTS | {"z": z})

    def curve():
        problem = made if by_function else made(0.0)
        return rc.curve(problem, {"z": [0, 0.5, 1, 1.5]}, method="form", rng=1, journal=journal)

    (file := tmp_path / "factor").write_text("1")
    assert curve().to_dict() == curve().to_dict()
    file.write_text("2")
    with pytest.raises(rc.InputError, match=OTHER):
        curve()


def test_the_doubt_reaches_a_design(journal):
    for g in (lambda R, S, T, z: R - S - z, lambda R, S, T, z: R - z - S):
        problem = rc.Problem(g, INPUTS | {"z": 0.0})
        design = rc.solve(problem, {"z": (0, 3)}, beta=3, method="form", rng=1, journal=journal)
    assert "has changed since the journal" in design.warnings[-1]


def test_a_likelihood_is_checked_too(journal, tmp_path):
    def observed(R):
        return np.exp(-((R - float(file.read_text())) ** 2))

    (file := tmp_path / "reading").write_text("10")
    problem = rc.Problem(lambda R, S, T: R - S - 4, INPUTS, likelihood=observed)
    rc.estimate(problem, FEW, rng=1, journal=journal)
    file.write_text("9")
    assert refused(problem, journal)


@pytest.mark.parametrize(
    "noise", ["noise.normal(size=len(R))", "9.0 * (noise.random(len(R)) > 0.5)"]
)
def test_a_noisy_model_still_resumes(noise, journal):
    problem = defined(f"def g(R, S, T):\n    return 1 - {noise}", noise=np.random.RandomState(0))
    first = rc.estimate(problem, FEW, rng=1, journal=journal)
    assert rc.estimate(problem, FEW, rng=1, journal=journal).to_dict() == first.to_dict()


def test_the_positions_of_a_formula(journal, tmp_path):
    def problem(start):
        (file := tmp_path / "p.toml").write_text(
            'limit_state = "9 - mean(q * position(q))"\n[inputs]\nq = { distribution = "field", '
            'of = { distribution = "normal", mean = 1, std = 0.1 }, correlation = "exp(-distance)"'
            f", points = {{ from = {start}, to = {start + 12}, count = 4 }} }}"
        )
        return rc.load_problem(file)

    rc.estimate(problem(0), FEW, rng=1, journal=journal)
    assert refused(problem(3), journal)


def script(path, text):
    path.parent.mkdir(exist_ok=True)
    path.write_text(f"#!/bin/sh\n{text}\n")
    path.chmod(0o755)
    return path


@pytest.mark.parametrize("key", ["files", "templates"])
@pytest.mark.parametrize("wrapped", [False, True])
def test_a_solver_takes_its_files_as_they_are(key, wrapped, journal, tmp_path):
    (file := tmp_path / "limit").write_text("1")
    solver = rc.Solver(["sh", "-c", "cat limit", "{{T}}"], **{key: [file]})
    problem = rc.Problem((lambda T: solver(T=T) - T) if wrapped else solver, {"T": N})
    few = rc.method("monte-carlo", samples=4)
    rc.estimate(problem, few, rng=1, journal=journal)
    file.write_text("-9")
    assert refused(problem, journal, few)
    assert rc.estimate(problem, few, rng=1).probability == 1
    file.write_text("1")
    again = rc.estimate(problem, few, rng=1, journal=journal)
    assert again.reused_evaluations == again.evaluations


def test_a_file_that_changes_during_a_run_stops_it(journal, tmp_path):
    (file := tmp_path / "limit").write_text("1")
    solver = rc.Solver(["sh", "-c", f"cat limit; echo 2 > {file}", "{{T}}"], files=[file])
    with pytest.raises(rc.InputError, match="has changed during the run"):
        rc.estimate(rc.Problem(solver, {"T": N}), FEW, rng=1, journal=journal)
    assert rc.load_journal(journal).values.tolist() == [1]


def test_the_whole_command_counts(journal, tmp_path):
    def problem(design, text):
        return rc.Problem(rc.Solver([script(tmp_path / design / "run", text), "{{T}}"]), {"T": N})

    few = rc.method("monte-carlo", samples=4)
    rc.estimate(problem("A", 'echo "$1"'), few, rng=1, journal=journal)
    assert refused(problem("B", "echo 5"), journal, few)
    moved = rc.estimate(problem("C", 'echo "$1"'), few, rng=1, journal=journal)
    assert "command has changed" in moved.warnings[-1]


def test_stored_responses_are_checked_under_a_new_formula(journal, tmp_path):
    (file := tmp_path / "unseen").write_text("1")
    solver = rc.Solver([sys.executable, "-Sc", f"print(float(open('{file}').read()) * {{{{T}}}})"])
    few = rc.method("monte-carlo", samples=4)
    rc.estimate(rc.Problem(lambda T: 3 - solver(T=T), {"T": N}), few, rng=1, journal=journal)
    file.write_text("2")
    assert refused(rc.Problem(lambda T: 2 - solver(T=T), {"T": N}), journal, few)


def test_a_store_runs_a_changed_model_again(tmp_path):
    def mean(problem):
        study = rc.compare(problem, "form", repeats=2, rng=0, store=tmp_path / "store")
        return study.cells[0].mean, study.runs()[0]["seconds"]

    (file := tmp_path / "factor").write_text("1")
    first = mean(reading(file))
    file.write_text("1.3")
    assert mean(reading(file))[0] == pytest.approx(1.642e-2, rel=0.01)
    file.write_text("1")
    assert mean(reading(file)) == first
    assert mean(with_a_class("S"))[0] == pytest.approx(2.035e-4, rel=0.01)
    assert mean(with_a_class("1.3 * S"))[0] == pytest.approx(1.642e-2, rel=0.01)
