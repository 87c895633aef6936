"""A few of each step's points, for a picture of a problem with two inputs."""

from __future__ import annotations

from typing import Any

import numpy as np

from relcore._base.arrays import Mask, Points, Values

_MOST_SHOWN = 300  # Points kept of each batch, and shown of each step.
_MOST_BATCHES = 50  # Batches kept of each step.
_MOST_STEPS = 100  # Steps kept, besides the last.
_PANELS = 9  # Steps shown.


class PlottedPoints:
    def __init__(self) -> None:
        self._batches: list[tuple[Points, Mask]] = []
        self._steps: list[tuple[int, list[tuple[Points, Mask]]]] = []

    def add(self, physical: Points, values: Values) -> None:
        if len(self._batches) < _MOST_BATCHES:
            self._batches.append((physical[:_MOST_SHOWN].copy(), values[:_MOST_SHOWN] <= 0))

    def close(self, step: int) -> None:
        """End a step. Of a long run, the first steps and the last are kept."""
        if self._batches:
            self._steps[_MOST_STEPS:] = []
            self._steps.append((step, self._batches))
            self._batches = []

    def steps(self) -> list[dict[str, Any]]:
        """Return evenly chosen steps, each with evenly chosen points and whether they failed."""
        shown = []
        for index in _evenly(len(self._steps), _PANELS):
            step, batches = self._steps[index]
            points, failed = (np.concatenate(parts) for parts in zip(*batches, strict=True))
            finite = np.flatnonzero(np.isfinite(points).all(axis=1))
            rows = finite[_evenly(len(finite), _MOST_SHOWN)]
            shown.append(
                {"step": step, "points": points[rows].tolist(), "failed": failed[rows].tolist()}
            )
        return shown


def _evenly(count: int, most: int) -> list[int]:
    return [round(x) for x in np.linspace(0, count - 1, min(count, most)).tolist()]
