"""The record of the evaluations of g."""

from __future__ import annotations

from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from relcore import Run
from relcore.protocols import Points, Values

Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]


@attrs.frozen(eq=False)
class Runs:
    """Points and their values, in the order of evaluation.

    An invalid run is NaN unless `on_invalid` gives it a value.
    """

    points: Points
    table: Points
    """The values, with a column for each component, or one for g."""

    margins: Values
    """The values of g, which for a system combine those of its components."""

    @classmethod
    def at(cls, points: Points, run: Run, *, probe: bool = True) -> Runs:
        """Evaluate g in one round. Unless it is a `probe`, an invalid run may raise an error."""
        door = run.limit_state
        if door.has_components():
            return cls.of(points, door.components(points, probe=probe), run)
        return cls.of(points, door.probe(points) if probe else door(points), run)

    @classmethod
    def of(cls, points: Points, found: Points, run: Run) -> Runs:
        """Wrap values that are already known: a vector of g, or a table of components."""
        if found.ndim == 1:
            return cls(points, found[:, None], found)
        return cls(points, found, run.limit_state.margin(found))

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, rows: Mask | Indices | slice | list[Any]) -> Runs:
        return Runs(self.points[rows], self.table[rows], self.margins[rows])

    def __add__(self, other: Runs) -> Runs:
        if not (self and other):
            return self or other
        # Until a run has been valid, the number of components is not known.
        size = max(self.table.shape[1], other.table.shape[1])
        return Runs(
            np.vstack([self.points, other.points]),
            np.vstack([np.broadcast_to(x.table, (len(x), size)) for x in (self, other)]),
            np.append(self.margins, other.margins),
        )

    def signs(self) -> Runs:
        """Return the runs with g reduced to −1 for failure and 1 for safety. Invalid runs stay."""
        signs = np.where(np.isfinite(self.margins), 1 - 2 * (self.margins <= 0), self.margins)
        return Runs(self.points, signs[:, None], signs)

    @property
    def failures(self) -> Points:
        return self.points[self.margins <= 0]
