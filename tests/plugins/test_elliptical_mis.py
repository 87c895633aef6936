import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import relcore as rc
from hard_cases import holds, tail
from relcore.sampling import StandardNormal, VonMisesFisher
from relcore_elliptical._radius import RadialDensity, beyond, important_ring
from relcore_elliptical._regions import Candidate


def run(problem, seed=0, **options):
    return rc.estimate(problem, rc.method("elliptical-mis", **options), rng=seed)


@pytest.mark.parametrize(
    ("dimension", "ring"),
    [(100, (5.83, 14.17)), (200, (10.02, 18.26)), (300, (13.22, 21.42)), (400, (15.91, 24.09))],
)
def test_the_papers_rings(dimension, ring):
    assert important_ring(dimension) == pytest.approx(ring, abs=0.01)


@pytest.mark.parametrize(("dimension", "cutoff", "kappa"), [(1, 3, 1), (2, 0, 1), (30, 8, 3)])
def test_the_density_agrees_with_its_sampler(dimension, cutoff, kappa):
    density = RadialDensity(cutoff, VonMisesFisher(np.eye(dimension)[0], kappa))
    points = density.sample(40_000, np.random.default_rng(0))
    weights = np.exp(StandardNormal(dimension).logpdf(points) - density.logpdf(points))
    weights *= np.linalg.norm(points, axis=1) >= cutoff
    assert weights.mean() == pytest.approx(beyond(cutoff, dimension), abs=4 * stats.sem(weights))


@given(st.integers(0, 2**32), st.floats(-3, 0))
def test_a_bulge_makes_its_point_safe_and_has_the_right_gradient(seed, value):
    candidate = Candidate(np.array([3.0, 4]), np.array([0.6, 0.8]), value, 2.0, True, True)
    assert candidate.bulge(candidate.point[None])[0] + value > 0
    point = candidate.point + 3 * np.random.default_rng(seed).standard_normal((1, 2))
    ahead, behind = (candidate.bulge(point + step * np.eye(2))[0] for step in (1e-6, -1e-6))
    np.testing.assert_allclose(candidate.bulge(point)[1][0], (ahead - behind) / 2e-6, atol=1e-5)


@pytest.mark.parametrize("slsqp", [True, False])
def test_four_branches_with_their_points_and_shares(slsqp):
    result = run(rc.benchmark("four-branch"), kappa0=20, slsqp=slsqp)
    assert holds(result, 2.222795e-3)
    points = np.array([list(region.point.values()) for region in result.regions])
    np.testing.assert_allclose(np.abs(points[:, 0]), [2.12, 2.12, 2.47, 2.47], atol=0.06)
    shares = [region.share for region in result.regions]
    assert shares == pytest.approx([0.395, 0.395, 0.105, 0.105], abs=0.025)


@pytest.mark.parametrize(("dim", "slsqp"), [(60, True), (200, False), (1200, False)])
def test_four_planes(dim, slsqp):
    result = run(rc.benchmark("four-planes", dim=dim), slsqp=slsqp)
    assert holds(result, 1.146606e-6)
    assert [region.share for region in result.regions] == pytest.approx([0.25] * 4, abs=0.08)
    assert result.gradient_evaluations > 0


def test_a_later_search_finds_what_the_first_missed():
    result = run(rc.benchmark("four-planes"), starts=3, seed=1)
    assert len(result.regions) == 4


def test_a_kappa_too_small_to_hit_is_raised_and_the_region_kept():
    result = run(rc.benchmark("four-planes", dim=400), kappa0=10)
    assert len(result.regions) == 4
    assert holds(result, 1.146606e-6)


def test_the_stand_in_guides_the_search_and_not_the_estimate():
    inputs = {"load": rc.normal(mean=10, std=2), "other": rc.gumbel(mean=1, std=1)}
    problem = rc.Problem(
        lambda load, other: np.ceil(16 - load), inputs, stand_in=lambda load, other: 16.8 - load
    )
    result = run(problem)
    assert holds(result, tail(3))
    assert result.cov < 0.05
    assert result.regions[0].point["load"] == pytest.approx(16.8, abs=0.05)


def test_student_inputs():
    result = run(rc.benchmark("portfolio"), kappa0=80)
    assert holds(result, 8.124915e-3)
    assert len(result.regions) == 1


def test_differences_come_in_one_counted_batch():
    batches = []
    problem = rc.Problem(lambda x: batches.append(len(x)) or 3.5 - x.sum(axis=1) / 10, 100)
    result = run(problem)
    assert (result.evaluations, result.gradient_evaluations) == (sum(batches), 0)
    assert batches[:2] == [10, 10 * 100]


@pytest.mark.parametrize("method", ["elliptical-mis", "form"])
@pytest.mark.parametrize(("slope", "wrong"), [([-1, -1], False), ([-2, -2], True), ([-2, 0], True)])
def test_a_wrong_gradient_gets_a_warning(method, slope, wrong):
    problem = rc.Problem(
        lambda x: 4 - x.sum(axis=1), 2, gradient=lambda x: np.tile(slope, (len(x), 1))
    )
    warnings = " ".join(rc.estimate(problem, method, rng=0).warnings)
    assert ("gradient disagrees" in warnings) == wrong
