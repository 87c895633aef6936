import json
import math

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


def test_the_budget_ends_the_search():
    result = form(rc.benchmark("rp14"), max_evaluations=20)
    assert result.evaluations <= 20
    assert (result.status, result.design_point) == ("budget-exhausted", None)
