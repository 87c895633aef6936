"""What real solvers give: tables, remote components, runs that give up, and shared loads."""

import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import relcore as rc
from hard_cases import holds, tail
from relcore._contract.system import System
from relcore._models.outside.template import Template

N = rc.normal(mean=0, std=1)
TABLE = "awk 'BEGIN { for (i = 1; i <= 5; i++) print \"szz\", -{{F}} * (6 - i) }'"


@pytest.fixture
def load(tmp_path):
    def problem(formula, option=""):
        (tmp_path / "deck.sh").write_text(TABLE.replace("-{{F}}", "-({{F}})"))
        (tmp_path / "p.toml").write_text(
            f'limit_state = "{formula}"\n[solver]\ncommand = ["sh", "deck.sh"]\n'
            f'templates = ["deck.sh"]\npattern.szz = "szz"\n{option}\n'
            '[inputs]\nF = { distribution = "normal", mean = 1, std = 1 }'
        )
        return rc.load_problem(tmp_path / "p.toml")

    return problem


@pytest.mark.parametrize("formula", ["20 - max(abs(szz))", "12 + mean(szz)", "16 + szz[1]"])
def test_a_formula_reduces_a_table(formula, load):
    result = rc.estimate(load(formula, "all_matches = true"), "form", rng=0)
    assert (result.beta, len(result.warnings)) == (pytest.approx(3, rel=1e-3), 1)


def test_a_row_that_the_table_lacks_is_no_failed_run(load):
    with pytest.raises(rc.InputError, match="szz has 5"):
        rc.estimate(load("16 + szz[7]", "all_matches = true"), "form", rng=0)


def test_the_last_of_many_matches_draws_a_word(load, tmp_path):
    def warnings(option="", **options):
        few = rc.method("monte-carlo", samples=3)
        return " ".join(rc.estimate(load("20 + szz", option), few, rng=0, **options).warnings)

    with ThreadPoolExecutor(2) as pool:
        assert "only the last was read" in warnings(executor=pool, journal=tmp_path / "j")
    assert "only the last was read" in warnings(journal=tmp_path / "j")
    assert "only the last was read" not in warnings("all_matches = false")


@pytest.mark.parametrize(
    ("text", "written"),
    [
        ("{{F / 4}} {{F/4}} {{ -F }} {{2 * F:6.2f}}", "2.0 2.0 -8.0  16.00"),
        ("{{max(F, S[1]) * cos(pi):3d}} {{1e2 * S[1]}}", " -9 900.0"),
        ("{{a-b}} {{1, 2}} {{1 + 2}} {{F,F}}", "1.5 {{1, 2}} {{1 + 2}} {{F,F}}"),
    ],
)
def test_arithmetic_in_a_template(text, written):
    assert (
        Template(text.encode(), "deck").fill({"F": 8.0, "S[1]": 9.0, "a-b": 1.5}).decode()
        == written
    )


@pytest.mark.parametrize(
    ("text", "cause"),
    [("{{G / 4}}", "Unknown input 'G'"), ("{{F / }}", "malformed"), ("{{F / 40:.1f}}", "coarse")],
)
def test_a_wrong_formula_in_a_template(text, cause):
    with pytest.raises(rc.InputError, match=cause):
        rc.Problem(rc.Solver(["echo", text]), {"F": N})


def test_a_shared_load_reaches_the_solver():
    assert rc.estimate(
        rc.Problem(rc.Solver(["echo", "{{1 - F / 4}}"]), {"F": N}), "form"
    ).beta == pytest.approx(4)


def harmless(x):
    k = np.arange(1, 11)
    return np.c_[3 - x[:, 0], np.exp(0.1 * x[:, [1]] + 0.01 * k * x[:, [2]]) + 0.01 * k]


def test_form_spends_nothing_on_remote_components():
    result = rc.estimate(rc.Problem(harmless, 3, system="series"), "form", rng=0)
    assert (result.status, result.probability) == ("converged", pytest.approx(tail(3), rel=1e-3))
    assert result.evaluations <= 30
    assert "10 components keep their sign" in " ".join(result.warnings)


@pytest.mark.parametrize(
    "other", [lambda u: 20 - np.exp(u), lambda u: 27 - u**3, lambda u: np.minimum(1, 3 - u)]
)
def test_a_tangent_does_not_make_a_component_remote(other):
    problem = rc.Problem(lambda x: np.c_[4 - x[:, 0], other(np.abs(x[:, 1]))], 2, system="series")
    assert rc.estimate(problem, "form", rng=0).components[1].beta == pytest.approx(3, abs=0.01)


@pytest.mark.parametrize("budget", [45, 60, 150])
def test_form_gives_what_it_has_when_the_budget_ends(budget):
    betas = np.linspace(3, 5, 35)
    problem = rc.Problem(lambda x: betas - x[:, :35] + 0.02 * x[:, 5:] ** 2, 40, system="series")
    result = rc.estimate(problem, "form", rng=0, max_evaluations=budget)
    assert result.status == "budget-exhausted"
    assert result.probability == pytest.approx(sum(map(tail, betas)), rel=0.1)
    assert result.beta == pytest.approx(2.45, abs=0.05)


@pytest.mark.parametrize("method", ["auto", "surrogate-is"])
@pytest.mark.parametrize("system", [None, "series"])
def test_runs_that_give_up_are_an_outcome_of_their_own(method, system):
    def g(x):
        margins = {"drift": 2.5 - x[0], "shear": 9 - x[:2]} if system else 2.5 - x[0]
        return np.nan if x[1] > 2.64 else margins

    problem = rc.Problem(g, 2, vectorized=False, system=system, on_invalid="fail")
    result = rc.estimate(problem, method, rng=0, target_cov=0.1)
    assert holds(result, tail(2.5) + tail(2.64))
    assert result.invalid_share == pytest.approx(0.4, abs=0.07)
    assert f"{result.invalid_share:.0%} of the estimate rests on them" in result.warnings[0]


def test_a_crash_in_the_search_is_told():
    problem = rc.Problem(lambda x: 3 - x[0] + 0 / int(x[0] > -3.3), 2, vectorized=False)
    with np.errstate(all="raise"):
        result = rc.estimate(problem, rng=0)
    assert result.status == "converged"
    assert "belonged to a search" in result.warnings[0]
    assert "Invalid evaluations" in str(result)


@pytest.mark.parametrize("count", [5, 3000])
def test_the_margin_of_many_cut_sets(count):
    rng = np.random.default_rng(count)
    sets = tuple(tuple(rng.choice(40, rng.integers(2, 5), replace=False)) for _ in range(count))
    table = rng.normal(size=(70, 40)).round(1)
    table[0, 0], table[1, :30] = np.nan, np.inf
    wanted = np.min([table[:, x].max(axis=1) for x in sets], axis=0)
    assert System(40, cut_sets=sets).margin(table)[1:].tolist() == wanted[1:].tolist()


def test_thousands_of_cut_sets():
    angles = np.linspace(0, 2 * np.pi, 100, endpoint=False)
    sets = [[i, (i + k) % 100] for i in range(100) for k in range(1, 21)]
    problem = rc.Problem(lambda x: 3.5 - x @ [np.cos(angles), np.sin(angles)], 2, system=sets)
    start, result = time.process_time(), rc.estimate(problem, rng=0)
    assert time.process_time() - start < 6
    assert holds(result, 0.985 * np.exp(-(3.5**2) / 2))


def test_components_are_plotted_by_name(examples):
    curve = rc.estimate(rc.load_problem(examples / "frame.toml"), "form", rng=0).first_failure
    labels = [x.get_text() for x in curve.plot().axes[0].get_xticklabels()]
    assert len(labels) == 3
    assert all(label.isalpha() for label in labels)
