"""The one loop that runs every method."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any, Literal

import attrs

from relcore._base.errors import PluginError
from relcore._contract.place import Place
from relcore._contract.reports import Estimate, Progress, capabilities_of
from relcore._contract.run import BudgetExhausted, Run
from relcore._engine.history import History
from relcore._engine.parts import for_run
from relcore._engine.pooling import PooledRuns
from relcore._engine.salvage import FALLBACK, Salvage
from relcore._engine.stall import StallWatch
from relcore._evaluation.records.run_log import RunLog
from relcore.protocols import AdaptiveScheme
from relcore.sampling import Tally

_BOUNDING_DRAWS = 300  # Plain Monte Carlo draws that bound the probability if a method finds none.
_LOOSEST_COUNT = 0.2  # The largest CoV at which counting failures may stop: about 25 of them.

_Start = Callable[[Run], Any]


@attrs.frozen
class Ending:
    """How the loop ended."""

    estimate: Estimate | None
    cause: Literal["done", "budget", "stall"]
    reason: str = ""
    approaching: bool = False
    """The scheme was still on its way to the failure domain."""

    state: Any = None
    """The scheme's last state; None if it stalled."""


def drive(
    scheme: AdaptiveScheme[Any],
    run: Run,
    history: History,
    run_log: RunLog,
    place: Place | None = None,
    earlier: Any = None,
) -> Ending:
    """Run the scheme, and pool repeats of it if one does not reach the target CoV.

    Given a `place` within a question, the scheme starts from `earlier`, which is the last state of
    the question's previous run.
    """
    salvage = Salvage(run, run_log)
    scheme = for_run(scheme, salvage.run)
    start = partial(scheme.start_at, place, earlier) if place else scheme.start  # type: ignore[attr-defined]
    first = _run_once(scheme, start, salvage.run, history, 1, salvage)
    if first.cause == "budget":
        first = _bounded(attrs.evolve(first, estimate=salvage.estimate), run, history)
        return attrs.evolve(first, estimate=salvage.best(first.estimate))
    first = _bounded(first, run, history)
    if first.cause != "done" or first.estimate is None or _suffices(first.estimate, run):
        return first
    again = getattr(scheme, "start_again", None)
    start = partial(again, first.state) if again else scheme.start
    return attrs.evolve(_pooled(scheme, start, first.estimate, run, history), state=first.state)


def _pooled(
    scheme: AdaptiveScheme[Any], start: _Start, first: Estimate, run: Run, history: History
) -> Ending:
    """Repeat the scheme and pool its estimates, until the target, the budget or a stall."""
    pool = PooledRuns()
    pool.add(first)
    while run.target_cov and pool.cov > run.target_cov:
        spent = run.limit_state.evaluations
        if run.limit_state.remaining < spent / len(pool):
            return Ending(pool.estimate(), "budget")
        ending = _run_once(scheme, start, run, history, len(pool) + 1)
        if ending.cause == "budget":
            return Ending(pool.estimate(), "budget")
        # A run that found nothing counts as zero: leaving it out would bias the mean upwards.
        pool.add(ending.estimate or Estimate(0.0, math.inf))
        history.records[-1] |= {"probability": pool.probability, "cov": pool.cov}
        history.extrapolate(pool.cov)
        if ending.cause == "stall" or run.limit_state.evaluations == spent:
            reason = ending.reason or "it made no evaluation"
            return Ending(pool.estimate(), "stall", f"in pooled run {len(pool)}, {reason}")
    return Ending(pool.estimate(), "done")


def _run_once(
    scheme: AdaptiveScheme[Any],
    start: _Start,
    run: Run,
    history: History,
    number: int,
    salvage: Salvage | None = None,
) -> Ending:
    """Step the scheme until it ends. `number` counts the pooled runs, from one."""
    best: Estimate | None = None
    watch = StallWatch(capabilities_of(scheme))
    approaching, state = True, None
    try:
        state = start(run)
        while True:
            state, progress = _checked(scheme.step(state, run))
            best = _better(best, progress.estimate)
            approaching = progress.distance is not None and not progress.done
            history.add(number, state, progress)
            if salvage:
                salvage.add(progress)
            if progress.done and progress.estimate not in (None, best):
                if number > 1:  # An earlier step's estimate in place of the zero would be a bias.
                    return Ending(progress.estimate, "done")
                return Ending(best, "stall", "its last sample held no failure")
            if progress.done and (not progress.can_refine or _refined(best, run)):
                return Ending(best, "done", state=state)
            if reason := watch.verdict(progress, best, run.limit_state.evaluations):
                run.affordable(1)  # A step that the budget cut short has not stalled.
                return Ending(best, "stall", reason)
    except BudgetExhausted:
        return Ending(best, "budget", approaching=approaching, state=state)


def _bounded(ending: Ending, run: Run, history: History) -> Ending:
    """If the run ended with no estimate at all, give it one from a few plain Monte Carlo draws."""
    if ending.estimate is not None:
        return ending
    try:
        estimate = Tally().draw(_BOUNDING_DRAWS, run).estimate()
        estimate = attrs.evolve(estimate, route=FALLBACK)
    except BudgetExhausted:
        return ending
    history.add(1, None, Progress(estimate))
    if estimate.probability:
        run.warn(f"The figures are from {estimate.trials} plain Monte Carlo draws, not the method.")
    if ending.cause == "done":
        return Ending(estimate, "stall", "the method ended without an estimate")
    return attrs.evolve(ending, estimate=estimate)


def _checked(returned: Any) -> tuple[Any, Progress]:
    if not (isinstance(returned, tuple) and len(returned) == 2):
        raise PluginError(
            f"A scheme's step must return (state, Progress), not a {type(returned).__name__}."
        )
    if not isinstance(returned[1], Progress):
        raise PluginError(f"A scheme's step must report a Progress, not {returned[1]!r:.80}.")
    return returned


def _better(last: Estimate | None, new: Estimate | None) -> Estimate | None:
    """Return the new estimate, unless it is missing or is a zero without an upper bound."""
    return last if new is None or (new.probability == 0 and not new.trials) else new


def _precise(estimate: Estimate | None, run: Run) -> bool:
    return run.target_cov is None or (estimate is not None and estimate.cov <= run.target_cov)


def _refined(estimate: Estimate | None, run: Run) -> bool:
    """Return whether a scheme that could refine its estimate further may stop.

    Drawing until k points have failed overestimates by about 1/k, so an estimate from counts needs
    25 failures even under a loose target.
    """
    counted = run.target_cov and estimate and estimate.trials and run.limit_state.remaining
    return _precise(estimate, run) and not (counted and estimate and estimate.cov > _LOOSEST_COUNT)


def _suffices(estimate: Estimate, run: Run) -> bool:
    """Return whether repeating the run is needless, or hopeless because it found no failure."""
    return _precise(estimate, run) or estimate.probability == 0
