"""Whether the workers run the model that this process has."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from relcore._base.arrays import Points, Values
from relcore._base.errors import InputError, Outage, WrongModel
from relcore._evaluation.checks.comparison import compare, explains, gaps, most_changed
from relcore._models.outcome import Outcome
from relcore._models.python.function import UserFunction
from relcore._models.systems.layout import ComponentLayout

if TYPE_CHECKING:
    from relcore._inputs.joint import Inputs

_TOLERANCE = 1e-4  # As a share of g's usual size. Another machine's rounding stays below this.
_BATCH_TOLERANCE = 3e-3  # Likewise, for a solver that shares its time steps among a batch.
_AT_ONCE = 4  # Copies of a point that are sent together, to show whether calls share state.
_OTHER_MODEL = (
    "Workers import modules afresh, so they do not see a value that was set in a module after its "
    "import, and their files or environment may differ. Give such a value as a constant input, or "
    "use one worker. If the workers' model is the right one, give the problem remote=True."
)
_SHARED_STATE = (
    "Its calls share some state, such as an attribute, a global or a file. Use processes of one "
    "thread each, or keep that state inside the call."
)


class _CannotRunHere(Exception):
    """The model needs something that only the workers have."""


class WorkerCheck:
    """Evaluates a few points again in this process, and compares them with the workers' values.

    It takes one point each from the first batch, the first batch with several points, and the first
    batch with a failure. These evaluations are not counted, so that a result does not depend on
    where it was run.
    """

    def __init__(
        self, model: UserFunction, inputs: Inputs, on_workers: Callable[[Points], Outcome]
    ) -> None:
        """`on_workers` sends each of some physical points to a worker of its own."""
        self._model, self._inputs, self._on_workers = model, inputs, on_workers
        self._due = {"first", "several", "failure"}
        self._sizes: dict[int, float] = {}
        self._layout: ComponentLayout | None = None
        self._column: int | slice = slice(None)
        """The component of a system that the check follows."""

        self.warning: str | None = None

    @property
    def is_due(self) -> bool:
        return bool(self._due)

    def review(self, physical: Points, outcome: Outcome) -> None:
        """Check one point of the batch that the workers just evaluated, if a check is due."""
        if not (finite := np.isfinite(outcome.values)).any():
            return
        outcome = outcome.at(np.flatnonzero(finite))
        values = outcome.values
        met = {"first", *["several"] * (len(values) > 1), *["failure"] * bool(values.min() <= 0)}
        if met & self._due:
            self._due -= met
            self.check(physical[finite], outcome, int(values.argmin()))

    def check(self, physical: Points, outcome: Outcome, row: int) -> None:
        """Compare one row of the workers' outcome with the model here.

        Raise `WrongModel` if they steadily differ, and set `warning` if that is unclear.
        """
        try:
            self._layout, self._column = outcome.layout, slice(None)
            here, table = self._here(physical[row], 1), outcome.table
            self._column = column = most_changed(here, table[[row]], table)
            if len(values := np.abs(table[np.isfinite(table[:, column]), column])):
                self._sizes[column] = max(self._sizes.get(column, 0.0), float(np.median(values)))
            size = self._sizes.get(column, 0.0)
            self._check(physical[row], here[0, column], table[row, column], physical[row - 1], size)
        except _CannotRunHere:
            self._due = set()

    def _check(
        self, point: Values, here: float, there: float, neighbour: Values, size: float
    ) -> None:
        tolerance = _TOLERANCE * size
        if (gap := float(gaps(here, there))) <= tolerance:
            return
        self._due = set()
        if explains(gaps(self._here(point, 1), here), gap):
            return
        place = f"At {self._inputs.describe(point)} it gives {here:.6g} here"
        verdict = compare(
            here,
            lambda: self._here(point, 1),
            lambda: self._followed(self._on_workers(point[None])),
            tolerance,
        )
        if verdict == "differs":
            raise WrongModel(
                f"The workers run another model than this process. {place}, and {there:.6g} on a "
                f"worker. {_OTHER_MODEL}"
            )
        if verdict == "noise" or gap <= _BATCH_TOLERANCE * size:
            return
        crowd = np.array([point, neighbour] * _AT_ONCE)
        verdict = compare(
            here,
            lambda: self._here(point, _AT_ONCE),
            lambda: self._followed(self._on_workers(crowd))[::2],
            tolerance,
        )
        if verdict == "differs":
            raise WrongModel(
                f"The model gives other values when calls run at the same time. {place}, and gave "
                f"{there:.6g} on a worker. {_SHARED_STATE}"
            )
        if verdict == "same":
            self.warning = (
                f"The model gave another value on a worker. {place}, and gave {there:.6g} there. "
                "That is harmless if the model is noisy. Otherwise the estimate is wrong. "
                + _SHARED_STATE
            )

    def _here(self, point: Values, times: int) -> Values:
        try:
            outcome = self._model.evaluate(
                np.tile(point, (times, 1)), stop_at_invalid=True, singly=True
            )
        except (InputError, Outage):
            raise _CannotRunHere from None
        if not outcome.valid:
            raise _CannotRunHere
        return self._followed(outcome)

    def _followed(self, outcome: Outcome) -> Values:
        if self._layout and outcome.layout:
            return self._layout.arranged(outcome.table, outcome.layout)[:, self._column]
        return outcome.table[:, 0 if self._layout else self._column]
