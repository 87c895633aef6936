"""The few directions that each component depends on, from gradients at several points."""

from __future__ import annotations

import numpy as np

from relcore.protocols import Points
from relcore_auto._shared.runs import Indices

MOST_RANK = 4  # The most directions of a span. Finding each costs differences in all the inputs.
_NEW = 0.03  # A unit gradient adds a direction if more than this length lies outside the span.
_ROUGH = 0.15  # Once a span is full, this length may stay outside: it tilts a plane only a little.


def descents(gradients: Points) -> tuple[Points, Points]:
    """Return unit vectors against the gradients, and the lengths; zeros if there is no slope."""
    usable = np.where(np.isfinite(gradients).all(axis=1, keepdims=True), gradients, 0)
    units = np.abs(usable).max(axis=1, keepdims=True, initial=0).clip(min=1e-300)
    lengths = np.linalg.norm(usable / units, axis=1, keepdims=True)
    return -usable / units / lengths.clip(min=1), (lengths * units)[:, 0]


class Spans:
    """For each component, an orthonormal basis of its gradients so far, which is its *span*."""

    def __init__(self, size: int, dimension: int) -> None:
        self.axes: list[Points] = []
        """The first, second, … axis of every component; zero past its rank."""

        self.ranks = np.zeros(size, int)
        self.closed = np.zeros(size, bool)
        """Whether a component's span seems complete: its latest gradient added no direction."""

        self.wide = np.zeros(size, bool)
        """Whether a component depends on too many directions to list."""

        self._dimension = dimension

    def add(self, directions: Points) -> None:
        """Extend the spans by one direction for each component, which is a unit vector or zero."""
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
        """Return each point's projection on the span of its owner."""
        part = np.zeros_like(points)
        for axes in self.axes:
            part += np.einsum("ij,ij->i", points, axes[owners])[:, None] * axes[owners]
        return part

    def of(self, owner: int) -> Points:
        own = [axes[owner] for axes in self.axes[: self.ranks[owner]]]
        return np.reshape(own, (-1, self._dimension))
