"""The maximum-entropy fitter: p(z₁) p(z₂|z₁) …, each factor conditioned on a histogram cell."""

from __future__ import annotations

import math
from collections.abc import Iterator

import attrs
import numpy as np
from numpy.typing import NDArray

from relcore import Distribution, WeightedSample, options
from relcore.protocols import Points, Values
from relcore.sampling import Gaussian, Mixture
from relcore_mede._legendre import LegendreDensity

_LEAST_CELL = 20
_POINTS_PER_MOMENT = 15
_MOST_CONDITIONS = 10
_CUTS = np.array([-0.67, 0.0, 0.67])
_OUTSIDE_SHARE = 0.02


@attrs.frozen(eq=False)
class _Split:
    """Two cells of the earlier coordinates, either side of a cut in one of them."""

    column: int
    cut: float
    below: _Split | LegendreDensity
    above: _Split | LegendreDensity


def _cells(
    factor: _Split | LegendreDensity, z: Points, rows: NDArray[np.intp]
) -> Iterator[tuple[LegendreDensity, NDArray[np.intp]]]:
    """Each cell's density, with those of the rows that lie in it."""
    if isinstance(factor, LegendreDensity):
        yield factor, rows
    elif len(rows):
        below = z[rows, factor.column] <= factor.cut
        yield from _cells(factor.below, z, rows[below])
        yield from _cells(factor.above, z, rows[~below])


@attrs.frozen(eq=False)
class ConditionalProduct:
    """A density on boxes, in the rotated coordinates z = x · axes."""

    axes: Points
    factors: tuple[_Split | LegendreDensity, ...]

    def sample(self, n: int, rng: np.random.Generator) -> Points:
        z = np.empty((n, len(self.factors)))
        for column, factor in enumerate(self.factors):
            for density, rows in _cells(factor, z, np.arange(n)):
                z[rows, column] = density.sample(len(rows), rng)
        return z @ self.axes.T

    def logpdf(self, points: Points) -> Values:
        z, logs = points @ self.axes, np.zeros(len(points))
        for column, factor in enumerate(self.factors):
            for density, rows in _cells(factor, z, np.arange(len(z))):
                logs[rows] += density.logpdf(z[rows, column])
        return logs


@attrs.frozen(kw_only=True)
class MaxEntropyFitter:
    """Conditional one-dimensional densities that match the sample's Legendre moments."""

    order: int = options.count(6, minimum=2)
    """The most moments that a factor matches. A cell with few points matches fewer."""

    def fit(self, sample: WeightedSample, rng: np.random.Generator) -> Distribution:
        # A chain's repeats are one point with a larger weight, not more evidence.
        points, copies = np.unique(sample.points, axis=0, return_inverse=True)
        weights: Values = np.bincount(copies.ravel(), sample.weights).astype(float)
        points, weights = points[weights > 1e-12], weights[weights > 1e-12]
        merged = WeightedSample(points, np.log(weights))

        # On the principal axes, the cells are needed only for dependence that is not linear.
        axes = np.linalg.eigh(Gaussian.fit(merged).covariance).eigenvectors[:, ::-1]
        axes = axes * np.sign(axes[np.abs(axes).argmax(axis=0), np.arange(len(axes))])
        z = points @ axes
        factors = tuple(
            self._factor(z[:, column], z[:, : min(column, _MOST_CONDITIONS)], weights)
            for column in range(z.shape[1])
        )
        parts: list[Distribution] = [ConditionalProduct(axes, factors), Gaussian.covering(merged)]
        return Mixture(parts, [1 - _OUTSIDE_SHARE, _OUTSIDE_SHARE])  # The boxes cut off the tails.

    def _factor(self, x: Values, earlier: Points, weights: Values) -> _Split | LegendreDensity:
        """Divide the cell while its data show that x depends on the earlier coordinates."""
        weights = weights / weights.sum()
        size = 1 / float(weights @ weights)
        if (
            earlier.shape[1]
            and size >= 2 * _LEAST_CELL
            and (best := _best_cut(x, earlier, weights))
        ):
            below = earlier[:, best[0]] <= best[1]
            sides = (
                self._factor(x[side], earlier[side], weights[side]) for side in (below, ~below)
            )
            return _Split(*best, *sides)
        order = min(2 + 2 * int(size / (2 * _POINTS_PER_MOMENT)), self.order)
        return LegendreDensity.fit(x, weights, order)


def _best_cut(x: Values, earlier: Points, weights: Values) -> tuple[int, float] | None:
    """The cut that most sharpens the mean and variance of x, if it does so beyond chance."""
    x = x - weights @ x
    means = weights @ earlier
    cuts = (means + np.outer(_CUTS, np.sqrt(weights @ (earlier - means) ** 2))).ravel()
    columns = np.tile(np.arange(earlier.shape[1]), len(_CUTS))
    below = earlier[:, columns] <= cuts
    gains = np.full(len(cuts), math.log(weights @ x**2 + 1e-9))
    for side in (below, ~below):
        share, squares, first, second = (
            np.array([weights, weights**2, weights * x, weights * x**2]) @ side
        )
        share = np.maximum(share, 1e-100)
        gains -= share * np.log(np.maximum(second / share - (first / share) ** 2, 0) + 1e-9)
        gains[share**2 < _LEAST_CELL * squares] = -np.inf
    best = int(gains.argmax())
    # Twice the log-likelihood ratio, against the chi-square bound for the best of so many cuts.
    if gains[best] / float(weights @ weights) < 2 * math.log(len(cuts) / 0.01):
        return None
    return int(columns[best]), float(cuts[best])
