"""What came of evaluating a batch."""

from __future__ import annotations

import enum
import traceback
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from relcore._base.arrays import Array, Indices
from relcore._base.errors import describe
from relcore._models.systems.layout import ComponentLayout


class Status(enum.IntEnum):
    """Of one row. Journals store these numbers."""

    VALID = 0
    NAN = 1
    CRASHED = 2
    BATCH_CRASHED = 3
    """A call on several rows raised, so the crash may belong to any of them."""

    NOT_RUN = 4


class RemoteTraceback(Exception):
    """Stands for an exception in a worker, which itself may not survive pickling."""


@attrs.define(eq=False)
class Outcome:
    """Values, with NaN where the function gave none, and what happened at each row."""

    values: Array
    statuses: NDArray[np.uint8]
    messages: dict[int, str] = attrs.field(factory=dict)
    """For each row that crashed, how; and for one whose value was no real number, that value."""

    cause: BaseException | None = None
    """The first exception."""

    components: Array | None = None
    """For a system, a row for each point. `values` then has only the right sign."""

    layout: ComponentLayout | None = None

    @classmethod
    def empty(cls, count: int, row_shape: tuple[int, ...]) -> Outcome:
        return cls(np.full((count, *row_shape), np.nan), np.full(count, Status.NOT_RUN, np.uint8))

    @classmethod
    def crashed(cls, count: int, row_shape: tuple[int, ...], crash: BaseException) -> Outcome:
        outcome = cls.empty(count, row_shape)
        outcome.statuses[:] = Status.BATCH_CRASHED if count > 1 else Status.CRASHED
        outcome.messages, outcome.cause = dict.fromkeys(range(count), describe(crash)), crash
        return outcome

    @property
    def valid(self) -> bool:
        return not np.count_nonzero(self.statuses)

    @property
    def table(self) -> Array:
        """All that the function returned, a row for each point."""
        return (
            self.values.reshape(len(self.values), -1)
            if self.components is None
            else self.components
        )

    def rows_with(self, *statuses: Status) -> Indices:
        return np.flatnonzero((self.statuses[:, None] == tuple(map(int, statuses))).any(axis=1))

    @property
    def invalid_rows(self) -> Indices:
        return self.rows_with(Status.NAN, Status.CRASHED, Status.BATCH_CRASHED)

    def put(self, rows: Indices, part: Outcome) -> None:
        """Take `part` as the outcome at these rows."""
        self.values[rows], self.statuses[rows] = part.values, part.statuses
        if part.components is not None and part.layout is not None:
            if self.components is None or self.layout is None:
                self.components = np.full((len(self.values), part.components.shape[1]), np.nan)
                self.layout = part.layout
            self.components[rows] = self.layout.arranged(part.components, part.layout)
        if self.messages:
            for row in rows.tolist():
                self.messages.pop(row, None)
        self.messages |= {int(rows[row]): message for row, message in part.messages.items()}
        self.cause = self.cause or part.cause

    def fault(self, row: int) -> str:
        if self.statuses[row] == Status.NAN:
            return f"returned {self.messages.get(row, 'NaN')}"
        return f"raised {self.messages[row]}"

    def at(self, rows: Indices) -> Outcome:
        messages = {i: self.messages[x] for i, x in enumerate(rows.tolist()) if x in self.messages}
        components = None if self.components is None else self.components[rows]
        return Outcome(
            self.values[rows], self.statuses[rows], messages, None, components, self.layout
        )

    def __reduce__(self) -> tuple[Any, ...]:
        cause = self.cause and RemoteTraceback("".join(traceback.format_exception(self.cause)))
        return Outcome, (
            self.values,
            self.statuses,
            self.messages,
            cause,
            self.components,
            self.layout,
        )
