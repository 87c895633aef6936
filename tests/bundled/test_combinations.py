"""Every fitter with every method that fits, and every kernel with every method that moves."""

import numpy as np
import pytest
from scipy import stats

import relcore as rc
from hard_cases import CASES, doubts, holds, tail
from relcore._contract.run import Run
from relcore._evaluation.door import limit_state_of
from relcore._plugins.registry import registry
from relcore._problems.problem import parts_of
from relcore.sampling import Population, metropolis

FITTERS = [entry.name for entry in registry().of_kind("fitter")]
KERNELS = [
    "conditional",
    {"name": "conditional", "rho": 0.8},
    "random-walk",
    "componentwise",
    {"name": "random-walk", "scale": 1},
    {"name": "independent", "defensive": False},
    *({"name": "independent", "fitter": fitter} for fitter in FITTERS),
]
GRID = [{"name": name, "fitter": fitter} for name in ("ce", "ice") for fitter in FITTERS]
GRID += [{"name": "sis", "kernel": kernel} for kernel in KERNELS]
GRID += [{"name": "subset", "kernel": kernel} for kernel in KERNELS[:7]]


def runs_until(error, problem, method):
    """As many runs as give their mean this relative standard error, by their own error bars."""
    results = []
    while len(results) < 2 or np.mean([r.cov**2 for r in results]) > error**2 * len(results):
        assert len(results) < 30
        results.append(rc.estimate(problem, method, rng=len(results)))
    return results


@pytest.mark.parametrize("method", GRID, ids=str)
@pytest.mark.long
def test_unbiased_on_two_regions(method):
    lesser, total = tail(2.4), tail(2.4) + tail(2.0)
    problem = rc.Problem(lambda x: np.minimum(2.4 - x[:, 0], 2.0 + x[:, 0]), 2)
    results = runs_until(0.015, problem, method | {"samples": 8000})
    assert {result.status for result in results} == {"converged"}
    assert all(holds(result, total, 0.99999) for result in results)
    assert np.mean([result.probability for result in results]) == pytest.approx(total, rel=0.06)
    samples = [result.failure_sample for result in results]
    shares = [sample.weights @ (sample.points[:, 0] > 0) for sample in samples]
    assert np.mean(shares) == pytest.approx(lesser / total, abs=0.05)


@pytest.mark.parametrize("method", GRID, ids=str)
def test_right_or_flagged(method):
    """Of six runs on cases that some combinations cannot do, none may be wrong in silence."""
    wide = rc.benchmark("linear", dim=50)
    cases = [(*CASES["plateau"], 1000), (*CASES["nan-fail"], 1000), (wide, wide.reference, 200)]
    for problem, reference, samples in cases:
        for seed in range(2):
            result = rc.estimate(problem, method | {"samples": samples}, rng=seed)
            assert holds(result, reference, 0.9999) or doubts(result)


@pytest.mark.parametrize("kernel", KERNELS, ids=str)
def test_kernels_leave_their_target_invariant(kernel):
    rng = np.random.default_rng(0)
    problem = rc.Problem(lambda x: 1.5 - x[:, 0], 2)
    run = Run(2, rng, limit_state_of(problem), None, parts_of(problem).inputs)
    target = stats.truncnorm(1.5, np.inf)
    points = np.column_stack([target.rvs(3000, random_state=rng), rng.standard_normal(3000)])
    seeds = Population(points, 1.5 - points[:, 0], np.arange(3000))
    calibrated = rc.method("sis", kernel=kernel).kernel.calibrate(
        rc.WeightedSample.equal(points), rng
    )
    moved, _, acceptance = metropolis(
        seeds, 3000, calibrated, lambda g: np.where(g <= 0, 0, -np.inf), run, burn_in=8
    )
    assert acceptance > 0.1
    assert stats.kstest(moved.points[:, 0], target.cdf).pvalue > 1e-4
    assert stats.kstest(moved.points[:, 1], "norm").pvalue > 1e-4


def test_ice_in_a_hundred_dimensions():
    (cell,) = rc.compare({"name": "linear", "dim": 100}, "ice", repeats=12, rng=0).cells
    assert cell.relative_rmse < 0.15
    assert cell.evaluations < 14_000


@pytest.mark.parametrize("case", ["very-rare", "far-tail", "integer-valued"])
def test_ice_reaches_far_tails(case):
    problem, reference = CASES[case]
    result = rc.estimate(problem, "ice", rng=0)
    assert holds(result, reference)
    assert result.cov < 0.1


def test_ice_takes_more_samples_for_more_inputs():
    problem = rc.benchmark("linear", dim=300, beta=3)
    result = rc.estimate(problem, "ice", rng=0)
    assert not doubts(result)
    assert holds(result, problem.reference)
