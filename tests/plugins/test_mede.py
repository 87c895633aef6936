import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.polynomial import legendre
from scipy import integrate, stats

import relcore as rc
from hard_cases import holds
from relcore.sampling import Gaussian
from relcore_mede._legendre import LegendreDensity


def fit(points):
    return rc.fitter("max-entropy").fit(rc.WeightedSample.equal(points), np.random.default_rng(0))


@given(st.integers(0, 2**32), st.integers(2, 8), st.floats(0.5, 5))
def test_a_factor_is_normalised_and_matches_the_legendre_moments(seed, order, shape):
    rng = np.random.default_rng(seed)
    x, weights = 3 + 2 * rng.beta(shape, 3, 2000), rng.dirichlet(np.full(2000, 5))
    density = LegendreDensity.fit(x, weights, order)
    t = np.linspace(-1, 1, 4001) * (1 - 1e-12)
    pdf = density.half_width * np.exp(density.logpdf(density.centre + density.half_width * t))
    moments = integrate.simpson(pdf[:, None] * legendre.legvander(t, order), x=t, axis=0)
    expected = weights @ legendre.legvander((x - density.centre) / density.half_width, order)
    assert moments[0] == pytest.approx(1, abs=1e-4)
    np.testing.assert_allclose(moments, expected, atol=1e-3)
    drawn = (density.sample(500, rng) - density.centre) / density.half_width
    cdf = integrate.cumulative_trapezoid(pdf, t, initial=0)
    assert stats.kstest(np.interp(drawn, t, cdf), "uniform").pvalue > 1e-6


def test_the_joint_density_has_the_samples_moments():
    rng = np.random.default_rng(0)
    points = rng.gamma(3, size=(5000, 3)) @ rng.standard_normal((3, 3))
    drawn = fit(points).sample(100_000, rng)
    np.testing.assert_allclose(drawn.mean(axis=0), points.mean(axis=0), atol=0.05)
    np.testing.assert_allclose(np.cov(drawn.T), np.cov(points.T), rtol=0.05, atol=0.1)
    np.testing.assert_allclose(stats.skew(drawn), stats.skew(points), atol=0.2)


def banana(rng):
    x = 2 * rng.standard_normal(4000)
    return np.column_stack([x, 0.3 * x**2 + 0.3 * rng.standard_normal(4000)])


def two_peaks(rng):
    return rng.choice([-3, 3], size=(4000, 1)) + 0.5 * rng.standard_normal((4000, 2))


@pytest.mark.parametrize(("shape", "empty"), [(banana, [0, 3]), (two_peaks, [0, 0])])
def test_follows_shapes_that_a_gaussian_cannot(shape, empty):
    rng = np.random.default_rng(0)
    points, fresh = shape(rng), shape(rng)
    density, gaussian = fit(points), Gaussian.fit(rc.WeightedSample.equal(points))
    assert np.mean(density.logpdf(fresh) - gaussian.logpdf(fresh)) > 0.8
    hollow = np.array([empty], dtype=float)
    assert density.logpdf(hollow) < gaussian.logpdf(hollow) - 2


def test_full_support():
    density = fit(np.random.default_rng(0).uniform(size=(500, 2)))
    assert np.isfinite(density.logpdf(np.array([[30.0, -30.0]]))).all()


@pytest.mark.parametrize("fitter", ["max-entropy", "kernel-density"])
def test_keeps_all_four_regions(fitter):
    (cell,) = rc.compare("four-branch", {"name": "mede", "fitter": fitter}, repeats=60, rng=0).cells
    assert cell.relative_bias == pytest.approx(0, abs=4 * cell.empirical_cov / 60**0.5)
    assert cell.relative_rmse < 0.1
    assert cell.evaluations <= 5000


def test_the_users_starting_points_are_physical():
    inputs = {"R": rc.lognormal(mean=200, std=20), "k": 1, "S": rc.lognormal(mean=100, cov=0.2)}
    problem = rc.Problem(lambda R, k, S: k * R - S, inputs, correlation={("R", "S"): 0.3})
    result = rc.estimate(problem, rc.method("mede", starts=[[190, 200]]), rng=0)
    assert holds(result, 1.2159e-4)
    assert result.evaluations == 1 + 100 * 15 + 2000
    assert rc.estimate(problem, result.method, rng=0).probability == result.probability
    for starts, message in (
        ([[200, 100]], "must start at failures"),
        ([[1, 2, 3]], "one column per random input"),
        ([[-5, 200]], "outside the range"),
        ("here", "rows of numbers"),
    ):
        with pytest.raises(rc.InputError, match=message):
            rc.estimate(problem, rc.method("mede", starts=starts))


def test_warns_beyond_its_dimension():
    result = rc.estimate(rc.benchmark("linear", dim=12, beta=2), "mede", rng=0)
    assert "this problem has 12" in result.warnings[0]
