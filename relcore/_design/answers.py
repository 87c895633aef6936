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
"""An estimate's limits are kept as its value at each of these errors, in standard errors."""


def interval_of(limits: Values, value: float, level: float) -> tuple[float, float]:
    """Outwards to the next score, since a limit may be infinite."""
    reach = float(scipy.special.ndtri((1 + between("level", level, 0, 1)) / 2))
    within = limits[np.abs(SCORES) <= reach + 0.04]
    return min(float(within.min()), value), max(float(within.max()), value)


def _ends(ends: tuple[float, float]) -> list[str]:
    return [f"{end:.6g}" for end in ends]


@members_with_own_errors
@attrs.frozen(eq=False, repr=False, kw_only=True)
class Quantile(Answer):
    """The `value` y at which P[g ≤ y] is `probability`."""

    value: float
    probability: float
    cov: float
    """Of the estimated probability of the smaller tail, at that value."""

    _limits: Values

    def interval(self, level: float = 0.95) -> tuple[float, float]:
        """The confidence interval. An approximation has none, and gives infinite ends."""
        return interval_of(self._limits, self.value, level)

    def plot(self) -> Figure:
        """The tail's probability near the quantile, with the interval."""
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
    """Values of the parameters, and the fresh results that confirm them."""

    values: dict[str, float]
    cost: float | None
    """None from `solve`."""

    results: list[Result]
    """One for each problem, at these values. The budget may leave none."""

    targets: list[float]
    """Each problem's reliability index."""

    history: list[dict[str, Any]]
    """Each run of the method: its `values`, its `problem`'s position, its `beta` and `error`."""

    _limits: dict[str, Values]

    @property
    def result(self) -> Result:
        """The first problem's."""
        if not self.results:
            raise InputError("The budget ran out before this design had a result.")
        return self.results[0]

    def interval(self, name: str, level: float = 0.95) -> tuple[float, float]:
        """Where this parameter must lie for the targets to be met exactly, by the sampling error.

        An approximation has none to bound, and gives the whole range.
        """
        if name not in self.values:
            raise InputError(unknown("parameter", name, self.values))
        return interval_of(self._limits[name], self.values[name], level)

    def plot(self) -> Figure:
        """Each run's β beside its target: against a single parameter, or else in turn."""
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
