"""The count of evaluations and rounds, against a budget."""

from __future__ import annotations

import math
from fractions import Fraction

import attrs

from relcore._contract.run import BudgetExhausted


@attrs.define
class Meter:
    """Counts the evaluations of a run or of a question. A *round* is one batch of them."""

    budget: float = math.inf
    evaluations: int = 0
    rounds: int = 0
    whole: Meter | None = None
    """The meter of the question that this run belongs to, which is charged too."""

    earlier_budgets: tuple[int, ...] = ()
    """The smaller budgets under which the journal saw this question before, in rising order."""

    charged: Fraction | int = 0
    """The cost of the cheap models' runs, in evaluations."""

    @property
    def spent(self) -> Fraction | int:
        return self.evaluations + self.charged

    @property
    def left(self) -> float:
        """The budget that is left, with any fraction that cheap models have left over."""
        own = self.budget - self.evaluations - self.charged
        return min(own, self.whole.left) if self.whole else own

    @property
    def planned(self) -> float:
        """What is left of the smallest budget, earlier or present, with room for an evaluation.

        A scheme that plans by this asks for the same points as before, so the journal can answer.
        """
        if self.whole:
            return min(self.whole.planned, self.left)
        spent = self.spent
        return next((x - spent for x in self.earlier_budgets if x >= spent + 1), self.left)  # type: ignore[return-value]

    @property
    def remaining(self) -> float:
        """`left`, in whole evaluations."""
        return _floor(self.left)

    @property
    def allowance(self) -> float:
        """`planned`, in whole evaluations."""
        return _floor(self.planned)

    def spend(self, count: int) -> None:
        """Count one round of `count` evaluations, or raise `BudgetExhausted` if they do not fit."""
        if count > self.left:
            raise BudgetExhausted
        for meter in (self, self.whole) if self.whole else (self,):
            meter.evaluations += count
            meter.rounds += count > 0


@attrs.define(kw_only=True)
class CheapMeter(Meter):
    """Counts a cheap model's runs, and charges them to the budget of the limit state."""

    payer: Meter
    cost: Fraction

    @property
    def left(self) -> float:
        return self.payer.left / self.cost

    @property
    def planned(self) -> float:
        return self.payer.planned / self.cost

    def spend(self, count: int) -> None:
        super().spend(count)
        for meter in filter(None, (self.payer, self.payer.whole)):
            meter.charged += count * self.cost


def _floor(runs: float) -> float:
    return runs if runs == math.inf else math.floor(runs)
