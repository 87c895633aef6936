import math

import numpy as np
import pytest
from scipy import stats

import relcore as rc
from benchmarks.explanations import derivative, lognormal_probability

KEYS = ("mean", "std")


def assert_agrees(found, exact, moment):
    value, error = getattr(found, moment), getattr(found, f"{moment}_error")
    assert abs(value - exact) < 4 * error
    assert error < 0.25 * abs(exact)


@pytest.mark.parametrize("method", ["auto", "surrogate-is", "subset", "ce", "monte-carlo"])
def test_normals_against_the_closed_form(method):
    inputs = {"R": rc.normal(mean=175, std=20), "S": rc.normal(mean=100, std=15)}
    calls = []
    problem = rc.Problem(lambda R, S: calls.append(len(R)) or R - S, inputs)
    result = rc.estimate(problem, method, rng=1, target_cov=0.05)
    slope = stats.norm.pdf(3) / 25
    for name, sign, std in (("R", -1, 20), ("S", 1, 15)):
        assert_agrees(result.sensitivity[name], sign * slope, "mean")
        assert_agrees(result.sensitivity[name], slope * 3 * std / 25, "std")
    assert sum(calls) == result.evaluations


def test_the_pearson_coefficient_stays_fixed():
    moments = {"R": {"mean": 200.0, "std": 60.0}, "S": {"mean": 20.0, "std": 30.0}}
    inputs = {name: rc.lognormal(**law) for name, law in moments.items()}
    problem = rc.Problem(lambda R, S: R - S, inputs, correlation={("R", "S"): 0.6})
    found = rc.estimate(problem, "ice", rng=1, target_cov=0.005).sensitivity
    for name in moments:
        for moment in KEYS:
            exact = derivative(lambda m: lognormal_probability(m, 0.6), moments, name, moment)
            assert_agrees(found[name], exact, moment)


def gumbel(mean, std):
    scale = std * math.sqrt(6) / math.pi
    return stats.gumbel_r(mean - np.euler_gamma * scale, scale)


def gamma(mean, std):
    return stats.gamma(((mean - 2) / std) ** 2, 2, std**2 / (mean - 2))


def beta(mean, std):
    total = mean * (30 - mean) / std**2 - 1
    return stats.beta(total * mean / 30, total * (1 - mean / 30), 0, 30)


def logistic(mean, std):
    return stats.logistic(mean, std * math.sqrt(3) / math.pi)


@pytest.mark.parametrize("family", [gumbel, gamma, beta, logistic])
def test_a_tail_of_one_input(family):
    moments = {"x": {"mean": 10.0, "std": 2.0}}
    problem = rc.Problem(lambda x: 17 - x, {"x": family(**moments["x"])})
    found = rc.estimate(problem, "ice", rng=1, target_cov=0.01).sensitivity["x"]
    for moment in KEYS:
        exact = derivative(lambda m: family(**m["x"]).sf(17), moments, "x", moment)
        assert_agrees(found, exact, moment)


@pytest.mark.parametrize("freedom", [5, math.inf])
def test_multivariate_laws(freedom):
    factor = math.sqrt(1 - 2 / freedom)

    def dispersion(m):
        sizes = factor * np.array([law["std"] for law in m.values()])
        return np.outer(sizes, sizes) * [[1, 0.5], [0.5, 1]]

    def probability(m):
        margin = 25 - sum(law["mean"] for law in m.values())
        return stats.t.sf(margin / math.sqrt(dispersion(m).sum()), freedom)

    moments = {"x[0]": {"mean": 1.0, "std": 2.0}, "x[1]": {"mean": 3.0, "std": 4.0}}
    law = stats.multivariate_t([1, 3], dispersion(moments), freedom)
    result = rc.estimate(
        rc.Problem(lambda x: 25 - x.sum(axis=1), law), "ice", rng=1, target_cov=0.01
    )
    for name in moments:
        for moment in KEYS:
            exact = derivative(probability, moments, name, moment)
            assert_agrees(result.sensitivity[name], exact, moment)


def test_an_exponential_has_one_parameter():
    problem = rc.Problem(lambda x: 20 - x, {"x": rc.exponential(mean=2)})
    found = rc.estimate(problem, rng=1).sensitivity["x"]
    assert_agrees(found, 5 * math.exp(-10), "mean")
    assert (found.std, "deviation changes" in found.note) == (None, True)


@pytest.mark.parametrize(
    ("marginal", "reason"),
    [
        (rc.uniform(mean=1, std=0.2), "move a bound"),
        (rc.exponential(mean=1, std=0.2), "move a bound"),
        (stats.truncnorm(-1, 1), "move a bound"),
        (stats.poisson(1), "discrete"),
        (stats.t(2), "no finite deviation"),
    ],
)
def test_says_where_it_does_not_apply(marginal, reason):
    problem = rc.Problem(lambda x, u: 3.5 - x - u, {"x": marginal, "u": rc.normal(mean=0, std=1)})
    found = rc.estimate(problem, "subset", rng=1).sensitivity
    assert (found["x"].mean, found["x"].std, found["x"].std_error) == (None, None, None)
    assert reason in found["x"].note
    assert found["u"].mean > 0


def test_error_bars_allow_for_the_correlation_of_chains():
    problem = rc.Problem(lambda x: 3.5 - x[:, 0], 21)
    runs = [rc.estimate(problem, "subset", rng=seed).sensitivity for seed in range(20)]
    scores = [idle.mean / idle.mean_error for run in runs for idle in list(run.values())[1:]]
    assert np.std(scores) == pytest.approx(1, abs=0.2)


def test_form_has_none():
    assert rc.estimate(rc.benchmark("convex"), "form", rng=0).sensitivity is None
