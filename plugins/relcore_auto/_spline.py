"""A surrogate for hundreds of points, with no length scale to tune."""

from __future__ import annotations

import numpy as np

from relcore.protocols import Points, Values
from relcore_auto._archive import Archive, Taming

_MOST_POINTS = 900
_BLOCK = 256


class Spline:
    """A cubic spline with a quadratic trend. `error` is its typical error near the boundary."""

    def __init__(self, archive: Archive, error: float) -> None:
        count = len(archive.values)
        rows = np.linspace(0, count - 1, min(count, _MOST_POINTS)).astype(int)
        self._points, self._error = archive.points[rows], error
        self._taming = Taming.of(archive.values[rows])
        trend, count = _trend(self._points), len(rows)
        system = np.zeros((count + trend.shape[1],) * 2)
        system[:count, :count] = self._cubes(self._points) + 1e-4 * np.eye(count)
        system[:count, count:], system[count:, :count] = trend, trend.T
        system[count:, count:] = -1e-9 * np.eye(trend.shape[1])
        values = np.append(self._taming(archive.values[rows]), np.zeros(trend.shape[1]))
        self._weights, self._coefficients = np.split(np.linalg.solve(system, values), [count])

    def predict(self, points: Points) -> tuple[Values, Values]:
        blocks = [points[start : start + _BLOCK] for start in range(0, len(points), _BLOCK)]
        spline = np.concatenate([self._cubes(block) @ self._weights for block in blocks])
        return spline + _trend(points) @ self._coefficients, np.full(len(points), self._error)

    def error_at(self, points: Points, values: Values) -> float:
        """The error at fresh points, over those near the boundary or misjudged."""
        if not len(points):
            return self._error
        predicted, true = self.predict(points)[0], self._taming(values)
        near = (np.abs(predicted) <= np.median(np.abs(predicted))) | (predicted * true < 0)
        return max(float(np.sqrt(np.mean((predicted - true)[near] ** 2))), 1e-3)

    def _cubes(self, points: Points) -> Points:
        squares: Points = points @ (-2 * self._points.T)
        squares += np.square(points).sum(axis=1)[:, None]
        squares += np.square(self._points).sum(axis=1)
        np.abs(squares, out=squares)
        squares *= np.sqrt(squares)
        return squares


def _trend(points: Points) -> Points:
    first, second = np.triu_indices(points.shape[1])
    return np.column_stack([np.ones(len(points)), points, points[:, first] * points[:, second]])
