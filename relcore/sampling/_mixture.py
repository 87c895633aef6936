"""Mixtures of densities."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from relcore._base.arrays import Array, Points, Values
from relcore._contract.weighted import WeightedSample
from relcore.protocols import Distribution
from relcore.sampling._gaussian import Gaussian, whiten

_BLOCK_PAIRS = 2**17
_FEW_DIMENSIONS = 10


def log_sum_rows(logs: Array) -> Values:
    """log Σ exp over the first axis; several times faster than SciPy's on small arrays."""
    top = np.maximum(logs.max(axis=0), -1e300)
    shifted = logs - top
    with np.errstate(divide="ignore"):
        total: Values = top + np.log(np.exp(shifted, out=shifted).sum(axis=0))
    return total


class Mixture:
    """A mixture of any densities.

    Attributes:
        components: The densities, each a `Distribution`.
        shares: A positive share for each. They are scaled to sum to one, and are equal by default.
    """

    def __init__(
        self, components: Sequence[Distribution], shares: Sequence[float] | Array | None = None
    ) -> None:
        self.components = tuple(components)
        given = np.ones(len(components)) if shares is None else np.asarray(shares, dtype=float)
        self.shares: Array = given / given.sum()

    def sample(self, n: int, rng: np.random.Generator) -> Points:
        """Draw independent points from the density.

        Args:
            n: The number of points, which may be zero.
            rng: The NumPy generator to draw from.

        Returns:
            The points, of shape (n, d).
        """
        uniforms, labels = rng.random(n), np.zeros(n, np.min_scalar_type(len(self.shares)))
        for edge in self.shares.cumsum()[:-1].tolist():
            labels += uniforms >= edge
        counts = np.bincount(labels, minlength=len(self.shares))
        drawn = np.concatenate(
            [
                part.sample(count, rng)
                for part, count in zip(self.components, counts.tolist(), strict=True)
            ]
        )
        places = np.empty(n, np.intp)
        places[labels.argsort(kind="stable")] = np.arange(n)
        points: Points = drawn.take(places, axis=0)
        return points

    def logpdf(self, points: Points) -> Values:
        """Evaluate the logarithm of the density, with its normalising constant.

        Args:
            points: The points, of shape (n, d).

        Returns:
            One value for each point.
        """
        return log_sum_rows(self._terms(points))

    def _terms(self, points: Points) -> Array:
        logs = np.array([part.logpdf(points) for part in self.components])
        logs += np.log(self.shares)[:, None]
        return logs

    def memberships(self, points: Points) -> tuple[Values, Array]:
        """Evaluate the density together with each component's part in it.

        Args:
            points: The points, of shape (n, d).

        Returns:
            The log-density at each point, and the logarithm of each of the k components' share in
            it, of shape (k, n).
        """
        total = log_sum_rows(logs := self._terms(points))
        return total, logs - np.maximum(total, -1e300)


class KernelMixture:
    """A kernel density, with one Gaussian on each of many weighted points.

    The density takes all pairs of points, in blocks, so its memory does not grow with their number.

    Args:
        centres: A `WeightedSample` of the kernels' centres.
        kernel: A `Gaussian` that gives their covariance. Its mean plays no part.
    """

    def __init__(self, centres: WeightedSample, kernel: Gaussian) -> None:
        self._centres = centres[centres.weights > 0]
        self._kernel = kernel

    def sample(self, n: int, rng: np.random.Generator) -> Points:
        """Draw independent points from the density.

        Args:
            n: The number of points, which may be zero.
            rng: The NumPy generator to draw from.

        Returns:
            The points, of shape (n, d).
        """
        rows = rng.choice(len(self._centres), size=n, p=self._centres.weights)
        return self._centres.points[rows] + self._kernel.sample(n, rng) - self._kernel.mean

    def logpdf(self, points: Points) -> Values:
        """Evaluate the logarithm of the density, with its normalising constant.

        Args:
            points: The points, of shape (n, d).

        Returns:
            One value for each point.
        """
        origin = self._centres.points[0]
        centres = whiten(self._kernel, self._centres.points - origin)
        whitened = whiten(self._kernel, points - origin)
        # −|x − c|²/2 is x·c − |c|²/2 − |x|²/2, of which the first term is one matrix product.
        offsets = np.log(self._centres.weights) - 0.5 * np.square(centres).sum(axis=1)
        logs = self._kernel.logpdf(points - origin + self._kernel.mean)
        size = max(_BLOCK_PAIRS // len(centres), 64)
        for start in range(0, len(points), size):
            pairs = centres @ whitened[start : start + size].T
            pairs += offsets[:, None]
            logs[start : start + size] += log_sum_rows(pairs)
        return logs


def defended(density: Distribution, sample: WeightedSample) -> Mixture:
    """Mix a fitted density with two wide Gaussians, which keep its importance weights in check.

    One covers the sample, for tails that the fit cuts short. The other reaches the sample's
    distance in every direction, for regions that the fit has lost; it can in few dimensions only.

    Args:
        density: The fitted `Distribution`.
        sample: The `WeightedSample` that it was fitted to.

    Returns:
        A `Mixture` in which `density` has three quarters.
    """
    dimension = sample.points.shape[1]
    variance = max(float((sample.weights @ np.square(sample.points)).sum()) / dimension, 1.0)
    all_round = Gaussian(np.zeros(dimension), variance)
    far = 0.125 * min(_FEW_DIMENSIONS / dimension, 1)
    return Mixture([density, Gaussian.covering(sample), all_round], [0.75, 0.25 - far, far])
