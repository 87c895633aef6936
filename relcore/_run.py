"""What a scheme is given: the dimension, the generator, and the one door to the model."""

from __future__ import annotations

import math
from collections.abc import Iterator

import attrs
import numpy as np

from relcore._arrays import Points, Values
from relcore._errors import InputError, ModelError, PluginError
from relcore._explain.trace import Trace
from relcore._models.evaluator import Evaluator
from relcore._models.function import UserFunction
from relcore._models.outcome import Outcome, Status
from relcore._problem import Problem
from relcore._weighted import WeightedSample
from relcore.protocols import Distribution

_BATCH_NUMBERS = 2**19


class BudgetExhausted(BaseException):
    """Unwinds a step that asked for more than is left.

    Not an `Exception`, so that a scheme's or an optimiser's error handling lets it through.
    """


class StandardLimitState:
    """The user's model in standard space, behind the count, the budget and the invalid policy."""

    def __init__(
        self, problem: Problem, budget: float = math.inf, evaluator: Evaluator | None = None
    ) -> None:
        self._problem = problem
        self._budget = budget
        self._evaluator = evaluator or Evaluator()
        self._invalid_points: set[bytes] = set()
        self.evaluations = 0
        self.gradient_evaluations = 0
        self.invalid_evaluations = 0
        self._first_invalid = ""
        self._saw_failure = False
        self._zeros = 0
        self._trace = Trace()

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

        Without a supplied gradient this takes forward differences in large batches, which count as
        evaluations. Passing the `values` at the points saves one evaluation each.
        """
        points = self._checked(points)
        supplied, inputs = self._problem._functions(stand_in)[1], self._problem._inputs
        if supplied is None or not len(points):
            return self._differences(points, values, stand_in)
        self.gradient_evaluations += len(points)
        physical = inputs.to_physical(points)
        outcome = self._evaluator.run(supplied, points, physical, fatal=False, singly=False)
        if outcome.messages and self._problem.on_invalid == "raise":
            fault = self._fault(physical, outcome, min(outcome.messages))
            raise ModelError(f"The gradient {fault}") from outcome.cause
        return inputs.pull_back(points, outcome.values)

    def _differences(self, points: Points, values: Values | None, stand_in: bool) -> Points:
        count, dimension = points.shape
        # Each point is followed by its shifts, unless its value is known.
        axes = np.arange(-(values is None), dimension)
        moved, most = np.empty(count * len(axes)), max(_BATCH_NUMBERS // dimension, 1)
        for start in range(0, len(moved), most):
            rows, columns = np.divmod(np.arange(start, min(start + most, len(moved))), len(axes))
            batch, columns = points[rows], axes[columns]
            batch[np.arange(len(batch)), columns] += self._problem._step * (columns >= 0)
            moved[start : start + most] = self.probe(batch, stand_in=stand_in)
        table = moved.reshape(count, len(axes))
        base = table[:, 0] if values is None else values
        with np.errstate(invalid="ignore"):
            return (table[:, -dimension:] - base[:, None]) / self._problem._step

    def _values(self, points: Points, model: UserFunction, *, tolerant: bool) -> Values:
        points = self._checked(points)
        if not len(points):
            return np.empty(0)
        physical = self._problem._inputs.to_physical(points)
        policy = self._problem.on_invalid
        fatal = policy == "raise" and not tolerant
        outcome = self._evaluate(model, points, physical, fatal=fatal)
        if not outcome.valid:
            invalid = outcome.invalid_rows
            fault = self._fault(physical, outcome, int(invalid[0]))
            if fatal:
                raise ModelError(
                    f"The limit state {fault}\nMend the model, or say what such a point means with "
                    "on_invalid='fail' or on_invalid='safe'."
                ) from outcome.cause
            self.invalid_evaluations += len(invalid)
            if policy != "raise":
                self._first_invalid = self._first_invalid or fault.partition("\n")[0]
                outcome.values[invalid] = -math.inf if policy == "fail" else math.inf
            if policy == "fail":
                self._invalid_points.update(_keys(points[invalid]))
        if model is self._problem._model:
            self._zeros += len(points) - int(np.count_nonzero(outcome.values))
            self._saw_failure = self._saw_failure or bool(np.count_nonzero(outcome.values <= 0))
            if physical.shape[1] == 2:
                self._trace.add(physical, outcome.values)
        return outcome.values

    def _invalid_share(self, failures: WeightedSample | None) -> float:
        """The part of the estimate that comes from invalid points counted as failures."""
        if not (failures and self._invalid_points):
            return 0.0
        return float(
            failures.weights @ [key in self._invalid_points for key in _keys(failures.points)]
        )

    def _checked(self, points: Points) -> Points:
        points = np.asarray(points, dtype=float)
        dimension = self._problem.dimension
        if points.ndim != 2 or points.shape[1] != dimension:
            raise PluginError(
                f"The method asked for points of shape {points.shape}; the limit state takes "
                f"(n, {dimension})."
            )
        # An invalid point must not pass for an invalid model run, which a policy would count.
        if np.count_nonzero(np.isfinite(points)) < points.size:
            raise PluginError("The method asked for a point that is NaN or infinite.")
        return points

    def _evaluate(
        self, model: UserFunction, points: Points, physical: Points, *, fatal: bool
    ) -> Outcome:
        """Run every point, and again those whose crash may be another's or may pass."""
        retries = self._problem._retries
        self._spend(len(points))
        outcome = self._evaluator.run(
            model, points, physical, fatal=fatal and not retries, singly=False
        )
        if outcome.messages and (retries or not fatal):
            # Only one point at a time shows which of a batch a crash belongs to.
            for attempt in range(retries + 1):
                rows = outcome.rows_with(Status.CRASHED if attempt else Status.BATCH_CRASHED)
                if len(rows):
                    self._spend(len(rows))
                    stop = fatal and attempt == retries
                    again = self._evaluator.run(
                        model, points[rows], physical[rows], fatal=stop, singly=True
                    )
                    outcome.put(rows, again)
        return outcome

    def _spend(self, count: int) -> None:
        if self.evaluations + count > self._budget:
            raise BudgetExhausted
        self.evaluations += count

    def _fault(self, physical: Points, outcome: Outcome, row: int) -> str:
        """What happened where, on one line, and any details on further lines."""
        place = self._problem._inputs.describe(physical[row])
        if outcome.statuses[row] == Status.BATCH_CRASHED:
            place = f"one of a batch of points that begins at {place}"
        headline, newline, details = outcome.fault(row).partition("\n")
        return f"{headline.removesuffix('.')} at {place}.{newline}{details}"


def _keys(points: Points) -> Iterator[bytes]:
    """Rounded, since a scheme may rebuild a point from its radius and direction."""
    return (point.tobytes() for point in points.round(8) + 0.0)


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

    def draw(self, density: Distribution, n: int) -> Points:
        """`n` points of the density, or those of them that the budget has left room for.

        A larger budget gets the same points first, so a journal still knows them.
        """
        return density.sample(n, self.rng)[: self.affordable(n)]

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
