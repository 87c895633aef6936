import numpy as np
import pytest
from scipy import stats

import relcore as rc


def shares(problem, method="auto", **options):
    return np.array(list(rc.estimate(problem, method, rng=3, **options).importance.values()))


@pytest.mark.parametrize("method", ["auto", "surrogate-is", "subset", "sis", "ice", "monte-carlo"])
def test_a_plane_has_the_squares_of_its_normal(method):
    problem = rc.Problem(lambda x: 2.8 - x @ [0.8, -0.6, 0], 3)
    assert shares(problem, method, target_cov=0.05) == pytest.approx([0.64, 0.36, 0], abs=0.06)


def test_correlated_inputs_agree_with_form_and_an_idle_one_has_no_share():
    inputs = {
        "R": rc.lognormal(mean=200, std=20),
        "S": rc.gumbel(mean=100, cov=0.2),
        "idle": rc.normal(mean=0, std=1),
    }
    correlation = {("R", "S"): 0.3, ("S", "idle"): 0.7}
    problem = rc.Problem(lambda R, S, idle: R - S, inputs, correlation=correlation)
    found = shares(problem, target_cov=0.02)
    assert found == pytest.approx(shares(problem, "form"), abs=0.04)
    assert found[2] < 0.02


@pytest.mark.parametrize("name", ["rp111", "four-planes"])
@pytest.mark.long("four-planes")
def test_opposite_regions_with_equal_inputs(name):
    found = shares(rc.benchmark(name))
    assert np.abs(found - 1 / len(found)).sum() / 2 < 0.12


@pytest.mark.parametrize("method", ["auto", "subset"])
def test_opposite_regions_among_many_idle_inputs(method):
    problem = rc.Problem(lambda x: 3.3 - np.abs(x[:, :2] @ [0.8, 0.6]), 150)
    assert shares(problem, method)[:2] == pytest.approx([0.64, 0.36], abs=0.15)


@pytest.mark.parametrize("seed", range(3))
def test_the_noise_of_thousands_of_idle_inputs_does_not_add_up(seed):
    result = rc.estimate(rc.Problem(lambda x: 3 - x[:, 0], 2000), "subset", rng=seed)
    assert result.importance["x[0]"] > 0.8


@pytest.mark.parametrize("pearson", [0.9, 0.99])
def test_a_split_between_correlated_inputs_that_is_mostly_noise_is_withheld(pearson):
    problem = rc.Problem(lambda x: 8 - x @ [2, 1], 2, correlation={(0, 1): pearson})
    found = [rc.estimate(problem, "subset", rng=seed).importance for seed in range(20)]
    assert [shares for shares in found if shares and abs(shares["x[0]"] - 0.8) > 0.25] == []


def test_a_bounded_radius_has_none():
    problem = rc.Problem(lambda x: 2.8 - x[:, 0], rc.elliptical(stats.uniform(0, 3), np.eye(2)))
    assert rc.estimate(problem, "subset", rng=0).importance is None


def test_an_input_that_must_be_small_counts():
    problem = rc.Problem(lambda x: np.maximum(2 - x[:, 0], 9 * np.abs(x[:, 1]) - 1), 3)
    found = shares(problem)
    assert found[1] > 0.1
    assert found[2] < 0.03


def test_the_heavy_tail_that_student_inputs_share_is_not_importance():
    law = stats.multivariate_t(np.zeros(14), df=4)
    found = shares(rc.Problem(lambda x: 12 - x[:, :2] @ [0.8, 0.6], law), target_cov=0.02)
    assert found[:2] == pytest.approx([0.64, 0.36], abs=0.08)


@pytest.mark.parametrize("offset", [-9, 3.6, 9])
def test_there_is_none_where_all_or_hardly_any_points_fail(offset):
    result = rc.estimate(
        rc.Problem(lambda x: offset - x[:, 0], 2), rc.method("monte-carlo", samples=20_000), rng=0
    )
    assert result.importance is None
