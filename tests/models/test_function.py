import math
import sys

import numpy as np
import pytest
from scipy import stats

import relcore as rc
from relcore._contract.run import BudgetExhausted
from relcore._evaluation.door import limit_state_of

U = rc.normal(mean=0, std=1)
POINTS = np.array([[0.0, 1], [2, -1], [3, 5]])


def door(*arguments, budget=math.inf, **options):
    return limit_state_of(rc.Problem(*arguments, **options), budget)


def overwriting(x):
    x[:, 0] -= x[:, 1]
    return x[:, 0]


@pytest.mark.parametrize(
    ("function", "inputs", "vectorized"),
    [
        (overwriting, 2, True),
        (lambda x: x[:, :1] - x[:, 1:], [U, U], True),
        (lambda x: [int(a - b) for a, b in x], 2, True),
        (lambda x: x[0] - x[1], 2, False),
        (lambda b, a, c: a - b * c, {"a": U, "c": 1, "b": U}, True),
        (lambda a, b, c=1: math.fsum([a, -b * c]), {"a": U, "b": U}, False),
        (lambda **x: x["a b"] - x["self"], {"a b": U, "self": U}, True),
        (lambda μ, é: μ - é, {"\N{MICRO SIGN}": U, "é": U}, True),
    ],
)
@pytest.mark.parametrize("rows", [1, 2, 3])
def test_forms_that_work(function, inputs, vectorized, rows):
    points = POINTS[:rows].copy()
    assert door(function, inputs, vectorized=vectorized)(points).tolist() == [-1, 3, -2][:rows]
    assert (points == POINTS[:rows]).all()


@pytest.mark.parametrize("policy", ["raise", "fail"])
@pytest.mark.parametrize(
    "function",
    [
        lambda a, b: math.sqrt(a),
        lambda a, b: min(a, b),
        lambda a, b: a if a > 0 else b,
        lambda a, b: round(a),
        lambda a, b: np.min([a, b]),
    ],
)
def test_scalar_code_given_arrays(function, policy):
    with pytest.raises(rc.InputError, match="vectorized=False"):
        door(function, {"a": U, "b": U}, on_invalid=policy)(POINTS)


@pytest.mark.parametrize("function", [lambda x: x[0] - x[1], lambda x: x.sum(), lambda x: x.sum(0)])
@pytest.mark.parametrize(("rows", "columns"), [(5, 2), (3, 3), (10, 10)])
def test_rows_taken_for_columns(function, rows, columns):
    with pytest.raises(rc.InputError, match=r"must return shape \(n,\)"):
        door(function, columns)(np.ones((rows, columns)))


def test_rows_taken_for_columns_of_two_points():
    with pytest.raises(rc.InputError, match=r"must return shape \(n,\)"):
        door(lambda x: x[0] - x[1], 2)(np.ones((2, 2)))


@pytest.mark.parametrize(
    ("returned", "message"),
    [(np.ones(3) > 0, "true or false"), (None, "real"), ("abc", "real")],
)
def test_values_that_are_no_numbers(returned, message):
    with pytest.raises(rc.InputError, match=message):
        door(lambda x: returned, 2)(POINTS)


@pytest.mark.parametrize(
    ("function", "inputs", "message"),
    [
        (lambda lod: lod, {"load": U}, "Did you mean 'load'"),
        (lambda load, span=1: load, {"load": U, "spam": U}, "'spam'.*Did you mean 'span'"),
        (lambda a, b: a, [U, U], "mapping"),
        ("a - b", 2, "must be a function"),
    ],
)
def test_arguments_that_match_no_input(function, inputs, message):
    with pytest.raises(rc.InputError, match=message):
        rc.Problem(function, inputs)


def crashing(x):
    if (x[..., 1] < 0).any():
        raise RuntimeError("mesh failed")
    return x[..., 0]


@pytest.mark.parametrize(("vectorized", "cost"), [(True, 6), (False, 3)])
@pytest.mark.parametrize(("policy", "value"), [("fail", -math.inf), ("safe", math.inf)])
def test_a_crash_belongs_to_its_own_point(vectorized, cost, policy, value):
    limit_state = door(crashing, 2, vectorized=vectorized, on_invalid=policy)
    assert limit_state(POINTS).tolist() == [0, value, 3]
    assert (limit_state.evaluations, limit_state.invalid_evaluations) == (cost, 1)


def test_finding_the_crashed_point_stays_within_the_budget():
    with pytest.raises(BudgetExhausted):
        door(crashing, 2, on_invalid="fail", budget=5)(POINTS)


def test_a_crash_shows_the_point_and_keeps_its_cause():
    with pytest.raises(
        rc.ModelError, match=r"mesh failed at x\[0\] = 2.0, x\[1\] = -1.0"
    ) as caught:
        door(crashing, 2, vectorized=False)(POINTS)
    assert isinstance(caught.value.__cause__, RuntimeError)


def test_infinities_are_valid_and_masked_values_are_not():
    assert door(lambda x: [np.inf, -np.inf, 0], 2)(POINTS).tolist() == [np.inf, -np.inf, 0]
    with pytest.raises(rc.ModelError, match="NaN"):
        door(lambda x: np.ma.log(x[:, 1]), 2)(POINTS)


@pytest.mark.parametrize("vectorized", [True, False])
@pytest.mark.parametrize("with_constant", [True, False])
def test_gradient_is_carried_to_standard_space(vectorized, with_constant):
    def gradient(c, a, b):
        return np.stack([a * b**2, c * b**2, 2 * c * a * b][not with_constant :], axis=-1)

    inputs = {"c": 3, "a": rc.weibull(mean=2, cov=0.3), "b": stats.t(7, 1)}
    options = {"correlation": {("a", "b"): 0.5}, "vectorized": vectorized}
    exact = door(lambda c, a, b: c * a * b**2, inputs, gradient=gradient, **options)
    numeric = door(lambda c, a, b: c * a * b**2, inputs, **options)
    np.testing.assert_allclose(exact.gradient(POINTS), numeric.gradient(POINTS), rtol=1e-4)
    assert (exact.evaluations, exact.gradient_evaluations) == (0, 3)
    assert (numeric.evaluations, numeric.gradient_evaluations) == (9, 0)


def test_a_model_that_exits_has_crashed():
    with pytest.raises(rc.ModelError, match="SystemExit"):
        door(lambda x: sys.exit(0), 2)(POINTS)


def test_vectorize_does_not_cut_values_to_integers():
    function = np.vectorize(lambda a, b: 1 if a == 0 else a / 4)
    assert door(function, {"a": U, "b": U})(POINTS).tolist() == [1, 0.5, 0.75]


def test_an_indicator_of_failure_is_questioned():
    result = rc.estimate(rc.Problem(lambda x: (x[:, 0] > 3).astype(int), 1), rng=0)
    assert "exactly zero" in result.warnings[0]
    with pytest.raises(rc.InputError, match="true or false"):
        door(lambda x: (x[:, 0] > 3).astype(object), 2)(POINTS)
