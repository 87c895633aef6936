"""What a scheme is given: the dimension, the generator, and the one door to the model."""

from __future__ import annotations

import math
from collections.abc import Callable

import attrs
import numpy as np

from relcore._arrays import Points, Values
from relcore._errors import InputError, ModelError, PluginError
from relcore._models.function import Outcome, UserFunction
from relcore._problem import Problem

_STEP = 1e-5


class BudgetExhausted(BaseException):
    """Unwinds a step that asked for more than is left.

    Not an `Exception`, so that a scheme's or an optimiser's error handling lets it through.
    """


class StandardLimitState:
    """The user's model in standard space, behind the count, the budget and the invalid policy."""

    def __init__(self, problem: Problem, budget: float, on_batch: Callable[[int], None]) -> None:
        self._problem = problem
        self._budget = budget
        self._on_batch = on_batch
        self.evaluations = 0
        self.gradient_evaluations = 0
        self.invalid_evaluations = 0
        self.first_invalid = ""
        self.saw_failure = False

    @property
    def remaining(self) -> float:
        """The evaluations left in the budget; infinite when there is none."""
        return self._budget - self.evaluations

    def has_gradient(self, *, stand_in: bool = False) -> bool:
        """Whether the problem supplies a gradient."""
        return self._problem._functions(stand_in)[1] is not None

    def __call__(self, points: Points) -> Values:
        """Evaluate g. The values are never NaN, but may be infinite."""
        return self._values(points, self._problem._model, tolerant=False)

    def probe(self, points: Points, *, stand_in: bool = False) -> Values:
        """Evaluate g for a search, whose points are no part of the estimate.

        A search may stray where the model is not defined, so a value that would raise an error is
        NaN here. With `stand_in`, this evaluates the problem's smooth stand-in if it has one.
        """
        return self._values(points, self._problem._functions(stand_in)[0], tolerant=True)

    def gradient(
        self, points: Points, values: Values | None = None, *, stand_in: bool = False
    ) -> Points:
        """The gradient of what `probe` evaluates, shape (n, d); not finite where that is not.

        Without a supplied gradient this takes forward differences in one batch, which count as
        evaluations. Passing the `values` at the points saves one evaluation each.
        """
        points = self._checked(points)
        supplied, inputs = self._problem._functions(stand_in)[1], self._problem._inputs
        if supplied is None or not len(points):
            return self._differences(points, values, stand_in)
        self.gradient_evaluations += len(points)
        physical = inputs.to_physical(points)
        outcome = supplied.evaluate(physical, stop_at_invalid=False)
        if outcome.crash is not None and self._problem.on_invalid == "raise":
            raise ModelError(f"The gradient {self._fault(physical, outcome)}.") from outcome.crash
        return inputs.pull_back(points, outcome.values)

    def _differences(self, points: Points, values: Values | None, stand_in: bool) -> Points:
        count, dimension = points.shape
        shifted = (points[:, None, :] + _STEP * np.eye(dimension)).reshape(-1, dimension)
        if values is None:
            both = self.probe(np.concatenate([points, shifted]), stand_in=stand_in)
            values, moved = both[:count], both[count:]
        else:
            moved = self.probe(shifted, stand_in=stand_in)
        with np.errstate(invalid="ignore"):
            return (moved.reshape(count, dimension) - values[:, None]) / _STEP

    def _values(self, points: Points, model: UserFunction, *, tolerant: bool) -> Values:
        physical = self._problem._inputs.to_physical(self._checked(points))
        if not len(physical):
            return np.empty(0)
        raising = self._problem.on_invalid == "raise"
        fatal = raising and not tolerant
        outcome = self._evaluate(model, physical, fatal=fatal)
        if outcome.batch_crashed and not fatal and len(physical) > 1:
            # Only one point at a time shows which of them the crash belongs to.
            outcome = self._evaluate(model, physical, fatal=False, singly=True)
        values = outcome.values
        if (invalid := np.isnan(values)).any():
            if fatal:
                raise ModelError(
                    f"The limit state {self._fault(physical, outcome)}. Mend the model, or say "
                    "what such a point means with on_invalid='fail' or on_invalid='safe'."
                ) from outcome.crash
            self.invalid_evaluations += int(invalid.sum())
            if not raising:
                self.first_invalid = self.first_invalid or self._fault(physical, outcome)
                values[invalid] = -math.inf if self._problem.on_invalid == "fail" else math.inf
        if model is self._problem._model:
            self.saw_failure = self.saw_failure or bool((values <= 0).any())
        return values

    def _checked(self, points: Points) -> Points:
        points = np.asarray(points, dtype=float)
        dimension = self._problem.dimension
        if points.ndim != 2 or points.shape[1] != dimension:
            raise PluginError(
                f"The method asked for points of shape {points.shape}; the limit state takes "
                f"(n, {dimension})."
            )
        # An invalid point must not pass for an invalid model run, which a policy would count.
        if not np.isfinite(points).all():
            raise PluginError("The method asked for a point that is NaN or infinite.")
        return points

    def _evaluate(
        self, model: UserFunction, physical: Points, *, fatal: bool, singly: bool = False
    ) -> Outcome:
        if len(physical) > self.remaining:
            raise BudgetExhausted
        self.evaluations += len(physical)
        outcome = model.evaluate(physical, singly=singly, stop_at_invalid=fatal)
        self._on_batch(self.evaluations)
        return outcome

    def _fault(self, physical: Points, outcome: Outcome) -> str:
        if outcome.batch_crashed and len(physical) > 1:
            point = self._problem._inputs.describe(physical[0])
            return f"{outcome.fault} on a batch of {len(physical)} points that begins at {point}"
        return f"{outcome.fault} at {self._problem._inputs.describe(physical[outcome.first_row])}"


@attrs.frozen(eq=False)
class Run:
    """Everything that a scheme may use. The driver makes it."""

    dimension: int
    """The dimension of standard space. Constant inputs do not count."""

    rng: np.random.Generator
    """The only source of randomness."""

    limit_state: StandardLimitState
    """g in standard space. A batch that the budget cannot pay for ends the run."""

    target_cov: float | None
    """The precision asked for. The driver enforces it; a scheme may size its batches by it."""

    _problem: Problem
    _warnings: list[str] = attrs.field(factory=list)

    def warn(self, sentence: str) -> None:
        """Add a warning to the result, however the run ends."""
        if sentence not in self._warnings:
            self._warnings.append(sentence)

    def affordable(self, n: int) -> int:
        """`n`, or as many evaluations as are left. With none left, the run ends here."""
        if self.limit_state.remaining < 1:
            raise BudgetExhausted
        return int(min(n, self.limit_state.remaining))

    def to_standard(self, physical: Points) -> Points:
        """Map points in the user's units, one column per random input, to standard space."""
        physical = np.array(physical, dtype=float, ndmin=2)
        inputs = self._problem._inputs
        if physical.shape[1:] != (len(inputs.labels),):
            raise InputError(
                f"Points need one column per random input: shape (n, {len(inputs.labels)}), "
                f"not {physical.shape}."
            )
        return inputs.to_standard(physical)
