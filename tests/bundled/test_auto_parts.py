"""The parts of `auto`'s loop: its process, its maps and its test by lines."""

import attrs
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import relcore as rc
from hard_cases import tail
from relcore._evaluation.door import limit_state_of
from relcore.sampling import LinearSystem, System
from relcore_auto._loop import testing
from relcore_auto._loop.draws import Draws
from relcore_auto._planes.surrogate import PlaneSurrogate
from relcore_auto._shared.subspace import Subspace
from relcore_auto._surrogate.kernel import Kernel
from relcore_auto._surrogate.process import Observations, Process
from relcore_auto._surrogate.warp import Warp


@settings(max_examples=15)
@given(st.integers(0, 2**32), st.integers(1, 14))
def test_a_combination_is_the_kernels_sum_and_has_its_gradient(seed, dimension):
    rng = np.random.default_rng(seed)
    centres, points, known = rng.standard_normal((3, 6, dimension))
    kernel = attrs.evolve(Kernel.initial(dimension), variances=rng.random(9), known=known[:2])
    weights, way = rng.standard_normal(6), rng.standard_normal(dimension)
    mean = kernel.combination(centres, weights)
    expected = kernel.total(kernel.terms(points, centres)[0]) @ weights
    np.testing.assert_allclose(mean(points), expected, rtol=1e-7, atol=1e-7)
    slopes = (mean(points + 1e-5 * way) - mean(points - 1e-5 * way)) / 2e-5
    np.testing.assert_allclose(mean.gradient(points) @ way, slopes, rtol=1e-4, atol=1e-4)


@given(st.floats(0, 0.99), st.floats(0, 0.99), st.sampled_from([0.01, 0.33, 1]), st.integers(-9, 9))
def test_a_warp_keeps_the_order_and_the_boundary(a, b, power, exponent):
    warp = Warp(10.0**exponent, 1, 1, a + 1e-9, b + 1e-9, power, 0.2)
    values = warp.unit * np.linspace(-3, 3, 6001)
    mapped, slopes = warp.with_slopes(values)
    assert (np.diff(mapped) > 0).all()
    assert (np.sign(mapped) == np.sign(values)).all()
    assert np.trapezoid(slopes, values) == pytest.approx(mapped[-1] - mapped[0], rel=0.01)


def test_a_process_finds_the_logarithm_of_a_lognormal_response():
    points = np.random.default_rng(0).normal(0, 2, (140, 5))
    values = 3 - np.exp(0.2 * points.sum(axis=1))
    seen = Observations(np.arange(40), points[:40], values[:40], np.zeros(40))
    process = Process.fit(seen, points[:0], Process.fit(seen, points[:0], None))
    errors = (process.mean(points[40:]) - process.warp(values[40:])) / process.slope
    assert np.median(np.abs(errors)) < 0.02


def test_a_process_learns_a_plane_from_signs_alone():
    points = np.random.default_rng(0).standard_normal((600, 4))
    signs = np.sign(0.5 - points @ [0.8, 0.6, 0, 0])
    seen = Observations(np.arange(200), points[:200], np.zeros(200), signs[:200])
    means = Process.fit(seen, points[:0], None).mean(points[200:])
    assert np.mean(np.sign(means) == signs[200:]) > 0.96


@pytest.mark.parametrize(
    ("g", "exact"),
    [
        (lambda u: 1.5 * (2.9 - u), tail(2.9)),
        (lambda u: np.round(3.03 - u, 1) + 0.01, tail(3.08)),
        (lambda u: (3 - u) * (3.3 - u), tail(3) - tail(3.3)),
    ],
    ids=["a wrong slope", "steps", "a second crossing"],
)
def test_lines_are_unbiased_whatever_the_model_assumes(g, exact):
    """The model is the plane 3 − u, and stays so."""
    problem, rng = rc.Problem(lambda x: g(x[:, 0]), 3), np.random.default_rng(0)
    run = rc.Run(3, rng, limit_state_of(problem), None, None)
    planes = LinearSystem(System(1, least=1), np.eye(1, 3), np.array([3.0]), np.zeros(1, int))
    draws = Draws.of(PlaneSurrogate(planes, np.ones(1), np.zeros(1)).solved(0.1), 0.005, run)
    guess = testing.Test(gaps=np.full(1, 0.1), shift=0.1, roughness=1.5)
    test = guess.next(draws, 4000, 4000, np.empty((0, 3)), run)
    error = test.changes.std() / 4000**0.5
    assert error < 0.025
    assert test.factor == pytest.approx(exact / tail(3), abs=4 * error + 0.01)


@given(st.integers(0, 2**32), st.integers(0, 5), st.integers(3, 300))
def test_lifting_keeps_the_coordinates(seed, rank, others):
    rng = np.random.default_rng(seed)
    subspace = Subspace.spanning(rng.standard_normal((rank, rank + others)))
    reduced = rng.uniform(-5, 9, (20, len(subspace.basis) + 1))
    np.testing.assert_allclose(subspace.reduce(subspace.lift(reduced, rng)), reduced, atol=1e-6)


def test_lifted_normals_are_normal_so_that_they_need_no_weight():
    rng = np.random.default_rng(0)
    subspace = Subspace.spanning(rng.standard_normal((2, 6)))
    points = subspace.lift(rng.standard_normal((20_000, 3)), rng)
    assert stats.kstest(points.ravel(), "norm").pvalue > 1e-4
    np.testing.assert_allclose(np.cov(points.T), np.eye(6), atol=0.05)
