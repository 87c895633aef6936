import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from relcore.sampling import VonMisesFisher

DIMENSIONS = [2, 3, 10, 400, 2000]
KAPPAS = [0, 1e-12, 0.5, 4, 100, 700, 5000, 1e6, 1e9, 1e14]


def angle_law(dimension, kappa):
    """The density of the angle to the mean direction, on a grid, from `logpdf` alone."""
    widest = min(math.pi, (math.sqrt(dimension) + 12) * 1.6 / math.sqrt(kappa + 1e-9))
    step = widest / 4000
    angles = step * (np.arange(4000) + 0.5)
    points = np.zeros((len(angles), dimension))
    points[:, 0], points[:, 1] = np.cos(angles), np.sin(angles)
    half = (dimension - 1) / 2
    log_ring = math.log(2) + half * math.log(math.pi) - special.gammaln(half)
    logs = VonMisesFisher(np.eye(1, dimension)[0], kappa).logpdf(points)
    return angles + step / 2, step * np.exp(
        logs + log_ring + (dimension - 2) * np.log(points[:, 1])
    )


@pytest.mark.parametrize("kappa", KAPPAS)
@pytest.mark.parametrize("dimension", DIMENSIONS)
def test_normalised_and_sampled_exactly(dimension, kappa):
    edges, masses = angle_law(dimension, kappa)
    assert masses.sum() == pytest.approx(1, abs=1e-5)
    rng = np.random.default_rng(0)
    direction = rng.standard_normal(dimension)
    direction /= np.linalg.norm(direction)
    points = VonMisesFisher(direction, kappa).sample(1500, rng)
    np.testing.assert_allclose(np.linalg.norm(points, axis=1), 1)
    angles = 2 * np.arcsin(np.linalg.norm(points - direction, axis=1) / 2)
    assert stats.kstest(angles, lambda a: np.interp(a, edges, masses.cumsum())).pvalue > 1e-5
    across = points - np.outer(points @ direction, direction)
    mean = (across / np.linalg.norm(across, axis=1, keepdims=True)).mean(axis=0)
    assert np.linalg.norm(mean) < 4.5 / 1500**0.5


@given(st.integers(2, 2000), st.floats(-10, 14))
def test_normalised_anywhere(dimension, exponent):
    assert angle_law(dimension, 10**exponent)[1].sum() == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize("kappa", KAPPAS)
def test_one_dimension(kappa):
    density = VonMisesFisher(np.array([-1.0]), kappa)
    masses = np.exp(density.logpdf(np.array([[-1.0], [1.0]])))
    assert masses == pytest.approx(special.expit([2 * kappa, -2 * kappa]))
    share = np.mean(density.sample(4000, np.random.default_rng(0)) == -1)
    assert share == pytest.approx(masses[0], abs=4 * 0.5 / 4000**0.5)


@pytest.mark.parametrize("dimension", [1, 2, 50])
@pytest.mark.parametrize("cosine", [0.1, 0.6, 0.99])
def test_concentration_from_the_mean_cosine(dimension, cosine):
    density = VonMisesFisher.with_mean_cosine(np.eye(dimension)[0], cosine)
    assert density.sample(20_000, np.random.default_rng(0))[:, 0].mean() == pytest.approx(
        cosine, abs=0.04
    )
