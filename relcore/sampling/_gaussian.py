"""Normal densities."""

from __future__ import annotations

import math

import attrs
import numpy as np

from relcore._base.arrays import Array, Points, Values
from relcore._contract.weighted import WeightedSample

_LEAST_VARIANCE = 1e-8
_MOST_IN_FULL = 250
_MOST_WIDE = 16
_FEW = 8  # Inputs, up to which a product is quicker than a sum along short rows.
_HALVES = np.full(_FEW, -0.5)


@attrs.frozen
class StandardNormal:
    """The inputs' own density in standard space.

    Attributes:
        dimension: The number of coordinates.
    """

    dimension: int

    def sample(self, n: int, rng: np.random.Generator) -> Points:
        """Draw independent points from the density.

        Args:
            n: The number of points, which may be zero.
            rng: The NumPy generator to draw from.

        Returns:
            The points, of shape (n, d).
        """
        return rng.standard_normal((n, self.dimension))

    def logpdf(self, points: Points) -> Values:
        """Evaluate the logarithm of the density, with its normalising constant.

        Args:
            points: The points, of shape (n, d).

        Returns:
            One value for each point.
        """
        return _log_kernel(points, self.dimension * math.log(2 * math.pi) / 2)


def _log_kernel(points: Points, log_constant: float) -> Values:
    """−‖u‖²/2, less the constant."""
    if points.shape[1] <= _FEW:
        logs: Values = np.square(points) @ _HALVES[: points.shape[1]]
    else:
        logs = -0.5 * np.einsum("ij,ij->i", points, points)
    logs -= log_constant
    return logs


class Gaussian:
    """A multivariate normal density.

    Where a covariance matrix is singular, nothing is known about the spread, so the density takes
    the inputs' own variance of one in those directions.

    Args:
        mean: The mean, of shape (d,). It is kept as the attribute `mean`.
        covariance: The covariance matrix, or one number for that times the identity.
    """

    def __init__(self, mean: Array, covariance: Array | float = 1.0) -> None:
        self.mean = mean
        # The deviation is `_scale`, times `_stretches` along `_axes`, which may be few.
        self._scale, self._stretches, self._axes = 1.0, np.empty(0), np.empty((len(mean), 0))
        if np.ndim(covariance):
            variances, self._axes = np.linalg.eigh(covariance)
            self._stretches = np.sqrt(np.where(variances < _LEAST_VARIANCE, 1.0, variances))
        else:
            self._scale = math.sqrt(covariance)

    @classmethod
    def fit(cls, sample: WeightedSample) -> Gaussian:
        """Fit a Gaussian by maximum likelihood.

        Args:
            sample: A `WeightedSample`.

        Returns:
            The Gaussian with the sample's weighted mean and covariance.
        """
        weights = sample.weights
        mean = weights @ sample.points
        scaled = (sample.points - mean) * np.sqrt(weights)[:, None]
        return cls(mean, scaled.T @ scaled)

    @classmethod
    def covering(cls, sample: WeightedSample) -> Gaussian:
        """Fit a Gaussian that is nowhere narrower than the inputs, so its weights have light tails.

        It is wider only where the sample's spread exceeds what chance would give (the
        Marchenko–Pastur edge), and so stays useful in high dimension. Beyond 250 dimensions and
        points it looks at the 16 widest axes alone, so that its cost stays linear.

        Args:
            sample: A `WeightedSample`.

        Returns:
            A Gaussian around the sample's weighted mean.
        """
        dimension = sample.points.shape[1]
        if min(dimension, len(sample)) <= _MOST_IN_FULL:
            fitted = cls.fit(sample)
        else:
            fitted = cls(sample.weights @ sample.points)
            scaled = (sample.points - fitted.mean) * np.sqrt(sample.weights)[:, None]
            fitted._stretches, fitted._axes = _widest(scaled)
        wide = fitted._stretches > 1 + math.sqrt(dimension / sample.effective_size)
        fitted._stretches, fitted._axes = fitted._stretches[wide], fitted._axes[:, wide]
        return fitted

    @property
    def covariance(self) -> Array:
        """The covariance matrix, of shape (d, d)."""
        return self._times(np.eye(len(self.mean)), 2)

    def sample(self, n: int, rng: np.random.Generator) -> Points:
        """Draw independent points from the density.

        Args:
            n: The number of points, which may be zero.
            rng: The NumPy generator to draw from.

        Returns:
            The points, of shape (n, d).
        """
        return self.mean + self._times(rng.standard_normal((n, len(self.mean))), 1)

    def logpdf(self, points: Points) -> Values:
        """Evaluate the logarithm of the density, with its normalising constant.

        Args:
            points: The points, of shape (n, d).

        Returns:
            One value for each point.
        """
        log_volume = math.fsum(map(math.log, self._stretches.tolist()))
        log_volume += len(self.mean) * math.log(self._scale * math.sqrt(2 * math.pi))
        if len(self.mean) > _FEW:
            return _log_kernel(whiten(self, points - self.mean), log_volume)
        # With the points as columns, each operation runs along a long row.
        columns = np.subtract(points.T, np.reshape(self.mean, (-1, 1)), order="C")
        if len(self._stretches):
            columns += self._axes * (1 / self._stretches - 1) @ self._axes.T @ columns
        logs: Values = _HALVES[: len(self.mean)] / self._scale**2 @ np.square(columns)
        logs -= log_volume
        return logs

    def _times(self, points: Points, power: int) -> Points:
        """Multiply by a power of the covariance's symmetric root.

        That root is unique. The axes are not, and a change in the last bit can flip them.
        """
        if len(self._stretches):
            points = points + points @ self._axes @ (self._axes * (self._stretches**power - 1)).T
        return points if self._scale == 1 else points * self._scale**power


def whiten(gaussian: Gaussian, offsets: Points) -> Points:
    """Map offsets from its mean to standard normal ones."""
    return gaussian._times(offsets, -1)  # noqa: SLF001


def _widest(scaled: Points) -> tuple[Values, Array]:
    """The largest deviations and their axes, by subspace iteration from the longest rows."""
    axes = scaled[np.argsort(-np.einsum("ij,ij->i", scaled, scaled))[:_MOST_WIDE]].T
    for _ in range(8):
        axes = np.linalg.qr(scaled.T @ (scaled @ axes)).Q
    _, deviations, turn = np.linalg.svd(scaled @ axes, full_matrices=False)
    return deviations, axes @ turn.T
