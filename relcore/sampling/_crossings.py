"""Where many lines cross the failure boundary, found together."""

from __future__ import annotations

from collections.abc import Callable

import attrs
import numpy as np

from relcore._base.arrays import Indices, Mask, Points, Values
from relcore._base.errors import PluginError
from relcore._contract.run import Run

_MOST_ROUNDS = 60
_BATCH_NUMBERS = 2**21


@attrs.frozen(eq=False)
class Crossings:
    """Where lines cross the failure boundary, as `crossings` found it.

    Each line's crossings come together, in the order of their distances.

    Attributes:
        lines: For each crossing, the number of its line.
        distances: For each crossing, its distance t along that line.
        entering: For each crossing, whether the line fails beyond it.
        starts_failed: For each line, whether it fails at the first distance of the grid.
    """

    lines: Indices
    distances: Values
    entering: Mask
    starts_failed: Mask

    def probabilities(self, tail: Callable[[Values], Values]) -> Values:
        """Compute the probability of failure along each line.

        A line is taken to stay as it is before the grid and beyond it.

        Args:
            tail: A function that gives the probability of exceeding each of an array of distances.

        Returns:
            One probability for each line.
        """
        changes = np.where(self.entering, 1, -1) * tail(self.distances)
        sums = self.starts_failed + np.bincount(self.lines, changes, len(self.starts_failed))
        return np.clip(sums, 0, 1).astype(float)


def crossings(
    run: Run, starts: Points, directions: Points, grid: Values, *, tolerance: float = 1e-3
) -> Crossings:
    """Find where the lines `starts + t * directions` cross the failure boundary.

    All lines are evaluated together on a grid of t, and each change of sign is then refined. Two
    crossings within one step of the grid go unseen.

    Args:
        run: The `Run` that the scheme was given.
        starts: The start of each line, or one row for all.
        directions: The direction of each line, or one row for all.
        grid: Two or more rising values of t.
        tolerance: The accuracy of a crossing, in t.

    Returns:
        The `Crossings`.

    Raises:
        PluginError: If the grid does not rise, or the tolerance is not above zero.
    """
    starts, directions = np.broadcast_arrays(np.atleast_2d(starts), np.atleast_2d(directions))
    grid = np.asarray(grid, float)
    if grid.ndim != 1 or len(grid) < 2 or not (np.diff(grid) > 0).all() or not tolerance > 0:
        raise PluginError(
            "crossings needs a grid of two or more rising distances, and a tolerance."
        )

    def at(lines: Indices, distances: Values) -> Values:
        parts = np.array_split(
            np.arange(len(lines)), 1 + len(lines) * run.dimension // _BATCH_NUMBERS
        )
        points = (starts[lines[x]] + distances[x, None] * directions[lines[x]] for x in parts)
        return np.concatenate([run.limit_state(part) for part in points])

    every = np.arange(len(starts))
    table = at(every.repeat(len(grid)), np.tile(grid, len(every))).reshape(len(every), len(grid))
    lines, steps = np.nonzero(np.diff(table <= 0, axis=1))
    entering = table[lines, steps] > 0
    places = np.array([steps + ~entering, steps + entering])
    found = _roots(
        lambda rows, t: at(lines[rows], t), grid[places], table[lines, places], tolerance
    )
    return Crossings(lines, found, entering, table[:, 0] <= 0)


def _roots(
    function: Callable[[Indices, Values], Values], ends: Points, values: Points, tolerance: float
) -> Values:
    """The Illinois rule, and bisection where that gains little. Row 0 is safe, and row 1 fails."""
    rows, sides = np.arange(ends.shape[1]), np.full(ends.shape[1], -1)
    pulls, halve = values.copy(), np.zeros(ends.shape[1], bool)
    for _ in range(_MOST_ROUNDS):
        widths = np.abs(ends[1] - ends[0])
        if not len(rows := rows[widths[rows] > 2 * tolerance]):
            break
        # A trial keeps a tolerance from the ends, so that it closes the bracket on a root there.
        least = tolerance / widths[rows]
        parts = np.where(halve[rows], 0.5, _secants(pulls[:, rows])).clip(least, 1 - least)
        tried = ends[0, rows] + parts * (ends[1, rows] - ends[0, rows])
        found = function(rows, tried)
        side = (found <= 0).astype(int)
        halve[rows] = ~(np.abs(found) < 0.5 * np.abs(values[side, rows])) & ~halve[rows]
        pulls[1 - side, rows] *= np.where(sides[rows] == side, 0.5, 1)
        ends[side, rows], sides[rows] = tried, side
        values[side, rows] = pulls[side, rows] = found
    return np.asarray(ends[0] + _secants(values) * (ends[1] - ends[0]), float)


def _secants(values: Points) -> Values:
    with np.errstate(all="ignore"):
        return np.where(np.isfinite(values).all(axis=0), values[0] / (values[0] - values[1]), 0.5)
