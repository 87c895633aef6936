"""The few directions that each component depends on, from gradients at several points."""

from __future__ import annotations

import numpy as np

from relcore.protocols import Points
from relcore_auto._shared.runs import Indices

MOST_RANK = 4  # Each direction costs a set of differences in all the inputs to find.
_NEW = 0.03  # Of a gradient's length. Less outside the span is no new direction.
_ROUGH = 0.15  # With no room left, this much may stay outside: it tilts a plane only a little.


def descents(gradients: Points) -> tuple[Points, Points]:
    """Unit vectors against the gradients, and the gradients' lengths; zero where there is none."""
    usable = np.where(np.isfinite(gradients).all(axis=1, keepdims=True), gradients, 0)
    units = np.abs(usable).max(axis=1, keepdims=True, initial=0).clip(min=1e-300)
    lengths = np.linalg.norm(usable / units, axis=1, keepdims=True)
    return -usable / units / lengths.clip(min=1), (lengths * units)[:, 0]


class Spans:
    def __init__(self, size: int, dimension: int) -> None:
        self.axes: list[Points] = []
        """The first, second, … axis of every component; zero past its rank."""

        self.ranks = np.zeros(size, int)
        self.closed = np.zeros(size, bool)
        """A gradient far from the earlier ones brought no new direction."""

        self.wide = np.zeros(size, bool)
        """It depends on too many directions to list."""

        self._dimension = dimension

    def add(self, directions: Points) -> None:
        """A unit vector or zero for each component."""
        rest = directions - self.project(np.arange(len(directions)), directions)
        outside, given = np.linalg.norm(rest, axis=1), directions.any(axis=1)
        room = self.ranks < MOST_RANK
        new = np.flatnonzero((outside > _NEW) & room)
        self.wide |= ~room & (outside > _ROUGH)
        self.closed = np.where(given, outside <= np.where(room, _NEW, _ROUGH), self.closed)
        for rank in np.unique(self.ranks[new]).tolist():
            if rank == len(self.axes):
                self.axes.append(np.zeros_like(directions))
            rows = new[self.ranks[new] == rank]
            self.axes[rank][rows] = rest[rows] / outside[rows, None]
        self.ranks[new] += 1
        self.closed |= self.ranks == self._dimension

    def project(self, owners: Indices, points: Points) -> Points:
        """Each point's part in the span of its owner."""
        part = np.zeros_like(points)
        for axes in self.axes:
            part += np.einsum("ij,ij->i", points, axes[owners])[:, None] * axes[owners]
        return part

    def of(self, owner: int) -> Points:
        own = [axes[owner] for axes in self.axes[: self.ranks[owner]]]
        return np.reshape(own, (-1, self._dimension))
