"""`curve`: the failure probability against a parameter."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import scipy

from relcore._base.errors import InputError, listing
from relcore._base.numbers import constant
from relcore._base.surroundings import own_errors
from relcore._contract.run import BudgetExhausted
from relcore._design.parametric import (
    USUAL_TARGET,
    ParametricProblem,
    check_used,
    own_warnings,
    shared_fields,
)
from relcore._design.ranges import Ranges
from relcore._engine.estimate import DEFAULT_METHOD
from relcore._engine.session import MethodLike, open_session, to_seed
from relcore._explain.curve import Curve, Errors
from relcore._results.findings import estimate_of
from relcore._results.result import Result

MAX_LEVELS = 1_000

# A value at which nothing fails is given up after the larger of these two numbers of evaluations.
_PATIENCE_FACTOR = 3  # Times the evaluations of the costliest value so far that had a failure.
_LEAST_PATIENCE = 300  # In evaluations.
_FIRST_SHARE = 4  # The first value gets this many shares of a budget, and each other value one.
_CHANCE = 3.5  # In standard errors: how far a value may be out of order in a monotone curve.


@own_errors()
def curve(
    problem: Any, values: Any, *, method: MethodLike = DEFAULT_METHOD, **options: Any
) -> Curve:
    """Estimate the failure probability at each of several values of one parameter.

    Each value gets a run of its own, to the target CoV.

    Args:
        problem: A `Problem` that has the parameter as a constant, or a function that takes the
            parameter by keyword and returns a problem.
        values: The parameter's name and up to 1,000 values, as `{"h": [0, 2, 4]}`.
        method: The method that makes each run, as for `estimate`.
        **options: Any of `rng`, `target_cov`, `max_evaluations`, `workers`, `executor`, `journal`,
            `progress` and `rerun_invalid`; see `estimate`. The budget is that of the whole curve.
            `target_cov` is 0.05 for a sampling method that has no default of its own.

    Returns:
        A `Curve` with the values in the order given. The probability is NaN at a value that the
        budget did not reach.

    Raises:
        InputError: If an argument is invalid, or the problem has no such parameter.
        ModelError: If the limit state crashes or gives NaN, and `on_invalid` is "raise".
        RunsNeeded: If an offline model must make runs first.

    Examples:
        >>> import relcore as rc
        >>> inputs = {"R": rc.normal(mean=10, std=1), "load": 0.0}
        >>> problem = rc.Problem(lambda R, load: R - load, inputs)
        >>> fragility = rc.curve(problem, {"load": [6, 7, 8]}, method="form", rng=1)
        >>> fragility.beta.round(2).tolist()
        [4.0, 3.0, 2.0]
    """
    name, given = _checked(values)
    check_used([problem], [name])
    with open_session(method, f"curve {name} {given}", USUAL_TARGET, **options) as session:
        parametric = ParametricProblem(
            session, np.random.default_rng(session.seed), problem, [name]
        )
        levels = _Levels(parametric, name, sorted(set(given)))
        levels.fill()
    rows, status = np.searchsorted(levels.x, given), levels.status
    return Curve(
        x=np.array(given),
        probability=levels.probabilities[rows],
        errors=Errors(levels.deviations[rows], levels.unseen[rows], levels.freedom),
        label=name,
        **shared_fields(session, status, levels.warnings()),
    )


def _checked(values: Any) -> tuple[str, list[float]]:
    if not isinstance(values, Mapping) or len(values) != 1:
        raise InputError(
            f'Give one parameter with its values, as {{"h": [0, 2, 4]}}, not {values!r:.80}.'
        )
    ((name, given),) = values.items()
    if isinstance(given, str) or not hasattr(given, "__len__") or not 0 < len(given) <= MAX_LEVELS:
        raise InputError(
            f"Give a list of 1 to {MAX_LEVELS:,} values of {name!r}, not {given!r:.80}."
        )
    return name, [constant(f"Each value of {name!r}", x) for x in given]


class _Levels:
    """The parameter's distinct values in rising order, with the estimate at each."""

    def __init__(self, parametric: ParametricProblem, name: str, values: list[float]) -> None:
        self._parametric, self._name, self._values = parametric, name, values
        self.x = np.array(values, dtype=float)
        self.probabilities, self.deviations = np.full((2, len(values)), np.nan)
        self.unseen, self.freedom = np.zeros(len(values)), math.inf
        self._statuses = ["budget-exhausted"] * len(values)
        self._warnings = [list[str]() for _ in values]
        self._waves = False

    @property
    def status(self) -> str:
        """The curve's status. A value without a failure has a bound, and does not spoil it."""
        bounds = self._statuses.count("no-failure-found") == len(self.x)
        others = sorted(set(self._statuses) - {"converged", "no-failure-found"})
        return others[0] if others else "no-failure-found" if bounds else "converged"

    def warnings(self) -> Iterator[str]:
        if self._waves:
            yield f"The probability is not monotone in {self._name}, so it may wave unseen."
        for text in dict.fromkeys(text for own in self._warnings for text in own):
            where = [f"{x:g}" for x, own in zip(self.x, self._warnings, strict=True) if text in own]
            yield (
                f"At {self._name} = {listing(where, most=6)}: " * (len(where) < len(self.x)) + text
            )

    def fill(self) -> None:
        """Run the method at each value, from the middle outwards, so that each has a neighbour.

        A sampling method that learns and has a budget gets two passes. The first shares the budget
        out, and the second spends what is left on the values that ran short.
        """
        parametric, meter, costliest = self._parametric, self._parametric.session.meter, 0
        positions = Ranges([self._name], self.x[:1], self.x[-1:]).position(self.x[:, None])
        order = np.argsort(np.abs(np.arange(len(self.x)) - len(self.x) / 2 + 0.25)).tolist()
        # Runs that start afresh share one seed, so that their errors are alike along the curve.
        seed = None if parametric.method_learns else to_seed(parametric.rng)
        is_shared = (
            parametric.method_learns
            and parametric.session.max_evaluations
            and parametric.session.sampling
        )
        for is_last in (False, True)[not is_shared :]:
            for turn, level in enumerate(order):
                limits = {
                    "patience": max(_PATIENCE_FACTOR * costliest, _LEAST_PATIENCE)
                    if costliest
                    else math.inf
                }
                if not is_last:
                    shares = 1 if turn else _FIRST_SHARE
                    limits["budget"] = math.ceil(
                        meter.allowance * shares / (len(order) - turn - 1 + shares)
                    )
                try:
                    reading = parametric.read(
                        [self._values[level]], positions[level], "answer", seed=seed, **limits
                    )
                except BudgetExhausted:
                    break
                result = reading.result
                self._keep(level, result, is_blind=result.evaluations > limits["patience"])
                costliest = max(costliest, result.evaluations * (result.probability > 0))
            order = [x for x in order if self._statuses[x] == "budget-exhausted"]
        self._pool()

    def _keep(self, level: int, result: Result, *, is_blind: bool) -> None:
        """Store a value's result. `is_blind` says that the run outlasted its patience."""
        before = self.deviations[level] / max(self.probabilities[level], 1e-300)
        if result.status == "budget-exhausted" and 0 < before <= result.cov:
            return  # The second pass ran out of budget before it improved on the first.
        self.probabilities[level] = result.probability
        self.deviations[level] = result.probability * result.cov
        self._statuses[level], self._warnings[level] = result.status, own_warnings(result)
        if not result.probability and not math.isnan(result.cov):
            # `unseen` is the weight of one failure. With none seen, the upper limit is 3.69 such.
            self.deviations[level], self.unseen[level] = 0.0, result.interval()[1] / 3.69
            if (
                is_blind
                and result.status == "budget-exhausted"
                and self._parametric.session.meter.remaining
            ):
                self._statuses[level] = "no-failure-found"
        elif not result.cov:
            self.deviations[level] = (1 - result.interval()[0]) / 2
        self.freedom = min(self.freedom, max(estimate_of(result).degrees_of_freedom, 10))

    def _pool(self) -> None:
        """Make the curve monotone by isotonic regression, if chance explains its disorder."""
        errors = self.deviations / self.probabilities.clip(min=1e-300)
        if len(known := np.flatnonzero((errors > 0) & (errors < np.inf))) < 3:
            return
        logs, errors = np.log(self.probabilities[known]), errors[known]
        fits = [
            scipy.optimize.isotonic_regression(logs, weights=errors**-2, increasing=rises).x
            for rises in (True, False)
        ]
        best = min(fits, key=lambda fit: float(np.square((fit - logs) / errors).sum()))
        self._waves = bool((np.abs(best - logs) > _CHANCE * errors).any())
        # The fit is used only if it moves no estimate by two standard errors or more.
        if (np.abs(best - logs) < 2 * errors).all():
            self.probabilities[known] = np.exp(best)
