"""Judging repeated runs of a scheme. A few runs clear most; a suspect gets more."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import attrs
import numpy as np
from scipy import stats

from relcore._base.arrays import Values
from relcore._contract.weighted import WeightedSample
from relcore._results.result import Result
from relcore.testing._check import LEVEL, LIMIT, CheckFailure, require

# Adaptive methods have a bias of order 1/n, and error bars that are a little too small.
_TOLERATED_BIAS, _TOLERATED_IN_THOROUGH, _RESOLVED_BIAS = 0.02, 0.01, 0.03
_LEAST_ERROR_BAR, _MOST_ERROR_BAR = 0.87, 2.0  # Times the true one.
_EXACT = 2e-3  # An error bar so small is a tolerance, and says nothing of the scatter.
_CLEAR = 0.7  # Standard errors by which it must pass, for no more runs to be made.
_MISSES = 0.15  # The most of a right scheme's 95% intervals that may miss.
_LARGEST_SCORE = 3.5


@attrs.frozen
class Kept:
    """What the checks need of a run; thousands of whole results would fill the memory."""

    probability: float
    cov: float
    status: str
    warnings: list[str]
    one_sigma: tuple[float, float]
    interval: tuple[float, float]
    failures: WeightedSample | None

    @classmethod
    def of(cls, result: Result, *, keep: bool) -> Kept:
        interval = result.interval(math.erf(0.5**0.5))
        failures = result.failure_sample if keep else None
        return cls(
            result.probability,
            result.cov,
            result.status,
            result.warnings,
            interval,
            result.interval(),
            failures,
        )


@attrs.frozen
class Verdict:
    clear: bool
    """More runs would hardly find a fault."""

    fault: str | None = None


class CapReached(CheckFailure):
    """A check has made all the evaluations that it may."""


def in_stages(counts: Sequence[int], judge: Callable[[int], Verdict]) -> None:
    """A suspicion that the cap leaves open after the first stage is no fault."""
    for count in counts:
        try:
            verdict = judge(count)
        except CapReached:
            if count == counts[0]:
                raise
            return
        require(verdict.fault is None, verdict.fault or "")
        if verdict.clear:
            return


def mean_of(values: Values, least_spread: float, tolerated: float, fault: str) -> Verdict:
    """Whether the values' mean is zero."""
    error = max(float(values.std(ddof=1)), least_spread) / len(values) ** 0.5
    excess = abs(float(values.mean())) - tolerated
    is_wrong = excess > stats.t.isf(LEVEL / 2, len(values) - 1) * error
    return Verdict(excess < 1.5 * error, fault if is_wrong else None)


def is_far_off(results: list[Kept], reference: float) -> bool:
    """Whether nearly all runs miss by half or more, and beyond their intervals.

    Unlike a test of the mean, this needs no more runs if the estimates scatter wildly.
    """
    misses = sum(
        not (x.interval[0] <= reference <= x.interval[1] or 2 / 3 < x.probability / reference < 1.5)
        for x in results
    )
    return bool(stats.binom.sf(misses - 1, len(results), _MISSES) < LEVEL)


def bias(results: list[Kept], reference: float, hint: str, *, thorough: bool) -> Verdict:
    converged = [result for result in results if result.status == "converged"]
    if len(converged) < 0.5 * len(results):
        warning = next((result.warnings[0] for result in results if result.warnings), "")
        fault = (
            f"Only {len(converged)} of {len(results)} runs converged on an easy problem. The "
            f"first warning: {warning}"
        )
        is_sure = stats.binom.cdf(len(converged), len(results), 0.8) < LEVEL
        return Verdict(False, fault if is_sure else None)
    errors = np.array([result.probability for result in converged]) / reference - 1
    spread = min(float(np.median([result.cov for result in converged])), 1)
    fault = f"The mean of {len(errors)} runs is {1 + errors.mean():.3g} times the answer. {hint}"
    if is_far_off(results, reference):
        return Verdict(False, fault)
    verdict = mean_of(
        errors, spread, _TOLERATED_IN_THOROUGH if thorough else _TOLERATED_BIAS, fault
    )
    resolved = abs(errors.mean()) + 3 * errors.std() / len(errors) ** 0.5 < _RESOLVED_BIAS
    return attrs.evolve(verdict, clear=bool(resolved) if thorough else verdict.clear)


def error_bar(runs: list[tuple[Kept, float]], *, conservative: bool) -> Verdict:
    """By each run's error over its own interval's reach on that side, which is about normal."""
    scores = []
    for result, reference in runs:
        low, high = result.one_sigma
        reach = (
            high - result.probability
            if reference > high / 2 + low / 2
            else result.probability - low
        )
        miss = abs(result.probability - reference) - 1e-4 * reference
        if result.cov > _EXACT or miss > reach:
            scores.append(min(max(miss, 0) / max(reach, 1e-300), _LARGEST_SCORE))
    if len(scores) < len(runs) / 4:
        return Verdict(True)
    size = (2 / math.pi) ** 0.5 / max(float(np.mean(scores)), 1e-9)
    error = (math.pi / 2 - 1) ** 0.5 / len(scores) ** 0.5
    narrow = math.log(_LEAST_ERROR_BAR / size) / error
    wide = -math.inf if conservative else math.log(size / _MOST_ERROR_BAR) / error
    found = f"Over {len(scores)} runs, the error bar is about {size:.2g} times the true one."
    fault = None
    if narrow > LIMIT:
        fault = (
            f"{found} Mend any bias first. cov must be the standard error divided by the estimate, "
            "with correlated points counted as such."
        )
    elif wide > LIMIT:
        fault = (
            f"{found} Users would pay for far more model runs than they need. cov is one standard "
            "error of the mean, over the estimate. If it is a bound, declare conservative=True."
        )
    return Verdict(max(narrow + _CLEAR, wide) < 0, fault)
