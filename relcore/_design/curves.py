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

_PATIENCE = (3, 300)  # Evaluations without a failure: times the dearest value's, and at least.
_FIRST_SHARE = 4  # The first value's part of a budget, beside one for each of the others.
_CHANCE = 3.5  # In standard errors: how far a value may be out of order in a monotone curve.


@own_errors()
def curve(
    problem: Any, values: Any, *, method: MethodLike = DEFAULT_METHOD, **options: Any
) -> Curve:
    """The failure probability at each value of a parameter, each to the target CoV.

    Args:
        problem: A `Problem` that has the parameter as a constant, or a function from the
            parameter, by keyword, to a problem.
        values: The parameter's name and its values, as {"h": [0, 2, 4]}.
        method: As for `estimate`.
        **options: The keywords of `estimate`. The budget is that of the whole curve.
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
    """The values in rising order, with what is known at each."""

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
        """A value at which nothing fails has its bound, and does not detract from the others."""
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
        """From the middle outwards, so that each run has a neighbour, and the ends come last."""
        parametric, meter, dearest = self._parametric, self._parametric.session.meter, 0
        positions = Ranges([self._name], self.x[:1], self.x[-1:]).position(self.x[:, None])
        order = np.argsort(np.abs(np.arange(len(self.x)) - len(self.x) / 2 + 0.25)).tolist()
        # With one seed, the errors of runs that share nothing else are alike.
        seed = None if parametric.is_guided else to_seed(parametric.rng)
        is_shared = (
            parametric.is_guided
            and parametric.session.max_evaluations
            and parametric.session.sampling
        )
        for is_last in (False, True)[not is_shared :]:
            for turn, level in enumerate(order):
                limits = {
                    "patience": max(_PATIENCE[0] * dearest, _PATIENCE[1]) if dearest else math.inf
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
                dearest = max(dearest, result.evaluations * (result.probability > 0))
            order = [x for x in order if self._statuses[x] == "budget-exhausted"]
        self._pool()

    def _keep(self, level: int, result: Result, *, is_blind: bool) -> None:
        before = self.deviations[level] / max(self.probabilities[level], 1e-300)
        if result.status == "budget-exhausted" and 0 < before <= result.cov:
            return  # The remains of a budget have not bettered the first run here.
        self.probabilities[level] = result.probability
        self.deviations[level] = result.probability * result.cov
        self._statuses[level], self._warnings[level] = result.status, own_warnings(result)
        if not result.probability and not math.isnan(result.cov):
            # An interval's upper end for a count of zero is 3.7 times the weight of one more.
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
        """Runs that chance may have put in the wrong order are pooled."""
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
        # A wave within the errors is not smoothed away by more than they allow.
        if (np.abs(best - logs) < 2 * errors).all():
            self.probabilities[known] = np.exp(best)
