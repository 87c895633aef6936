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


@pytest.mark.parametrize(("shift", "inside_share"), [(0, 0), (0.8, 0.1), (-0.5, 0.1)])
@pytest.mark.parametrize(("dimension", "cutoff", "kappa"), [(1, 3, 1), (2, 0, 1), (30, 8, 3)])
def test_the_density_agrees_with_its_sampler(dimension, cutoff, kappa, shift, inside_share):
    directions = VonMisesFisher(np.eye(dimension)[0], kappa)
    density = RadialDensity(cutoff, directions, shift, inside_share)
    points = density.sample(10_000, np.random.default_rng(0))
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


@pytest.mark.parametrize(
    ("problem", "kappa0", "repeats", "cov", "samples", "regions"),
    [
        ("four-branch", 20, 4, 0.013, 8000, 4),
        ("four-planes", 70, 6, 0.039, 14486, 4),
        ({"name": "duffing-coarse", "dim": 100}, 50, 2, 0.046, 5818, 2),
        ("portfolio", 80, 1, 0.084, 7452, 1),
    ],
    ids=str,
)
@pytest.mark.long
def test_chirons_cov_and_cost(problem, kappa0, repeats, cov, samples, regions):
    method = {"name": "elliptical-mis", "as_published": True, "kappa0": kappa0, "slsqp": False}
    (cell,) = rc.compare(problem, method, repeats=repeats, rng=0).cells
    assert cell.relative_bias == pytest.approx(0, abs=4 * cov / repeats**0.5)
    assert cell.reported_cov == pytest.approx(cov, rel=0.6 / repeats**0.5)
    assert cell.figures["samples"] == pytest.approx(samples, rel=0.5 / repeats**0.5)
    assert cell.figures["regions"] == regions


@pytest.mark.parametrize("as_published", [True, False])
def test_a_step_is_one_sample_and_kappa_converges_to_chirons(as_published):
    result = run(rc.benchmark("four-planes"), kappa0=70, slsqp=False, as_published=as_published)
    assert holds(result, 1.146606e-6)
    sampled = [step for step in result.history if "kappa" in step]
    assert [step["samples"] for step in sampled] == list(range(1000, 1000 * len(sampled) + 1, 1000))
    for region in (1, 2, 3, 4):
        steps = [step for step in sampled if step["region"] == region]
        assert [step["region_cov"] < 0.1 for step in steps].index(True) == len(steps) - 2
        assert steps[0]["kappa"] == 70
        assert steps[-1]["kappa"] == pytest.approx(79, abs=3)


def test_the_papers_rule_drops_a_region_whose_first_sample_is_empty_and_says_so():
    problem = rc.Problem(
        lambda x: np.minimum(3 - x[:, 0], 2 + x[:, 0] + 1e5 * x[:, 1] ** 2),
        2,
        stand_in=lambda x: np.minimum(3 - x[:, 0], 3.1 + x[:, 0]),
    )
    result = run(problem, as_published=True, slsqp=False, samples=200)
    assert sum(step.get("region") == 2 for step in result.history) == 1
    assert "in which no sample failed" in " ".join(result.warnings)


@pytest.mark.parametrize("seed", range(3))
def test_a_region_that_no_slope_leads_to_is_found_in_few_dimensions(seed):
    problem = rc.Problem(lambda x: np.where(x[:, 0] < -4, -1, 4 - x[:, 0]), 2)
    result = run(problem, seed, slsqp=False)
    assert holds(result, 2 * tail(4))
    assert not result.warnings


@pytest.mark.parametrize(("target_cov", "regions"), [(None, 1), (0.01, 2)])
def test_a_far_region_is_skipped_only_if_the_error_bar_hides_it(target_cov, regions):
    problem = rc.Problem(lambda x: np.minimum(2 - x[:, 0], (4.1 + x[:, 0]) / 2), 1)
    method = rc.method("elliptical-mis", slsqp=False, samples=100)
    assert len(rc.estimate(problem, method, rng=0, target_cov=target_cov).regions) == regions


@pytest.mark.parametrize(
    ("name", "options", "budget", "factor"),
    [
        ("damped-oscillator", {}, 4000, 1.6),  # Less than the search takes.
        ("portfolio", {"kappa0": 80}, 3000, 1.6),
        ("four-planes", {}, 1000, 1.3),  # Three regions get no sample.
        ("four-planes", {}, 2500, 1.3),
        ("four-planes", {"as_published": True, "slsqp": False}, 5000, 1.3),
    ],
    ids=str,
)
def test_a_short_budget_leaves_an_estimate(name, options, budget, factor):
    problem, method = rc.benchmark(name), rc.method("elliptical-mis", **options)
    result = rc.estimate(problem, method, rng=0, max_evaluations=budget)
    assert result.status == "budget-exhausted"
    assert 1 / factor < result.probability / problem.reference < factor
    assert holds(result, problem.reference)


@pytest.mark.parametrize("as_published", [True, False])
def test_a_budget_that_ends_the_first_search_leaves_a_first_order_value(as_published):
    problem = rc.benchmark("linear", dim=100)
    method = rc.method("elliptical-mis", as_published=as_published)
    result = rc.estimate(problem, method, rng=0, max_evaluations=1050 if as_published else 150)
    assert result.status == "budget-exhausted"
    assert result.probability == pytest.approx(problem.reference, rel=1e-3)
    assert "100% of the estimate is a first-order" in " ".join(result.warnings)


def test_differences_come_in_one_counted_batch():
    batches = []
    problem = rc.Problem(lambda x: batches.append(len(x)) or 3.5 - x.sum(axis=1) / 10, 100)
    result = run(problem)
    assert (result.evaluations, result.gradient_evaluations) == (sum(batches), 0)
    assert 9 * 100 in batches


@pytest.mark.parametrize("method", ["elliptical-mis", "form"])
@pytest.mark.parametrize(("slope", "wrong"), [([-1, -1], False), ([-2, -2], True), ([-2, 0], True)])
def test_a_wrong_gradient_gets_a_warning(method, slope, wrong):
    problem = rc.Problem(
        lambda x: 4 - x.sum(axis=1), 2, gradient=lambda x: np.tile(slope, (len(x), 1))
    )
    warnings = " ".join(rc.estimate(problem, method, rng=0).warnings)
    assert ("gradient disagrees" in warnings) == wrong
