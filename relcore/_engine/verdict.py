"""A run's status, and the warnings that apply to every method."""

from __future__ import annotations

import math
from collections.abc import Iterator

import scipy

from relcore._base.errors import listing
from relcore._contract.reports import Estimate
from relcore._engine.driver import Ending
from relcore._evaluation.pipeline import Pipeline
from relcore._evaluation.records.invalid import InvalidValues
from relcore._inputs.joint import Inputs
from relcore._reporting.progress import roughly
from relcore._results.findings import Status

_IMPRECISE = 0.5
_NOTABLE_DOUBT = 0.05
_RARE = 0.1
_MANY_ZEROS = 0.1


def judge(
    ending: Ending,
    estimate: Estimate,
    pipeline: Pipeline,
    target_cov: float | None,
    expected: float | None,
    *,
    sampling: bool,
) -> tuple[Status, list[str]]:
    """The status, and the reasons for doubt that hold for any method."""
    run_log, evaluations = pipeline.run_log, pipeline.run_log.meter.evaluations
    status: Status = "converged"
    warnings = []
    advice = "more samples, or another method" if sampling else "a sampling method"
    if ending.cause == "budget":
        status = "budget-exhausted"
        warnings.append(_ran_out(estimate, math.ceil(run_log.meter.spent), target_cov, expected))
    elif ending.cause == "stall":
        status = "stalled"
        warnings.append(f"The run stalled: {ending.reason}. Try {advice}.")

    if estimate.probability == 0:
        if run_log.saw_failure:
            status = "stalled" if status == "converged" else status
            finding = "Some points failed, but the method has no estimate from them"
        else:
            status = status if ending.approaching else "no-failure-found"
            finding = f"No failure was found in {evaluations:,} evaluations"
        bound = (
            f"{estimate.trials:,} plain Monte Carlo draws put it below "
            f"{estimate.interval(0.95)[1]:.2g} with 95% confidence"
            if estimate.trials
            else "this run gives no bound on it"
        )
        warnings.append(
            f"{finding}. That does not make the probability zero: {bound}. Check that failure is "
            f"g <= 0, and try {advice}."
        )
    elif estimate.probability > 1.01 + 3 * estimate.cov:
        warnings.append(
            f"The method's estimate, {estimate.probability:.3g}, is above one by more than its "
            "error. It is shown as one, but the method's weights are probably wrong."
        )
    elif estimate.cov > _IMPRECISE:
        warnings.append(
            f"With a CoV of {estimate.cov:.2f} the estimate gives an order of magnitude at best, "
            "and its error bar is unsure too. Set target_cov, or use more samples."
        )

    if estimate.probability > 0.5 and _MANY_ZEROS * evaluations < run_log.zeros:
        warnings.append(
            "The limit state is exactly zero at many points, and zero counts as failure. If it "
            "returns 1 for failure and 0 otherwise, return 0.5 minus that."
        )
    invalid = run_log.invalid
    if invalid.first:
        effect = "safe, so the estimate is too low if they are not"
        if invalid.policy == "fail":
            effect = f"failures; {invalid.share(estimate):.0%} of the estimate rests on them"
        warnings.append(
            f"{invalid.count:,} of {evaluations:,} evaluations were invalid and "
            f"counted as {effect}. The first {invalid.first}"
        )
        if status == "converged" and _rests_on(invalid, estimate, evaluations):
            status = "mostly-invalid"
    if invalid.first_crash:
        warnings.append(
            f"{invalid.count:,} of {evaluations:,} evaluations were invalid. They belonged to a "
            "search, and were passed over. If such a run means failure, say so with "
            f"on_invalid='fail'. One {invalid.first_crash}"
        )
    warnings += _about_inputs(estimate, pipeline.parts.inputs)
    return status, [*warnings, *pipeline.warnings]


def _ran_out(estimate: Estimate, spent: int, target: float | None, expected: float | None) -> str:
    is_vague = target is not None and not estimate.cov <= target
    goal = f"the CoV reached {target:g}" if is_vague else "the method finished"
    if target and target < estimate.cov <= 1 and (expected or 0) <= spent:
        expected = spent * (estimate.cov / target) ** 2
    more = ""
    if expected and spent < expected < math.inf:
        more = f" That needs roughly {roughly(max(expected - spent, 1))} more."
    return (
        f"The budget ran out after {spent:,} evaluations, before {goal}.{more} "
        "Raise max_evaluations."
    )


def reliability_index(estimate: Estimate, status: Status, *, sampling: bool) -> float | None:
    """β where it does not follow from the probability. No estimate must not read as safe."""
    if estimate.probability == 1 and estimate.trials:  # All that is known is that it is below this.
        return -float(scipy.special.ndtri(estimate.interval(0.95)[0]))
    if estimate.probability > 0 or estimate.beta is not None:
        return estimate.beta
    if sampling and status == "no-failure-found" and estimate.trials:
        return None
    return -float(scipy.special.ndtri(estimate.interval(0.95)[1]))


def _rests_on(invalid: InvalidValues, estimate: Estimate, evaluations: int) -> bool:
    """Whether the answer says more about where the model runs than about the structure."""
    if invalid.policy == "safe" or not estimate.failures:
        return 2 * invalid.count > evaluations
    # A NaN that is rare is the model's own way to mark a kind of failure; a crash is not.
    deliberate = estimate.probability < _RARE
    return invalid.share(estimate, crashes_only=deliberate) > 0.5


def _about_inputs(estimate: Estimate, inputs: Inputs) -> Iterator[str]:
    yield from (f"In the data of {k!r}: {x}" for k, _, doubts in inputs.data for x in doubts)
    if estimate.normal is not None and inputs.discrete:
        yield (
            f"A plane through one point holds each discrete input at one value: "
            f"{listing(inputs.discrete)}. If another value brings failure nearer, the probability "
            "is far too low. Use a sampling method."
        )
    # All of a tail that is in doubt might fail, or none of it.
    for name, mass in inputs.doubtful_tails.items():
        if 0 < _NOTABLE_DOUBT * estimate.probability < mass:
            yield (
                f"The law of {name} cannot be trusted beyond a tail probability of {mass:.1g}, "
                "where its cdf runs out of digits, so the answer may be off by as much. Give the "
                "law an exact _sf or _pdf."
            )
