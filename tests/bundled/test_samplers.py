"""The methods are unbiased, and their error bars match their scatter."""

import numpy as np
import pytest

import relcore as rc
from hard_cases import holds, is_flagged, tail

LINEAR = rc.Problem(lambda x: 3.5 - x.sum(axis=1) / 2**0.5, 2)
CONCAVE = rc.Problem(lambda x: 5 - x[:, 1] - 0.5 * (x[:, 0] - 0.1) ** 2, 2)
RUNS = 150


@pytest.mark.parametrize(("problem", "reference"), [(LINEAR, tail(3.5)), (CONCAVE, 3.016312e-3)])
@pytest.mark.parametrize(
    "method", [rc.method("subset", samples=1000), rc.method("sis", samples=1000)], ids=type
)
@pytest.mark.long
def test_chain_methods(problem, reference, method):
    results = [rc.estimate(problem, method, rng=seed) for seed in range(RUNS)]
    ratios = np.array([result.probability for result in results]) / reference
    assert ratios.mean() == pytest.approx(1, abs=4 * ratios.std() / RUNS**0.5)
    assert np.mean([result.cov for result in results]) == pytest.approx(ratios.std(), rel=0.3)
    assert np.mean([holds(result, reference, 0.95) for result in results]) > 0.85


def test_the_conditional_kernel_steers_its_acceptance():
    result = rc.estimate(rc.Problem(lambda x: 6 - x[:, 0], 10), "subset", rng=0)
    assert [step["acceptance"] for step in result.history[2:]] == pytest.approx(
        [0.44] * (len(result.history) - 2), abs=0.08
    )


def test_sis_pays_for_its_burn_in():
    method = rc.method("sis", samples=500, chains=30, burn_in=5, audit=False)
    result = rc.estimate(rc.benchmark("linear"), method, rng=0)
    assert set(np.diff([step["evaluations"] for step in result.history])) == {500 + 30 * 5}


@pytest.mark.parametrize("dim", [2, 5, 10])
def test_cross_entropy_works_on_a_plane_at_its_defaults(dim):
    (cell,) = rc.compare({"name": "linear", "dim": dim}, "ce", repeats=40, rng=0).cells
    assert cell.relative_rmse < 0.1
    assert cell.flagged <= 0.1
    assert cell.evaluations < 5000


def test_a_kernel_that_moves_the_points_of_its_own_fit_warns_in_many_dimensions():
    kernel = {"name": "independent", "fitter": "gaussian", "defensive": False}
    few, many = (
        rc.estimate(rc.benchmark("linear", dim=dim), rc.method("sis", kernel=kernel), rng=0)
        for dim in (2, 30)
    )
    assert not few.warnings
    assert "probably too low" in " ".join(many.warnings)


def test_the_papers_cross_entropy_says_when_it_collapses():
    method = rc.method("ce", defensive=False)
    results = [rc.estimate(LINEAR, method, rng=seed) for seed in range(RUNS)]
    assert any("collapsed" in " ".join(result.warnings) for result in results)
    assert sum(not (holds(r, tail(3.5)) or is_flagged(r)) for r in results) <= 3
    typical = np.median([result.probability for result in results]) / tail(3.5)
    assert typical < 0.9
