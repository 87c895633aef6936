"""What came of evaluating a batch."""

from __future__ import annotations

import enum
import traceback
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from relcore._arrays import Array, Indices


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
    """For each row that crashed, how."""

    cause: BaseException | None = None
    """The first exception."""

    @classmethod
    def empty(cls, count: int, row_shape: tuple[int, ...]) -> Outcome:
        return cls(np.full((count, *row_shape), np.nan), np.full(count, Status.NOT_RUN, np.uint8))

    @property
    def valid(self) -> bool:
        return not np.count_nonzero(self.statuses)

    def rows_with(self, *statuses: Status) -> Indices:
        return np.flatnonzero(np.isin(self.statuses, statuses))

    @property
    def invalid_rows(self) -> Indices:
        return self.rows_with(Status.NAN, Status.CRASHED, Status.BATCH_CRASHED)

    def put(self, rows: Indices, part: Outcome) -> None:
        """Take `part` as the outcome at these rows."""
        self.values[rows], self.statuses[rows] = part.values, part.statuses
        self.messages |= {int(rows[row]): message for row, message in part.messages.items()}
        self.cause = self.cause or part.cause

    def fault(self, row: int) -> str:
        return (
            "returned NaN" if self.statuses[row] == Status.NAN else f"raised {self.messages[row]}"
        )

    def __reduce__(self) -> tuple[Any, ...]:
        cause = self.cause and RemoteTraceback("".join(traceback.format_exception(self.cause)))
        return Outcome, (self.values, self.statuses, self.messages, cause)
