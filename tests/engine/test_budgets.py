"""A budget that ends a run leaves the best estimate or bound that its evaluations allow."""

import math

import attrs
import numpy as np
import pytest

import relcore as rc
from hard_cases import holds, tail


class Plane:
    def __init__(self, beta):
        self.beta, self.failures = beta, 0

    def __call__(self, x):
        values = self.beta - x[:, 0]
        self.failures += np.count_nonzero(values <= 0)
        return values


@attrs.frozen
class Reporting:
    """Evaluates the same ten points a step, and reports these in turn."""

    reports: tuple
    point: tuple = (0.0, 0.0)

    def start(self, run):
        return 0

    def step(self, count, run):
        run.limit_state(np.tile(self.point, (10, 1)))
        return count + 1, self.reports[min(count, len(self.reports) - 1)]


def reported(*reports, **options):
    problem = rc.Problem(Plane(3), 2)
    return rc.estimate(problem, Reporting(reports, **options), rng=0, max_evaluations=40)


@pytest.mark.parametrize(
    ("method", "budgets"),
    [
        ("subset", [2500, 4100, 5000, 6300]),
        ("sis", [2700, 4900, 6100, 7500]),
        ({"name": "sis", "burn_in": 3}, [5000, 7500]),
        ("ce", [1500, 2003, 2900, 3400]),
        ("ice", [1500, 2003, 2900, 3400]),
        ("auto", [20, 32, 45]),
    ],
    ids=str,
)
def test_failures_that_were_seen_give_an_estimate(method, budgets):
    for budget in budgets:
        model = Plane(3.7)
        result = rc.estimate(rc.Problem(model, 2), method, rng=budget, max_evaluations=budget)
        assert result.status == "budget-exhausted"
        assert result.evaluations > 0.9 * budget
        assert (result.probability > 0) == (model.failures > 0)
        assert result.interval()[1] < 1
        assert holds(result, tail(3.7))
    assert "rough estimate" in " ".join(result.warnings)
    assert tail(3.7) / 4 < result.probability < 4 * tail(3.7)


@pytest.mark.parametrize(
    ("method", "budget"), [("subset", 8000), ("sis", 8500), ("ce", 3000), ("ice", 5000)]
)
def test_levels_short_of_failure_give_a_bound(method, budget):
    result = rc.estimate(rc.Problem(Plane(9), 2), method, rng=0, max_evaluations=budget)
    assert (result.status, result.probability) == ("budget-exhausted", 0)
    # As many plain draws would give 3 / budget.
    assert tail(9) < result.interval()[1] < 0.3 / budget
    assert "last level" in " ".join(result.warnings)


@pytest.mark.parametrize("method", ["subset", "sis"])
def test_a_level_that_was_cut_short_is_not_converged(method):
    result = rc.estimate(rc.Problem(Plane(0), 2), method, rng=0, max_evaluations=500)
    assert result.status == "budget-exhausted"
    assert holds(result, 0.5)


def test_levels_do_not_tighten_the_bound_of_a_run_that_stalls():
    stalled = rc.Progress(
        rc.Estimate.from_counts(0, 10), stalled=True, figures={"upper_bound": 1e-9}
    )
    assert reported(stalled).interval()[1] > 0.2
    assert reported(attrs.evolve(stalled, stalled=False)).interval()[1] == pytest.approx(1e-9)


@pytest.mark.parametrize(
    ("later", "kept"),
    [
        (rc.Estimate(3e-3, 0.9, degrees_of_freedom=1), 1e-3),
        (rc.Estimate.from_counts(0, 100), 1e-3),
        (rc.Estimate(1.2e-3, 0.2), 1.2e-3),
        (rc.Estimate(0.1, 0.5), 0.1),
    ],
)
def test_a_vague_estimate_replaces_a_sharp_one_only_if_it_contradicts_it(later, kept):
    assert reported(rc.Progress(rc.Estimate(1e-3, 0.1)), rc.Progress(later)).probability == kept


@pytest.mark.parametrize("probability", [1e-30, 1e-4])
def test_the_interval_of_an_estimate_from_one_point_ends_at_the_bound(probability):
    plain = rc.Estimate.from_counts(0, 100)
    single = rc.Estimate(probability, 1, degrees_of_freedom=1)
    result = reported(rc.Progress(plain), rc.Progress(single))
    assert result.probability == probability
    assert result.interval()[1] == pytest.approx(plain.interval(0.95)[1], rel=1e-3)


def test_a_scheme_that_reports_nothing_still_leaves_its_closest_failure(tmp_path):
    result = reported(rc.Progress(), point=(3.0, 0.0))
    assert (result.probability, result.cov) == (pytest.approx(tail(3)), math.inf)
    assert "closest failure" in " ".join(result.warnings)
    assert "closest failure" in str(result)
    result.save(tmp_path / "result.json")
    assert rc.load_result(tmp_path / "result.json").probability == result.probability
