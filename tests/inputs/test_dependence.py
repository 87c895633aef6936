import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import relcore as rc
from relcore._inputs.assembly import build_inputs

WIDE = stats.lognorm(1.0)
THREE = {"a": WIDE, "b": WIDE, "c": WIDE, "k": 2.0}


def normal_correlation(marginals, pearson):
    return build_inputs(marginals, {(0, 1): pearson}).law.inner.factor[1, 0]


@given(st.floats(0.05, 1.5), st.floats(0.05, 1.5), st.floats(-0.95, 0.95))
def test_lognormal_pairs_match_the_closed_form(first, second, r):
    pearson = np.expm1(r * first * second) / np.sqrt(np.expm1(first**2) * np.expm1(second**2))
    marginals = [stats.lognorm(first), stats.lognorm(second, scale=1e7)]
    assert normal_correlation(marginals, pearson) == pytest.approx(r, abs=1e-8)


@pytest.mark.parametrize(
    ("marginals", "pearson", "expected"),
    [
        ([stats.uniform()] * 2, 0.5, 2 * np.sin(np.pi / 12)),
        ([stats.bernoulli(0.5)] * 2, 0.5, np.sin(np.pi / 4)),
        ([stats.bernoulli(0.5), stats.norm()], -0.4, -0.4 * np.sqrt(np.pi / 2)),
    ],
)
def test_other_closed_forms(marginals, pearson, expected):
    assert normal_correlation(marginals, pearson) == pytest.approx(expected, abs=1e-7)


def test_samples_have_the_correlation_asked_for():
    marginals = [rc.gumbel(mean=1, std=1), stats.poisson(2), stats.t(9), rc.exponential(mean=1)]
    wanted = np.array(
        [[1, 0.6, -0.3, 0], [0.6, 1, 0, 0.2], [-0.3, 0, 1, 0.4], [0, 0.2, 0.4, 1]], dtype=float
    )
    x = build_inputs(marginals, wanted).to_physical(
        np.random.default_rng(0).normal(size=(10**5, 4))
    )
    np.testing.assert_allclose(np.corrcoef(x.T), wanted, atol=5 / 10**2.5)


def test_a_matrix_may_include_the_constants():
    u = np.random.default_rng(0).standard_normal((5, 3))
    matrix = np.eye(4)
    matrix[0, 2] = matrix[2, 0] = 0.4
    expected = build_inputs(THREE, {("c", "a"): 0.4, ("a", "c"): 0.4}).to_physical(u)
    for form in (matrix, matrix[:3, :3].tolist()):
        np.testing.assert_array_equal(build_inputs(THREE, form).to_physical(u), expected)


@pytest.mark.parametrize(
    ("correlation", "message"),
    [
        ({("a", "b"): -0.5}, "'a' and 'b'.*-0.368"),
        ({("a", "b"): -0.3, ("a", "c"): -0.3, ("b", "c"): -0.3}, "jointly impossible.*Nataf"),
        ({("a", "b"): 0.3, ("b", "a"): 0.4}, "'b' and 'a' is given twice"),
        ({("a", "bb"): 0.3}, "'a' and 'bb'.*Did you mean 'b'"),
        ({("a", "k"): 0.3}, "constant"),
        ({("a", "a"): 0.3}, "twice"),
        ({("a", "b"): 30}, "below 1"),
        ({"ab": 0.3}, "pair"),
        (np.eye(2), r"shape \(3, 3\)"),
        ([[1, 0.2, 0], [0.3, 1, 0], [0, 0, 1]], "'a' and 'b'.*not symmetric"),
        (4 * np.eye(3), "diagonal"),
        ("high", "matrix"),
    ],
)
def test_bad_correlations(correlation, message):
    with pytest.raises(rc.InputError, match=message):
        build_inputs(THREE, correlation)


def test_infinite_variance_has_no_correlation():
    with pytest.raises(rc.InputError, match="no finite deviation"):
        build_inputs([stats.cauchy(), WIDE], {(0, 1): 0.2})


@pytest.mark.parametrize(
    ("covariance", "rank"),
    [([[4, -1], [-1, 1]], 2), ([[4, 2], [2, 1]], 1), ([[1e6, 0], [0, 1e-2]], 2)],
)
def test_multivariate_normal(covariance, rank):
    inputs = build_inputs(stats.multivariate_normal([1, 2], covariance, allow_singular=True), None)
    factor = inputs.to_physical(np.eye(rank)) - [1, 2]
    np.testing.assert_allclose(factor.T @ factor, covariance, atol=1e-9)
    np.testing.assert_allclose(
        inputs.to_standard(factor + np.array([1, 2])), np.eye(rank), atol=1e-9
    )


def test_a_dataframe_goes_by_its_labels():
    u = np.random.default_rng(0).standard_normal((5, 3))
    frame = pd.DataFrame([[1, 0, 0], [0, 1, 0.8], [0, 0.8, 1]], list("cab"), list("cab"))
    expected = build_inputs(THREE, {("a", "b"): 0.8}).to_physical(u)
    for form in (frame, frame.iloc[::-1], frame.iloc[1:, 1:], frame.reset_index(drop=True)):
        np.testing.assert_array_equal(build_inputs(THREE, form).to_physical(u), expected)
    with pytest.raises(rc.InputError, match="Unknown input 'cc'"):
        build_inputs(THREE, frame.rename(columns={"c": "cc"}))
