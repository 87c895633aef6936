"""No run is paid for twice: responses, tables, imports, and what a scheme may learn from."""

import shutil
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import relcore as rc

N = rc.normal(mean=0, std=1)
FEW = rc.method("monte-carlo", samples=12)
FILE = """
limit_state = "limit + R - response"
[inputs]
limit = 2.0
R = { distribution = "normal", mean = 0, std = 1 }
F = { distribution = "normal", mean = 0, std = 1 }
size = 2.0
[solver]
command = ["awk", 'BEGIN { print 1 >> "LOG"; printf "%.17g", ({{F}}) * {{size}} }']
"""


@pytest.fixture
def solver(tmp_path):
    """Loads the file after an edit. It has the number of solver runs so far."""
    if not shutil.which("awk"):
        pytest.skip("needs awk")

    def load(old="", new=""):
        text = FILE.replace(old, new).replace("LOG", (tmp_path / "log").as_posix())
        (tmp_path / "p.toml").write_text(text)
        return rc.load_problem(tmp_path / "p.toml")

    (tmp_path / "log").touch()
    load.runs = lambda: len((tmp_path / "log").read_text().split())
    return load


@pytest.fixture
def journal(tmp_path):
    return tmp_path / "journal"


class Curious:
    """Notes what the journal offers, and evaluates a few points of its own."""

    def start(self, run):
        self.__class__.offered = run.stored_evaluations()

    def step(self, state, run):
        failed = run.limit_state(run.rng.standard_normal((5, run.dimension))) <= 0
        return None, rc.Progress(rc.Estimate.from_counts(int(failed.sum()), 5), done=True)


@pytest.mark.parametrize("threads", [False, True])
def test_what_the_solver_never_sees_repeats_only_a_handful(solver, journal, threads):
    rc.estimate(solver(), FEW, rng=1, journal=journal)
    for edit in [
        ("limit = 2.0", "limit = -1"),
        ("limit + R", "limit * R"),
        ('R = { distribution = "normal', 'R = { distribution = "gumbel'),
    ]:
        before = solver.runs()
        with ThreadPoolExecutor(2) as pool:
            result = rc.estimate(
                solver(*edit), FEW, journal=journal, executor=pool if threads else None
            )
        assert (solver.runs() - before <= 5, result.reused_evaluations) == (True, 12)
    table = rc.load_journal(journal).to_dataframe()
    assert table["response"].tolist() == pytest.approx(2 * table["F"])
    assert table["g"][12:24].tolist() == pytest.approx((table["R"] - 1 - 2 * table["F"])[12:24])
    assert (
        rc.estimate(solver("size = 2.0", "size = 3.0"), FEW, journal=journal).reused_evaluations
        == 0
    )
    with pytest.raises(rc.InputError, match="another formula, solver or server"):
        rc.estimate(solver("* {{size}}", "/ {{size}}"), FEW, journal=journal)


def test_a_solver_inside_a_function_that_changes(solver, journal):
    inner = solver().limit_state.source
    for limit in (lambda F: 2 - inner(F=F, size=2), lambda F: F - inner(F=F, size=2)):
        result = rc.estimate(
            rc.Problem(limit, {"F": N}, vectorized=False), FEW, rng=1, journal=journal
        )
    assert (solver.runs(), result.reused_evaluations) == (12 + 3, 12)
    stored = rc.load_journal(journal)
    assert stored.values[12:] == pytest.approx(-stored.points[12:, 0])


def test_a_solver_that_sees_only_discrete_values_may_be_noisy(solver, journal):
    inner = solver().limit_state.source
    inputs = {"F": rc.mixture([1, 2], [0.5, 0.5])}
    rc.estimate(
        rc.Problem(lambda F: inner(F=F, size=2), inputs, vectorized=False),
        FEW,
        rng=1,
        journal=journal,
    )
    assert solver.runs() == 12


def test_a_scheme_learns_under_other_laws_and_another_formula(solver, journal):
    rc.estimate(solver(), FEW, rng=1, journal=journal)
    physical = rc.load_journal(journal).points
    text = (
        'limit = 2.0\nR = { distribution = "normal", mean = 0, std = 1',
        'limit = 5.0\nR = { distribution = "uniform", lower = 0, upper = 9',
    )
    rc.estimate(other := solver(*text), Curious(), rng=2, journal=journal)
    (points, values), kept = Curious.offered, physical[physical[:, 0] > 0]
    assert values == pytest.approx(5 + kept[:, 0] - 2 * kept[:, 1])
    assert points[:, 1] == pytest.approx(kept[:, 1], abs=1e-7)
    # The same run again is offered the same, although the journal has grown.
    rc.estimate(solver(), FEW, rng=3, journal=journal)
    rc.estimate(other, Curious(), rng=2, journal=journal)
    assert Curious.offered[1].tolist() == values.tolist()


def test_a_journal_is_read_while_it_is_written(journal):
    seen = []

    def model(**x):
        seen.append(len(rc.load_journal(journal)))
        return 1 / 0 if len(seen) == 3 else x["=a"] + x["g"]

    problem = rc.Problem(model, {"=a": N, "g": 2}, vectorized=False, on_invalid="safe")
    rc.estimate(problem, FEW, rng=0, journal=journal)
    assert (seen[:3], seen[-1]) == ([0, 1, 2], len(seen) - 1)
    with pytest.raises(rc.InputError, match="is a journal"):
        rc.load_journal(journal).to_csv(journal)
    lines = rc.load_journal(journal).to_csv().splitlines()
    assert lines[0] == "'=a,g,g_,fault,format_version"
    assert lines[3].endswith(",2.0,,ZeroDivisionError: division by zero,1")


def test_runs_from_a_spreadsheet(solver, journal, tmp_path, cli):
    rows = [
        f"{k};{force:.4f};{2 * force:.4f}".replace(".", ",")
        for k, force in enumerate(np.linspace(-2, 3, 9))
    ]
    (sheet := tmp_path / "runs.csv").write_text(
        "\n".join(["Pilot;;", "", "no;F [kN];Response", *rows, "9;7,5;"]), "utf-16"
    )
    solver()
    words = ["journal", journal, "--import", sheet, "--problem", tmp_path / "p.toml"]
    assert "Imported 9 new runs.\n9 evaluations of R, F: 4 failed" in cli(*words).stdout
    assert solver.runs() == 3
    assert "Imported 0 new" in cli(*words).stdout
    rc.estimate(solver("limit = 2.0", "limit = 1.0"), Curious(), rng=0, journal=journal)
    assert Curious.offered[1] == pytest.approx(1 - 2 * np.linspace(-2, 3, 9))
    assert cli("journal", journal, "--csv", journal).exit_code == 2
    with pytest.raises(
        rc.InputError, match=r"line 4: run again, the model gives response = -6, not -4.*Nothing"
    ):
        rc.import_runs(solver("size = 2.0", "size = 3.0"), sheet, tmp_path / "other")
    assert not (tmp_path / "other").exists()


@pytest.mark.parametrize("system", [None, "series"])
def test_an_exported_table_comes_back_whole(journal, tmp_path, cli, system):
    problem = rc.Problem(
        lambda c, S: c[:, None] - S if system else c - S.sum(axis=1),
        {"c": 1, "S": rc.repeated(N, 2)},
        system=system,
    )
    rc.estimate(problem, FEW, rng=0, journal=journal)
    cli("journal", journal, "--csv", tmp_path / "t.csv")
    rc.import_runs(problem, tmp_path / "t.csv", tmp_path / "second")
    first, second = (
        rc.load_journal(x).to_dataframe().drop_duplicates() for x in (journal, tmp_path / "second")
    )
    assert sorted(first.values.tolist()) == sorted(second.values.tolist())


def test_a_second_run_learns_from_the_first_and_still_resumes(journal):
    def problem(std):
        return rc.Problem(
            lambda x: 3 - x[:, :-1].sum(axis=1) / 59**0.5 + 0.1 * x[:, -1] ** 2,
            [*[N] * 59, rc.normal(mean=0, std=std)],
        )

    method, share = "auto", 0.65
    first = rc.estimate(problem(1.1), method, rng=1, journal=journal)
    shutil.copy(journal, copy := journal.with_name("copy"))
    second = rc.estimate(problem(1), method, rng=2, journal=journal)
    assert second.evaluations < share * first.evaluations
    assert second.probability == pytest.approx(1.04360e-3, rel=4 * second.cov)
    # Killed, and then the journal grows.
    copy.write_bytes(journal.read_bytes()[: (copy.stat().st_size + journal.stat().st_size) // 2])
    rc.estimate(problem(1), FEW, rng=3, journal=copy)
    assert rc.estimate(problem(1), method, rng=2, journal=copy).to_dict() == second.to_dict()


def test_stored_points_that_come_again_are_no_ties(journal):
    problem = rc.Problem(lambda x: 3 - x[:, 0] + 0.1 * x[:, 1] ** 2, 2)
    first = rc.estimate(problem, "surrogate-is", rng=1, journal=journal)
    second = rc.estimate(problem, "auto", rng=1, journal=journal)
    assert second.evaluations < first.evaluations
    assert second.probability == pytest.approx(1.04360e-3, rel=4 * second.cov)


def test_stored_points_on_one_side_do_not_hide_the_other(journal, tmp_path):
    problem = rc.Problem(lambda x: 3.2 - np.abs(x[:, 0]), 5)
    points = np.random.default_rng(0).normal([2.5, 0, 0, 0, 0], 0.8, (80, 5))
    header = ",".join([*(f"x[{i}]" for i in range(5)), "g"])
    np.savetxt(
        tmp_path / "r.csv",
        np.c_[points, 3.2 - abs(points[:, 0])],
        delimiter=",",
        header=header,
        comments="",
    )
    rc.import_runs(problem, tmp_path / "r.csv", journal)
    for method in ("surrogate-is", "auto"):
        result = rc.estimate(
            problem, method, rng=0, journal=shutil.copy(journal, tmp_path / method)
        )
        assert result.probability == pytest.approx(1.37428e-3, rel=4 * result.cov)
