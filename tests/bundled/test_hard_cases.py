"""Every sampling method ends by itself, and is right. Only at a known limit may a flag do."""

import functools

import numpy as np
import pytest

import relcore as rc
from hard_cases import CASES, NEVER_FAIL, doubts, holds, tail, with_nan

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

# The cases that lie beyond what each method's page recommends it for.
LIMITS = {
    "monte-carlo": {"plateau", "constant-input", "very-rare", "far-tail"},
    "sis": {"plateau", "pass-fail", "very-rare", "far-tail"},
    "elliptical-mis": {"plateau", "integer-valued", "pass-fail", "always-fails", "nan-fail"},
}
# Where the value is right, though the method warns that it may not be.
CAUTIOUS = {"subset": {"very-rare", "far-tail"}, "pmc": set(CASES)}
# Its weights have infinite variance, so a few runs usually come out low.
KNOWN_BIAS = {"pmc": 0.2}
RUNS = 8

pytestmark = pytest.mark.parametrize("method", METHODS)


def assert_honest(problem, method, reference, runs=8, **limits):
    """One run may miss its 99.9% interval unflagged; two would be no chance event."""
    results = [rc.estimate(problem, method, rng=seed, **limits) for seed in range(runs)]
    assert sum(not (holds(r, reference) or doubts(r)) for r in results) <= 1
    return results


@functools.cache
def runs_of(method, case):
    """Each run's ratio to the answer, its CoV, whether it holds, and whether it has doubts."""
    problem, reference = CASES[case]
    first = RUNS * list(CASES).index(case)
    count = RUNS // 2 if method in ("elliptical-mis", "ice") else RUNS  # Slow, and precise.
    results = [rc.estimate(problem, method, rng=first + run) for run in range(count)]
    return np.array(
        [(r.probability / reference, r.cov, holds(r, reference), doubts(r)) for r in results]
    ).T


def assert_unbiased(method, ratios, covs):
    """Each case's runs count by their precision. Returns the standard error."""
    variances = np.maximum(np.mean(np.square(covs), axis=1), 0.03**2) / np.shape(ratios)[1]
    error = (1 / variances).sum() ** -0.5
    mean = np.average(np.mean(ratios, axis=1), weights=1 / variances)
    assert mean == pytest.approx(1, abs=4.5 * error + KNOWN_BIAS.get(method, 0))
    return error


@pytest.mark.parametrize("case", CASES)
@pytest.mark.long("elliptical-mis", "mede", "-ice")
def test_right_or_at_a_limit_flagged(method, case):
    ratios, covs, held, doubted = runs_of(method, case)
    assert np.sum((held == 0) & (doubted == 0)) <= 1
    if case not in LIMITS.get(method, ()):
        assert_unbiased(method, [ratios], [covs])
        assert doubted.mean() < 0.4 or case in CAUTIOUS.get(method, ())


@pytest.mark.long("elliptical-mis", "mede", "ice")
def test_unbiased_over_all_cases(method):
    # Those that are not rare are so precise that they would decide alone.
    left_out = {"always-fails", "origin-fails", *LIMITS.get(method, ())}
    runs = np.array([runs_of(method, case) for case in CASES if case not in left_out])
    assert assert_unbiased(method, runs[:, 0], runs[:, 1]) < 0.025


@pytest.mark.parametrize("case", ["plateau", "pass-fail", "always-fails", "discrete-input"])
def test_right_or_flagged_with_a_target(method, case):
    problem, reference = CASES[case]
    assert_honest(problem, method, reference, runs=3, target_cov=0.15)


@pytest.mark.parametrize("case", ["nan-safe", "nan-fail"])
def test_invalid_points_follow_the_policy(method, case):
    problem, reference = CASES[case]
    result = rc.estimate(problem, method, rng=0, target_cov=0.05)
    assert result.probability == pytest.approx(reference, rel=0.3)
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
    for result in assert_honest(problem, rc.method(method, samples=samples), tail(3), runs=5):
        assert np.isfinite(result.cov) or result.status != "converged"


def test_more_dimensions_than_elite_points(method):
    problem = rc.Problem(lambda x: 3.5 - x.sum(axis=1) / 50**0.5, 50)
    assert_honest(problem, rc.method(method, samples=200), tail(3.5))
