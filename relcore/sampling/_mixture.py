"""Mixtures of densities."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from relcore._arrays import Array, Points, Values
from relcore.protocols import Distribution


def log_sum_rows(logs: Array) -> Values:
    """log Σ exp over the first axis; several times faster than SciPy's on small arrays."""
    top = np.maximum(logs.max(axis=0), -1e300)
    with np.errstate(divide="ignore"):
        total: Values = top + np.log(np.exp(logs - top).sum(axis=0))
    return total


class Mixture:
    """Components in proportion to positive `shares`, which are equal by default."""

    def __init__(
        self, components: Sequence[Distribution], shares: Sequence[float] | Array | None = None
    ) -> None:
        self.components = tuple(components)
        given = np.ones(len(components)) if shares is None else np.asarray(shares, dtype=float)
        self.shares: Array = given / given.sum()

    def sample(self, n: int, rng: np.random.Generator) -> Points:
        labels = rng.choice(len(self.shares), size=n, p=self.shares)
        counts = np.bincount(labels, minlength=len(self.shares))
        drawn = np.concatenate(
            [part.sample(count, rng) for part, count in zip(self.components, counts, strict=True)]
        )
        points = np.empty_like(drawn)
        points[np.argsort(labels, kind="stable")] = drawn
        return points

    def logpdf(self, points: Points) -> Values:
        logs = np.array([part.logpdf(points) for part in self.components])
        return log_sum_rows(logs + np.log(self.shares)[:, None])
