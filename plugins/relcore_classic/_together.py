"""Fewer rounds for a search that asks for one point at a time."""

from __future__ import annotations

import numpy as np

from relcore import Run
from relcore.protocols import Points, Values
from relcore.sampling import Surface

_HALVINGS = 0.5 ** np.arange(1, 4)[:, None]
_FEW_INPUTS = 12  # Up to here, differences that prove useless cost little.
_MOST_INPUTS = 1000  # Beyond, differences take too much memory for one batch.


class Together(Surface):
    """With each point it sends those that the search will probably want next.

    A line search's first point is accepted as a rule, so its differences go with it. Once a step
    has been halved, the next halvings go together.
    """

    def __init__(self, surface: Surface, start: Points, run: Run) -> None:
        self._surface, self._door = surface, run.limit_state
        is_sent = run.dimension <= _MOST_INPUTS and not self._door.has_gradient()
        self._shifts = self._door.difference_step * np.eye(run.dimension * is_sent, run.dimension)
        self._from, self._trials = start, list[Points]()
        self._points, self._values = start[:0], np.empty(0)
        self._is_hopeful = True

    def __call__(self, point: Points) -> Values:
        trials, self._trials = self._trials, [*self._trials, point]
        if (known := self._known(point)) is not None:
            return known
        if trials and np.allclose(2 * point, self._from + trials[-1], rtol=0, atol=1e-12):
            ahead = self._from + _HALVINGS * (point - self._from)
        elif not len(self._shifts) or trials[1:]:
            ahead = point[:0]
        elif len(self._shifts) <= _FEW_INPUTS or (self._is_hopeful and not trials):
            ahead = point + self._shifts
        else:
            ahead = point[:0] if trials else self._from + _HALVINGS * (point - self._from)
        self._points = np.vstack([point, ahead[: len(ahead) * (len(ahead) < self._door.remaining)]])
        self._values = self._surface(self._points)
        return self._values[:1]

    def gradient(self, point: Points, value: Values) -> Points:
        self._is_hopeful, self._from, self._trials = len(self._trials) < 2, point.copy(), []
        if not len(self._shifts) or (moved := self._known(point + self._shifts)) is None:
            return self._surface.gradient(point, value)
        with np.errstate(invalid="ignore"):
            return (moved - value)[None] / self._door.difference_step

    def _known(self, points: Points) -> Values | None:
        """Their values, if they were in the last round in this order."""
        for row in np.flatnonzero(np.abs(self._points - points[0]).max(axis=1) < 1e-12):
            rows = slice(row, row + len(points))
            if len(self._points[rows]) == len(points) and (
                np.abs(self._points[rows] - points).max() < 1e-12
            ):
                return self._values[rows]
        return None
