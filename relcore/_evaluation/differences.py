"""Gradients by finite differences."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from relcore._base.arrays import Points, Values

_BATCH_NUMBERS = 2**19  # The most coordinates in one batch, which bounds its memory.


def forward_differences(
    function: Callable[[Points], Values], points: Points, values: Values | None, step: float
) -> Points:
    """Return the gradient at each point. Known `values` there save one evaluation a point."""
    count, dimension = points.shape
    # Each point is followed by its shifts, unless its value is known.
    axes = np.arange(-(values is None), dimension)
    moved, most = np.empty(count * len(axes)), max(_BATCH_NUMBERS // dimension, 1)
    for start in range(0, len(moved), most):
        rows, columns = np.divmod(np.arange(start, min(start + most, len(moved))), len(axes))
        batch, columns = points[rows], axes[columns]
        batch[np.arange(len(batch)), columns] += step * (columns >= 0)
        moved[start : start + most] = function(batch)
    table = moved.reshape(count, len(axes))
    base = table[:, 0] if values is None else values
    with np.errstate(invalid="ignore"):
        return (table[:, -dimension:] - base[:, None]) / step


def derivatives(
    function: Callable[[Points], Points],
    point: Values,
    known: Values,
    directions: Points | None,
    step: float,
) -> Points:
    """Return the Jacobian at one point of a function with several values, a row for each.

    `known` holds its values there. The columns follow the axes, or the `directions` if given.
    """
    count = len(point) if directions is None else len(directions)
    found, most = np.empty((count, len(known))), max(_BATCH_NUMBERS // len(point), 1)
    for start in range(0, count, most):
        size = min(most, count - start)
        moves = (
            np.eye(size, count, start) if directions is None else directions[start : start + size]
        )
        with np.errstate(invalid="ignore"):
            found[start : start + size] = (function(point + step * moves) - known) / step
    return found.T
