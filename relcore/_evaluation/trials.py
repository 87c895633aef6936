"""The count of evaluations, and the few extra ones that checks of the model need."""

from __future__ import annotations

import math

import attrs

from relcore._base.arrays import Points, Values
from relcore._contract.run import BudgetExhausted
from relcore._evaluation.evaluator import Evaluator
from relcore._inputs.joint import Inputs
from relcore._models.function import UserFunction
from relcore._models.outcome import Outcome


class Unaffordable(Exception):
    """The budget has no room for a check. That ends the check, and not the run."""


@attrs.define
class Meter:
    budget: float = math.inf
    evaluations: int = 0
    rounds: int = 0
    whole: Meter | None = None
    """That of the question which this run is a part of."""

    earlier_budgets: tuple[int, ...] = ()
    """The smaller ones under which a journal's runs of this question were planned, rising."""

    @property
    def remaining(self) -> float:
        return min(self.budget - self.evaluations, self.whole.remaining if self.whole else math.inf)

    @property
    def allowance(self) -> float:
        """What is left of the first budget that is not yet spent."""
        if self.whole:
            return min(self.whole.allowance, self.remaining)
        left = (x - self.evaluations for x in self.earlier_budgets if x > self.evaluations)
        return next(left, self.remaining)

    def spend(self, count: int) -> None:
        """One round."""
        if count > self.remaining:
            raise BudgetExhausted
        for meter in (self, self.whole) if self.whole else (self,):
            meter.evaluations += count
            meter.rounds += count > 0


@attrs.frozen
class Trials:
    """Counted and journalled like any evaluation, but no part of the estimate."""

    _model: UserFunction
    _inputs: Inputs
    _meter: Meter
    _evaluator: Evaluator

    def run(self, points: Points) -> Outcome:
        """Evaluate these points of standard space in one call."""
        if len(points) > self._meter.remaining:
            raise Unaffordable
        self._meter.spend(len(points))
        return self._evaluator.trial(self._model, self._inputs.to_physical(points))

    def describe(self, point: Values) -> str:
        return self._inputs.describe(self._inputs.to_physical(point[None])[0])
