"""A quantile and a design, with their intervals."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np
import scipy

from relcore._base.arrays import Values
from relcore._base.errors import InputError, unknown
from relcore._base.numbers import between
from relcore._base.surroundings import members_with_own_errors
from relcore._design.ranges import described
from relcore._reporting.answer import Answer, Wording
from relcore._reporting.table import Table
from relcore._results.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SCORES = np.linspace(-6, 6, 121)
"""Errors of the estimated probability or β, in standard errors.

An answer's *limits* are the values that it would take at each of these errors. An interval at any
confidence level can be read from them.
"""


def interval_of(limits: Values, value: float, level: float) -> tuple[float, float]:
    """Return the confidence interval that the limits give, widened to include `value`.

    The level is rounded to a score of the grid. Interpolating would fail where a limit is infinite.
    """
    reach = float(scipy.special.ndtri((1 + between("level", level, 0, 1)) / 2))
    within = limits[np.abs(SCORES) <= reach + 0.04]
    return min(float(within.min()), value), max(float(within.max()), value)


def _ends(ends: tuple[float, float]) -> list[str]:
    return [f"{end:.6g}" for end in ends]


@members_with_own_errors
@attrs.frozen(eq=False, repr=False, kw_only=True)
class Quantile(Answer):
    """A quantile of the limit state, as `quantile` returns it.

    Like every answer, it also has `status`, `warnings`, `evaluations`, `rounds`, `method` and
    `seed`.

    Attributes:
        value: The y at which P[g ≤ y] equals `probability`, in the unit of g.
        probability: The probability that was asked for.
        cov: The coefficient of variation of the smaller tail's estimated probability at `value`. It
            is NaN for an approximation such as FORM.
    """

    value: float
    probability: float
    cov: float
    _limits: Values

    def interval(self, level: float = 0.95) -> tuple[float, float]:
        """Return the quantile's confidence interval.

        Args:
            level: The confidence level, between 0 and 1.

        Returns:
            The lower and the upper end. An approximation such as FORM has no sampling error to
            bound, and gives infinite ends.

        Raises:
            InputError: If `level` is not between 0 and 1.
        """
        return interval_of(self._limits, self.value, level)

    def plot(self) -> Figure:
        """Plot the tail's probability near the quantile, with the 95% interval.

        Returns:
            A Matplotlib figure.
        """
        from relcore._design.plots import quantile_figure

        return quantile_figure(
            self.value, self.probability, self.cov, SCORES, self._limits, self.interval()
        )

    def _wording(self) -> Wording:
        row = [f"{self.probability:g}", f"{self.value:.6g}", *_ends(self.interval())]
        verdict = f"The limit state is at most {self.value:.6g} with a probability of {row[0]}."
        return Wording(
            "Quantile", verdict, Table(["probability", "quantile", "95% from", "to"], [row], 0)
        )

    def _stored(self) -> dict[str, Any]:
        figures = {"value": self.value, "probability": self.probability, "cov": self.cov}
        return figures | {"interval": self.interval(), "limits": self._limits}

    def __repr__(self) -> str:
        return f"<Quantile {self.value:.6g} at {self.probability:g}, {self.status}>"


@members_with_own_errors
@attrs.frozen(eq=False, repr=False, kw_only=True)
class Design(Answer):
    """The parameter values that `solve` or `optimize` found, with the results that check them.

    Like every answer, it also has `status`, `warnings`, `evaluations`, `rounds`, `method` and
    `seed`. Unless `status` is "converged", the values may miss the targets.

    Attributes:
        values: Each parameter's value, by name.
        cost: The cost at these values; None from `solve`, which has no cost.
        results: A fresh `Result` for each problem at these values. The list is empty if the budget
            ran out before every problem had one.
        targets: Each problem's target reliability index.
        history: A dictionary for each whole run of the method, without the rough runs that steered
            the search. It holds the parameters' `values`, the index of the `problem`, and the run's
            `beta` with its standard `error`.
    """

    values: dict[str, float]
    cost: float | None
    results: list[Result]
    targets: list[float]
    history: list[dict[str, Any]]
    _limits: dict[str, Values]

    @property
    def result(self) -> Result:
        """The result of the first problem, which for `solve` is the only one.

        Raises:
            InputError: If the budget ran out before the design had a result.
        """
        if not self.results:
            raise InputError("The budget ran out before this design had a result.")
        return self.results[0]

    def interval(self, name: str, level: float = 0.95) -> tuple[float, float]:
        """Return the confidence interval for the value at which the targets are met exactly.

        Args:
            name: The parameter.
            level: The confidence level, between 0 and 1.

        Returns:
            The lower and the upper end. An approximation such as FORM has no sampling error to
            bound, and gives the parameter's whole range.

        Raises:
            InputError: If there is no such parameter, or `level` is not between 0 and 1.
        """
        if name not in self.values:
            raise InputError(unknown("parameter", name, self.values))
        return interval_of(self._limits[name], self.values[name], level)

    def plot(self) -> Figure:
        """Plot the β of each run in `history` beside its target.

        The horizontal axis is the parameter if there is only one, and otherwise the designs in the
        order in which they were tried.

        Returns:
            A Matplotlib figure.
        """
        from relcore._design.plots import design_figure

        name = next(iter(self.values)) if len(self.values) == 1 else None
        return design_figure(
            self.history, self.targets, name, self.interval(name) if name else None
        )

    def _wording(self) -> Wording:
        rows = [[name, f"{x:.6g}", *_ends(self.interval(name))] for name, x in self.values.items()]
        checks = [
            [
                result.problem_name or str(number),
                f"{target:.3f}",
                f"{result.beta:.3f}",
                f"{result.probability:.3e}",
                "-" if math.isnan(result.cov) else f"{result.cov:.3f}",
            ]
            for number, (result, target) in enumerate(
                zip(self.results, self.targets, strict=False), 1
            )
        ]
        verdict = "The design is" if self.status == "converged" else "The last design tried is"
        verdict += f" {described(self.values)}"
        verdict += "." if self.cost is None else f", at a cost of {self.cost:.6g}."
        return Wording(
            "Design",
            verdict,
            Table(["parameter", "value", "95% from", "to"], rows, 1),
            [Table(["problem", "target", "beta", "probability", "CoV"], checks, 1)],
        )

    def _stored(self) -> dict[str, Any]:
        stored = {key: getattr(self, key) for key in ("values", "cost", "targets", "history")}
        intervals = {name: self.interval(name) for name in self.values}
        results = [result.to_dict() for result in self.results]
        return stored | {"intervals": intervals, "limits": self._limits, "results": results}

    def __repr__(self) -> str:
        return f"<Design {described(self.values)}, {self.status}>"
