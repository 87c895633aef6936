import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from relcore import WeightedSample
from relcore.sampling import Gaussian, KernelMixture, Mixture, StandardNormal

SEEDS = st.integers(0, 2**32)


@given(SEEDS, st.integers(1, 8))
def test_gaussian_agrees_with_scipy(seed, dimension):
    rng = np.random.default_rng(seed)
    root = rng.standard_normal((dimension, dimension + 3))
    mean, covariance = rng.standard_normal(dimension), root @ root.T
    points = Gaussian(mean, covariance).sample(20, rng)
    expected = stats.multivariate_normal(mean, covariance).logpdf(points)
    np.testing.assert_allclose(Gaussian(mean, covariance).logpdf(points), expected)


def test_gaussian_fit_respects_weights():
    target = Gaussian(np.array([0.5, -0.3]), np.array([[0.6, 0.2], [0.2, 0.8]]))
    points = StandardNormal(2).sample(100_000, np.random.default_rng(0))
    log_weights = target.logpdf(points) - StandardNormal(2).logpdf(points) - 900
    fitted = Gaussian.fit(WeightedSample(points, log_weights))
    np.testing.assert_allclose(fitted.mean, target.mean, atol=0.02)
    np.testing.assert_allclose(fitted.covariance, target.covariance, atol=0.02)


@given(SEEDS, st.integers(1, 5), st.integers(1, 30))
def test_a_singular_fit_is_still_a_density(seed, count, dimension):
    rng = np.random.default_rng(seed)
    sample = WeightedSample(rng.standard_normal((count, dimension)), rng.normal(0, 50, count))
    for density in (Gaussian.fit(sample), Gaussian.covering(sample)):
        assert np.isfinite(density.logpdf(density.sample(10, rng))).all()
    assert np.linalg.eigvalsh(Gaussian.covering(sample).covariance).min() > 1 - 1e-9


def test_mixture_sampler_agrees_with_its_density():
    parts = [Gaussian(np.array([mean]), np.array([[0.25]])) for mean in (-2.0, 1.0)]
    mixture = Mixture(parts, [1, 3])
    # The first rows alone, because callers may use any part of a sample.
    x = mixture.sample(20_000, np.random.default_rng(0))[:5000, 0]
    laws = stats.norm(-2, 0.5), stats.norm(1, 0.5)
    assert stats.kstest(x, lambda x: 0.25 * laws[0].cdf(x) + 0.75 * laws[1].cdf(x)).pvalue > 1e-4
    expected = np.log(0.25 * laws[0].pdf(x) + 0.75 * laws[1].pdf(x))
    np.testing.assert_allclose(mixture.logpdf(x[:, None]), expected)


@given(SEEDS, st.integers(1, 200))
def test_resampling_follows_the_weights_to_within_one(seed, n):
    rng = np.random.default_rng(seed)
    sample = WeightedSample(np.zeros((9, 1)), np.append(rng.normal(-800, 2, 8), -np.inf))
    counts = np.bincount(sample.resample(n, rng), minlength=9)
    assert counts == pytest.approx(n * sample.weights, abs=1)
    assert counts[-1] == 0


@given(SEEDS, st.integers(1, 4), st.integers(1, 40))
def test_kernel_mixture_is_the_mixture_of_its_kernels(seed, dimension, count):
    rng = np.random.default_rng(seed)
    centres = WeightedSample(rng.normal(8, 3, (count, dimension)), rng.normal(0, 3, count))
    root = rng.standard_normal((dimension, dimension + 3))
    kernels = KernelMixture(centres, Gaussian(np.ones(dimension), root @ root.T))
    parts = [Gaussian(centre, root @ root.T) for centre in centres.points]
    points = kernels.sample(50, rng)
    np.testing.assert_allclose(
        kernels.logpdf(points), Mixture(parts, centres.weights).logpdf(points)
    )
