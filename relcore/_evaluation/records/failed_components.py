"""Which components failed at the points where a system did."""

from __future__ import annotations

import functools

import numpy as np
from numpy.typing import NDArray

from relcore._base.arrays import Mask, Points

_MOST_BYTES = 2**27  # No more failures are recorded once they take this much memory.
_MOST_NEIGHBOURS = 200_000  # The coordinates of whole points kept for nearest-neighbour searches.
_TOLERANCE = 1e-9  # A scheme may rebuild a point from its radius and direction.


class FailedComponents:
    """Records the failed components at each failure.

    A point is recognised by two projections, so that memory does not grow with the dimension.
    """

    def __init__(self, dimension: int) -> None:
        self._dimension = dimension
        self._keys: list[Points] = []
        self._bits: list[NDArray[np.uint8]] = []
        self._points: list[Points] = []
        self._bytes = self._numbers = self._size = 0

    @functools.cached_property
    def _axes(self) -> Points:
        waves = np.sin(np.outer(np.arange(self._dimension) + 1.0, [1.0, 2.3]) ** 2)
        axes: Points = waves / np.linalg.norm(waves, axis=0)
        return axes

    def add(self, points: Points, failed: Mask) -> None:
        if not len(points) or self._bytes > _MOST_BYTES:
            return
        self._size = failed.shape[1]
        self._keys.append(points @ self._axes)
        self._bits.append(np.packbits(failed, axis=1))
        self._bytes += self._keys[-1].nbytes + self._bits[-1].nbytes
        if self._numbers < _MOST_NEIGHBOURS:
            self._points.append(points.copy())
            self._numbers += points.size

    def at(self, points: Points) -> tuple[Mask, int | None] | None:
        """Return which components failed at each point, or None if no failure is recorded.

        A point that was never evaluated takes the pattern of the nearest recorded failure. If that
        holds for most points, the number of distinct failures used is returned too, and else None.
        """
        if not self._keys:
            return None
        from scipy.spatial import KDTree

        distances, rows = KDTree(np.concatenate(self._keys)).query(points @ self._axes)
        if (unknown := distances > _TOLERANCE).any():
            rows[unknown] = KDTree(np.concatenate(self._points)).query(points[unknown])[1]
        failed = np.unpackbits(np.concatenate(self._bits)[rows], axis=1, count=self._size)
        return failed.view(bool), len(np.unique(rows)) if unknown.mean() > 0.5 else None
