"""Every sampling method ends by itself, and is right within its error bar or says it may not be."""

import numpy as np
import pytest

import relcore as rc
from hard_cases import CASES, NEVER_FAIL, holds, is_flagged, tail, with_nan

METHODS = [
    "monte-carlo",
    "subset",
    "ce",
    "ice",
    "sis",
    "pmc",
    "dm-pmc",
    "mede",
    "elliptical-mis",
]

pytestmark = pytest.mark.parametrize("method", METHODS)


def assert_honest(problem, method, reference, runs=8, **limits):
    """One run may miss its 99.9% interval unflagged; two would be no chance event."""
    results = [rc.estimate(problem, method, rng=seed, **limits) for seed in range(runs)]
    assert sum(not (holds(r, reference) or is_flagged(r)) for r in results) <= 1
    return results


@pytest.mark.parametrize("case", CASES)
def test_right_or_flagged(method, case):
    problem, reference = CASES[case]
    assert_honest(problem, method, reference)


@pytest.mark.parametrize("case", ["plateau", "pass-fail", "always-fails", "discrete-input"])
def test_right_or_flagged_with_a_target(method, case):
    problem, reference = CASES[case]
    assert_honest(problem, method, reference, runs=3, target_cov=0.15)


@pytest.mark.parametrize(("case", "tolerance"), [("nan-safe", 0.3), ("nan-fail", 0.3)])
def test_invalid_points_follow_the_policy(method, case, tolerance):
    problem, reference = CASES[case]
    result = rc.estimate(problem, method, rng=0, target_cov=0.05)
    assert result.probability == pytest.approx(reference, rel=tolerance)
    assert result.invalid_evaluations > 0
    assert "invalid" in " ".join(result.warnings)


@pytest.mark.parametrize("target_cov", [None, 0.1])
@pytest.mark.parametrize("case", NEVER_FAIL)
def test_no_failure_gives_an_upper_bound(method, case, target_cov):
    result = rc.estimate(NEVER_FAIL[case], method, rng=0, target_cov=target_cov)
    assert result.status == "no-failure-found"
    low, high = result.interval()
    assert low == result.probability == 0 < high < 0.01
    assert "does not make the probability zero" in " ".join(result.warnings)


def test_failure_that_is_not_rare(method):
    certain, likely = (
        rc.estimate(CASES[c][0], method, rng=0) for c in ("always-fails", "origin-fails")
    )
    assert likely.status == "converged"
    # A constant gives a search no slope, so that answer comes from the driver's own draws.
    assert certain.status == ("stalled" if method == "elliptical-mis" else "converged")
    if method == "pmc":  # Its narrow proposals cannot cover so wide a domain, and it says so.
        assert certain.warnings and likely.warnings  # noqa: PT018
    else:
        assert certain.probability == pytest.approx(1, abs=0.01)
        assert likely.beta == pytest.approx(-2, abs=0.4)


def test_units_do_not_matter(method):
    plain, large, small = (
        rc.estimate(CASES[case][0], method, rng=3).probability
        for case in ("units", "units-large", "units-small")
    )
    assert [large, small] == pytest.approx([plain, plain], rel=1e-3)


def test_nan_raises_with_the_point(method):
    with pytest.raises(rc.ModelError, match=r"NaN at x\[0\] = .*x\[1\] = [2-9]\..*\n.*on_invalid"):
        rc.estimate(with_nan("raise"), method, rng=0)


@pytest.mark.parametrize("samples", [10, 25, 133])
def test_tiny_samples(method, samples):
    problem = rc.Problem(lambda x: 3 - x[:, 0], 1)
    for result in assert_honest(problem, rc.method(method, samples=samples), tail(3)):
        assert np.isfinite(result.cov) or result.status != "converged"


def test_more_dimensions_than_elite_points(method):
    problem = rc.Problem(lambda x: 3.5 - x.sum(axis=1) / 50**0.5, 50)
    assert_honest(problem, rc.method(method, samples=200), tail(3.5))
