import tracemalloc

import numpy as np
import pytest

import relcore as rc
from hard_cases import holds
from relcore.sampling import Gaussian, KernelMixture


def cell(problem, method, repeats=150):
    return rc.compare(problem, method, repeats=repeats, rng=0).cells[0]


@pytest.mark.parametrize(("include_initial", "cov"), [(True, 0.07), (False, 0.031)])
def test_dm_pmc_on_the_papers_problem(include_initial, cov):
    found = cell("convex", {"name": "dm-pmc", "include_initial": include_initial})
    assert found.relative_bias == pytest.approx(0, abs=4 * cov / 150**0.5)
    assert found.empirical_cov == pytest.approx(cov, rel=0.35)
    assert found.evaluations == pytest.approx(2000, abs=10)
    assert found.flagged < 0.1


def test_the_two_draw_the_same_points_until_their_weights_differ():
    plain, mixture = (
        rc.estimate(rc.benchmark("convex"), rc.method(name, iterations=1), rng=0).failure_sample
        for name in ("pmc", "dm-pmc")
    )
    np.testing.assert_array_equal(plain.points, mixture.points)
    assert plain.effective_size < mixture.effective_size


@pytest.mark.parametrize("scale", [0.5, 1])
def test_plain_pmc_says_that_it_loses_regions(scale):
    found = cell("four-branch", {"name": "pmc", "scale": scale}, 20)
    assert found.relative_bias < -0.2
    assert found.flagged == 1


def test_a_probability_of_1e_minus_7_needs_a_search_that_is_counted():
    calls = []
    problem = rc.Problem(lambda x: calls.append(len(x)) or 5.199338 - x[:, 0], 2)
    result = rc.estimate(problem, "dm-pmc", rng=0)
    assert holds(result, 1e-7)
    assert result.cov < 0.1
    assert result.evaluations == sum(calls) > 2000


def test_all_pairs_of_20_000_points_take_little_memory():
    points = np.random.default_rng(0).standard_normal((20_000, 2))
    mixture = KernelMixture(rc.WeightedSample.equal(points), Gaussian(np.zeros(2), np.eye(2)))
    tracemalloc.start()
    logs = mixture.logpdf(points[:5000])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50e6  # All of these pairs at once would be 800 MB.
    expected = Gaussian(np.zeros(2), 2 * np.eye(2)).logpdf(points[:5000])
    np.testing.assert_allclose(logs, expected, atol=0.25)
