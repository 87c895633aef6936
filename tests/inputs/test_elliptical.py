import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import relcore as rc
from hard_cases import holds
from relcore._evaluation.door import limit_state_of
from relcore._inputs.assembly import build_inputs

DISPERSION = np.array([[4, 1, 0], [1, 2, -0.5], [0, -0.5, 1]])
LOCATION = np.array([1.0, -2, 3])
LAWS = [
    stats.multivariate_t(LOCATION, DISPERSION, df=3),
    rc.elliptical(rc.weibull(mean=2, cov=0.6), DISPERSION, LOCATION),
]


@given(st.integers(1, 400), st.floats(1, 50), st.floats(-20, 20))
def test_student_radius_matches_by_quantile_in_both_tails(dimension, freedom, quantile):
    chi, beyond = stats.chi(dimension), stats.norm.sf(abs(quantile))
    length = max(chi.isf(beyond) if quantile > 0 else chi.ppf(beyond), 1e-6)
    inputs = build_inputs(stats.multivariate_t(np.zeros(dimension), df=freedom), None)
    radius = inputs.to_physical(length * np.eye(dimension)[:1])[0, 0]
    fisher, ratio = stats.f(dimension, freedom), radius**2 / dimension
    expected = (chi.cdf(length), chi.sf(length))
    assert (fisher.cdf(ratio), fisher.sf(ratio)) == pytest.approx(expected, rel=1e-6, abs=0)


def test_a_chi_radius_gives_the_multivariate_normal():
    u = 3 * np.random.default_rng(0).standard_normal((50, 3))
    general = build_inputs(rc.elliptical(stats.chi(3), DISPERSION, LOCATION), None)
    normal = build_inputs(stats.multivariate_normal(LOCATION, DISPERSION), None)
    np.testing.assert_allclose(general.to_physical(u), normal.to_physical(u), rtol=1e-8)


@pytest.mark.parametrize("law", LAWS)
@given(st.integers(0, 2**32), st.floats(0.05, 4))
def test_round_trip(law, seed, scale):
    u = scale * np.random.default_rng(seed).standard_normal((5, 3))
    inputs = build_inputs(law, None)
    np.testing.assert_allclose(inputs.to_standard(inputs.to_physical(u)), u, atol=1e-6)


@pytest.mark.parametrize("law", LAWS)
def test_gradient_and_origin(law):
    slope = np.array([1.0, 2, -1])
    exact, numeric = (
        limit_state_of(rc.Problem(lambda x: x @ slope, law, gradient=given))
        for given in (lambda x: np.tile(slope, (len(x), 1)), None)
    )
    u = 2 * np.random.default_rng(0).standard_normal((6, 3))
    np.testing.assert_allclose(exact.gradient(u), numeric.gradient(u), rtol=2e-3)
    assert exact(np.zeros((1, 3))) == pytest.approx(LOCATION @ slope)
    assert np.isfinite(exact.gradient(np.zeros((1, 3)))).all()


@pytest.mark.parametrize("method", ["subset", "ce"])
def test_a_student_tail_probability(method):
    result = rc.estimate(rc.Problem(lambda x: 41 - x[:, 0], LAWS[0]), method, rng=0, target_cov=0.1)
    assert holds(result, stats.t(3).sf(20))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((stats.norm(), np.eye(2)), "never negative"),
        ((stats.poisson(3), np.eye(2)), "continuous"),
        ((rc.gamma(mean=1, std=0), np.eye(2)), "radius: the deviation"),
        ((stats.chi(2), np.ones((2, 2))), "positive definite"),
        ((stats.chi(2), [[1, 2], [2, 1]]), "semi-definite"),
        ((stats.chi(2), np.ones((2, 3))), "square"),
        ((stats.chi(2), np.eye(2), [1, 2, 3]), "location"),
    ],
)
def test_bad_laws(arguments, message):
    with pytest.raises(rc.InputError, match=message):
        build_inputs(rc.elliptical(*arguments), None)
