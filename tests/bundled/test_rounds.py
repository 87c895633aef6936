"""Short budgets, whole waves, and the count of rounds."""

import logging
import re
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import relcore as rc
from hard_cases import holds, tail


class Counted:
    def __init__(self, function):
        self.function, self.sizes = function, []

    def __call__(self, x):
        self.sizes.append(len(x))
        return self.function(x)


def curved(x):
    return 3.5 - x[:, 1:].sum(axis=1) / (x.shape[1] - 1) ** 0.5 + 0.1 * x[:, 0] ** 2


def two_planes(x):
    return np.minimum(
        4 - x[:, :10].sum(axis=1) / 10**0.5, 3 * (4 - x[:, 10:].sum(axis=1) / 10**0.5)
    )


@pytest.mark.parametrize(
    ("name", "budget", "error"), [("truss", 100, 0.5), ("column", 150, 0.2), ("rp14", 50, 0.2)]
)
def test_a_short_budget_gives_a_tested_estimate(name, budget, error):
    problem = rc.benchmark(name, gradient=False)
    result = rc.estimate(problem, rng=1, max_evaluations=budget)
    assert (result.status, result.evaluations) == ("budget-exhausted", budget)
    assert result.route == "a tested model of g"
    assert result.probability == pytest.approx(problem.reference, rel=error)
    assert holds(result, problem.reference)
    assert re.search(r"needs roughly \d+ more", result.warnings[0])
    assert "cut short the search" in " ".join(result.warnings)
    assert "would have been found" in result.search


@pytest.mark.parametrize("budget", [3, 7, 20])
@pytest.mark.parametrize("system", [None, "series"])
def test_a_slope_gives_an_answer_above_zero(budget, system):
    problem = rc.Problem(lambda x: 4 - x[:, :10] if system else curved(x), 12, system=system)
    result = rc.estimate(problem, rng=budget, max_evaluations=budget)
    assert result.status == "budget-exhausted"
    assert result.probability > 0


def test_a_failure_that_cannot_be_followed_up_widens_the_interval():
    result = rc.estimate(rc.Problem(two_planes, 20), rng=1, max_evaluations=130)
    assert "was not followed up" in " ".join(result.warnings)
    assert holds(result, 2 * tail(4))


@pytest.mark.parametrize("batch", [1, 8])
def test_a_raised_budget_wastes_no_run(batch, tmp_path):
    problem = rc.benchmark("column", gradient=False)
    options = {"method": rc.method("auto", batch=batch), "rng": 2, "journal": tmp_path / "j"}
    results = [rc.estimate(problem, max_evaluations=x, **options) for x in (45, 90, None, 90)]
    assert [x.reused_evaluations for x in results] == [0, 45, 90, 90]
    assert results[2].status == "converged"
    assert len(rc.load_journal(tmp_path / "j")) == results[2].evaluations
    assert results[3].to_dict() == results[1].to_dict()


@pytest.mark.parametrize(("function", "dimension"), [(curved, 40), (two_planes, 20)])
def test_rounds_are_whole_waves_with_the_checks_and_gradients_in_them(function, dimension):
    model, method = Counted(function), rc.method("auto", batch=16)
    result = rc.estimate(rc.Problem(model, dimension), method, rng=1, max_evaluations=300)
    assert (result.rounds, result.evaluations) == (len(model.sizes), sum(model.sizes))
    assert not any(size % 16 for size in model.sizes[:-1])


@pytest.mark.parametrize("method", [rc.method("auto", batch=16), "form"], ids=["auto", "form"])
@pytest.mark.parametrize(
    "function", [lambda x: 3 - x[:, 0] - np.mean(x[:, 1]), lambda x: np.sort(3 - x.sum(axis=1))]
)
def test_a_check_that_shares_a_round_still_finds_mixed_rows(method, function):
    with pytest.raises(rc.InputError, match="depends on the others in its batch"):
        rc.estimate(rc.Problem(function, 3), method, rng=0)


@pytest.mark.parametrize("method", ["subset", "ce", "monte-carlo", "form"])
def test_every_method_counts_its_rounds(method, tmp_path):
    model = Counted(lambda x: 2 - x[:, 0])
    result = rc.estimate(rc.Problem(model, 1), method, rng=0)
    assert result.rounds == len(model.sizes)
    result.save(tmp_path / "r.json")
    assert rc.load_result(tmp_path / "r.json").rounds == result.rounds
    study = rc.compare([rc.benchmark("linear")], [method], repeats=2, rng=0)
    assert study.cells[0].rounds == np.mean([run["rounds"] for run in study.runs()]) >= 1


def test_form_sends_its_line_searches_and_differences_together():
    model = Counted(lambda x: np.round(curved(x) - 0.3 * np.sin(x[:, 2]), 6))
    result = rc.estimate(rc.Problem(model, 6, difference_step=1e-3), "form", rng=1)
    assert result.status == "converged"
    assert model.sizes.count(1) <= 4 < result.rounds / 2


def test_workers_that_do_not_suit_the_batch_are_named_and_change_nothing(caplog):
    problem, method = rc.Problem(lambda x: 3 - x[:, 0], 1), rc.method("auto", batch=8)
    results = []
    for workers in (4, 3):
        with caplog.at_level(logging.WARNING), ThreadPoolExecutor(workers) as pool:
            results.append(rc.estimate(problem, method, rng=0, executor=pool).to_dict())
        assert ("With 3 workers and batch=8" in caplog.text) == bool(caplog.text) == (workers == 3)
    assert results[0] == results[1]
