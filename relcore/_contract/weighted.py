"""Points with logarithmic weights."""

from __future__ import annotations

import math
from collections.abc import Sequence

import attrs
import numpy as np

from relcore._base.arrays import Indices, Mask, Points, Values

MOST_FAILURE_NUMBERS = 200_000
"""Once a failure sample holds this many coordinates, later batches add no points to it."""


def log_sum(log_values: Values) -> float:
    """log Σ exp, without overflow; minus infinity for an empty sum."""
    top = float(log_values.max(initial=-math.inf))
    with np.errstate(under="ignore"):
        return top + math.log(np.exp(log_values - top).sum()) if math.isfinite(top) else top


@attrs.frozen(eq=False)
class WeightedSample:
    """Points with weights, which are kept as logarithms.

    `len(sample)` is the number of points. `sample[rows]` selects some, by a mask, row numbers or a
    slice.

    Attributes:
        points: The points, of shape (n, d).
        log_weights: The logarithms of the weights, which need not be normalised.
        outline: Another sample that shows the separate regions better, for a fitter that counts
            them; or None.
        families: For points of Markov chains, labels that are equal where points are correlated.
            Without them, the error bars of a result's sensitivities take the points as independent.
    """

    points: Points
    log_weights: Values
    outline: WeightedSample | None = attrs.field(default=None, kw_only=True, repr=False)
    families: Indices | None = attrs.field(default=None, kw_only=True, repr=False)

    @classmethod
    def equal(cls, points: Points) -> WeightedSample:
        """Give points equal weights.

        Args:
            points: The points, of shape (n, d).

        Returns:
            A sample whose log-weights are all zero.
        """
        return cls(points, np.zeros(len(points)))

    @classmethod
    def concatenate(cls, samples: Sequence[WeightedSample]) -> WeightedSample:
        """Join samples.

        Args:
            samples: One sample or more, of the same dimension.

        Returns:
            One sample, in which each point keeps its log-weight.
        """
        families = None
        if any(sample.families is not None for sample in samples):
            labels = [np.arange(len(s)) if s.families is None else s.families for s in samples]
            families = np.concatenate([x * len(labels) + i for i, x in enumerate(labels)])
        return cls(
            np.concatenate([sample.points for sample in samples]),
            np.concatenate([sample.log_weights for sample in samples]),
            families=families,
        )

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, rows: Mask | Indices | slice) -> WeightedSample:
        families = None if self.families is None else self.families[rows]
        if type(rows) is np.ndarray and rows.ndim == 1:  # `take` is several times quicker.
            log_weights = self.log_weights[rows]
            points = self.points.take(rows.nonzero()[0] if rows.dtype == bool else rows, axis=0)
            return WeightedSample(points, log_weights, families=families)
        return WeightedSample(self.points[rows], self.log_weights[rows], families=families)

    @property
    def log_total(self) -> float:
        """The logarithm of the sum of the weights."""
        return log_sum(self.log_weights)

    @property
    def weights(self) -> Values:
        """The weights, scaled to sum to one."""
        top = self.log_weights.max(initial=-math.inf)
        with np.errstate(under="ignore"):
            weights: Values = np.exp(self.log_weights - top)
            weights /= weights.sum()
        return weights

    @property
    def effective_size(self) -> float:
        """Kish's effective sample size, (Σw)² / Σw²."""
        with np.errstate(under="ignore"):
            return 1.0 / float(np.square(self.weights).sum()) if len(self) else 0.0

    def resample(self, n: int, rng: np.random.Generator) -> Indices:
        """Choose rows in proportion to their weights, by systematic resampling.

        Args:
            n: The number of rows to choose.
            rng: The NumPy generator to draw from.

        Returns:
            The row numbers, in random order.
        """
        cumulative = np.cumsum(self.weights)
        positions = (rng.random() + np.arange(n)) * (cumulative[-1] / n)
        return rng.permutation(np.searchsorted(cumulative[:-1], positions, side="right"))
