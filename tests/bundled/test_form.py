import json
import math
import tracemalloc

import numpy as np
import pytest
from scipy import stats

import relcore as rc
from hard_cases import CASES, NEVER_FAIL


def form(problem, **options):
    return rc.estimate(problem, "form", rng=0, **options)


@pytest.mark.parametrize(
    "case",
    [
        "origin-fails",
        "very-rare",
        "far-tail",
        "units-large",
        "units-small",
        "constant-input",
        "negative-mean",
    ],
)
def test_exact_where_the_boundary_is_a_plane(case):
    problem, reference = CASES[case]
    result = form(problem)
    assert result.status == "converged"
    assert result.beta == pytest.approx(stats.norm.isf(reference), abs=2e-4)


def test_design_point_and_importance():
    result = form(CASES["constant-input"][0])
    assert result.design_point == pytest.approx({"R": 236, "S": 236})
    assert result.importance == pytest.approx({"R": 0.64, "S": 0.36})
    assert "Design point" in str(result)
    assert rc.estimate(CASES["constant-input"][0], "ce", rng=0).design_point is None


def test_importance_of_correlated_inputs_does_not_depend_on_their_order():
    inputs = {"R": rc.normal(mean=300, std=20), "S": rc.normal(mean=200, std=15)}
    for order in (inputs, dict(reversed(inputs.items()))):
        result = form(rc.Problem(lambda R, S: R - S, order, correlation={("R", "S"): 0.5}))
        assert result.beta == pytest.approx(100 / 325**0.5)
        assert result.importance == pytest.approx({"R": 0.64, "S": 0.36})


def test_no_false_interval():
    result = form(rc.benchmark("concave"))
    assert result.interval() == (0, 1)
    assert math.isnan(result.cov)
    assert "one plane" in result.warnings[0]
    assert "none; this is an approximation" in str(result)
    restored = rc.Result.from_dict(json.loads(json.dumps(result.to_dict(), allow_nan=False)))
    assert (restored.to_dict(), restored.design_point) == (result.to_dict(), result.design_point)
    assert rc.compare("concave", "form", repeats=2).cells[0].coverage == 0
    with pytest.raises(rc.InputError, match="target_cov"):
        form(rc.benchmark("concave"), target_cov=0.05)


@pytest.mark.parametrize(
    ("problem", "beta"),
    [
        (rc.benchmark("rp111"), 5),  # Flat at the origin.
        (rc.Problem(lambda x: 5 - x[:, 1] - 0.5 * x[:, 0] ** 2, 2), 3),  # A saddle at 5.
        (rc.benchmark("convex"), 2.5),  # Plain HL-RF oscillates.
        (rc.benchmark("rp31"), 2),
        (rc.benchmark("rp63"), -4.5),
        (rc.benchmark("four-planes", dim=1000), 5),
        (rc.Problem(lambda x: x[:, 0] - x[:, 1], 2), 0),
    ],
    ids=range(7),
)
def test_awkward_shapes(problem, beta):
    assert form(problem).beta == pytest.approx(beta, abs=1e-3)


@pytest.mark.parametrize("policy", ["raise", "safe"])
def test_steps_back_from_nan(policy):
    def model(x):
        return np.where(x[:, 0] < 3.2, np.sqrt(np.abs(3.2 - x[:, 0])) - 0.5, np.nan)

    result = form(rc.Problem(model, 2, on_invalid=policy))
    assert result.beta == pytest.approx(2.95, abs=1e-3)
    assert result.invalid_evaluations > 0


@pytest.mark.parametrize(
    "problem", [*NEVER_FAIL.values(), CASES["pass-fail"][0], CASES["always-fails"][0]]
)
def test_an_unconverged_search_gives_no_answer(problem):
    result = form(problem)
    assert result.status != "converged"
    assert result.design_point is None
    assert "did not converge" in " ".join(result.warnings)


@pytest.mark.parametrize("beta", [-8, -9, -20, 20])
def test_beta_keeps_its_digits_where_the_probability_has_none(beta):
    result = form(rc.Problem(lambda x: beta - x[:, 0], 1))
    assert result.beta == pytest.approx(beta, abs=1e-6)
    assert rc.Result.from_dict(json.loads(json.dumps(result.to_dict()))).beta == result.beta


@pytest.mark.parametrize("budget", [None, 12])
@pytest.mark.parametrize(
    "problem",
    [rc.Problem(lambda x: (3 - x).max(axis=1), 2), CASES["pass-fail"][0], NEVER_FAIL["bowl"]],
)
def test_no_design_point_never_reads_as_safe(problem, budget):
    result = form(problem, max_evaluations=budget)
    assert result.status != "converged"
    assert result.beta == stats.norm.isf(result.interval()[1]) < 2.4
    assert rc.Result.from_dict(json.loads(json.dumps(result.to_dict()))).beta == result.beta


MARGIN = {"R": rc.normal(mean=200, std=20), "S": rc.normal(mean=100, std=15)}


def noisy(deviation, seed=0):
    rng = np.random.default_rng(seed)
    return lambda R, S: R - S + deviation * rng.standard_normal(np.shape(R))


@pytest.mark.parametrize("vectorized", [True, False])
@pytest.mark.parametrize("deviation", [25, 1e-3])
def test_a_noisy_model_has_no_design_point(deviation, vectorized):
    for seed in range(5):
        result = form(rc.Problem(noisy(deviation, seed), MARGIN, vectorized=vectorized))
        assert (result.status != "converged", result.design_point) == (True, None)
        assert "not repeatable" in " ".join(result.warnings)


def test_slight_noise_is_harmless_with_a_longer_step():
    result = form(rc.Problem(noisy(1e-4), MARGIN, difference_step=0.1))
    assert (result.beta, len(result.warnings)) == (pytest.approx(4, abs=1e-3), 1)


@pytest.mark.parametrize("offset", [0, 0.0499])
def test_few_digits_get_advice_on_the_step(offset):
    """With the offset, the first difference straddles a step of the rounding."""

    def model(R, S):
        return np.round(R - S + offset, 1)

    advice = " ".join(form(rc.Problem(model, MARGIN)).warnings)
    assert "difference_step" in advice
    assert "more samples" not in advice


def test_a_discrete_input_is_named():
    assert "discrete input at one value: 'K'" in form(CASES["discrete-input"][0]).warnings[0]


def test_a_design_point_is_printed_as_finely_as_its_inputs_vary():
    inputs = {"hole": rc.normal(mean=120.015, std=0.003), "pin": rc.normal(mean=120, std=0.003)}
    result = form(rc.Problem(lambda hole, pin: hole - pin, inputs))
    assert "hole = 120.0075, pin = 120.0075" in str(result)


def test_the_search_and_printing_take_memory_in_proportion_to_the_inputs():
    def slope(x):
        return -np.eye(1, 20_000).repeat(len(x), axis=0)

    problem = rc.Problem(lambda x: 3 - x[:, 0], 20_000, gradient=slope)
    tracemalloc.start()
    result = form(problem)
    text, peak = str(result), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert "x[0] 100%" in text
    assert peak < 50e6


def test_the_budget_ends_the_search():
    result = form(rc.benchmark("rp14"), max_evaluations=20)
    assert result.evaluations <= 20
    assert (result.status, result.design_point) == ("budget-exhausted", None)
