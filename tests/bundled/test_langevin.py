"""A kernel that uses the level's target."""

import numpy as np
import pytest
from scipy import special

import relcore as rc
from relcore.sampling import Target

D, BETA = 30, 4.0
PLANE = rc.Problem(
    lambda x: BETA - x.sum(axis=1) / D**0.5, D, gradient=lambda x: np.full(x.shape, -(D**-0.5))
)


def method(name, kernel):
    return {"name": name, "kernel": kernel, "samples": 500, "audit": False}


@pytest.mark.parametrize("name", ["sis", "subset"])
def test_a_step_costs_one_evaluation_and_one_gradient(name):
    result = rc.estimate(PLANE, method(name, "langevin"), rng=1)
    steps, first_seeds, checks_of_the_model = result.evaluations - 500, 50, 5
    assert result.gradient_evaluations == pytest.approx(
        steps + first_seeds, abs=checks_of_the_model
    )


@pytest.mark.parametrize("name", ["sis", "subset"])
def test_it_is_unbiased_and_beats_conditional_sampling(name):
    problem = {"name": PLANE, "reference": special.ndtr(-BETA)}
    methods = [method(name, kernel) for kernel in ("langevin", "conditional")]
    ours, usual = rc.compare(problem, methods, repeats=60, rng=2).cells
    assert abs(ours.relative_bias) < 4 * ours.empirical_cov / 60**0.5
    assert ours.relative_rmse < 0.85 * usual.relative_rmse


def test_it_does_without_a_gradient_and_with_invalid_values():
    def margin(x):
        return np.where(x[:, 1] > 2, np.nan, 3 - x[:, 0])

    problem = rc.Problem(margin, 2, on_invalid="safe")
    for name in ("sis", "subset"):
        low, high = rc.estimate(problem, method(name, "langevin"), rng=3).interval(0.999)
        assert low < 1.319e-3 < high


def test_the_targets_gradient_is_that_of_its_logarithm():
    target, points = Target(0.3, 0.2), np.linspace(-30, 30, 13)[:, None]

    def log_density(x):
        return target(2 * x[:, 0]) - x[:, 0] ** 2 / 2

    slopes = (log_density(points + 1e-6) - log_density(points - 1e-6)) / 2e-6
    found = target.log_gradient(points, 2 * points[:, 0], np.full(points.shape, 2.0))
    assert found[:, 0] == pytest.approx(slopes, rel=1e-5, abs=1e-6)
