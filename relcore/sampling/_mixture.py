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
    """Components in proportion to positive `shares`, which are equal by default."""

    def __init__(
        self, components: Sequence[Distribution], shares: Sequence[float] | Array | None = None
    ) -> None:
        self.components = tuple(components)
        given = np.ones(len(components)) if shares is None else np.asarray(shares, dtype=float)
        self.shares: Array = given / given.sum()

    def sample(self, n: int, rng: np.random.Generator) -> Points:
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
        return log_sum_rows(self._terms(points))

    def _terms(self, points: Points) -> Array:
        logs = np.array([part.logpdf(points) for part in self.components])
        logs += np.log(self.shares)[:, None]
        return logs

    def memberships(self, points: Points) -> tuple[Values, Array]:
        """The log-density, and the logarithm of each component's share in it, of shape (k, n)."""
        total = log_sum_rows(logs := self._terms(points))
        return total, logs - np.maximum(total, -1e300)


class KernelMixture:
    """One Gaussian `kernel`, centred on each of many weighted points.

    The density takes all pairs of points, in blocks, so its memory does not grow with their number.
    """

    def __init__(self, centres: WeightedSample, kernel: Gaussian) -> None:
        self._centres = centres[centres.weights > 0]
        self._kernel = kernel

    def sample(self, n: int, rng: np.random.Generator) -> Points:
        rows = rng.choice(len(self._centres), size=n, p=self._centres.weights)
        return self._centres.points[rows] + self._kernel.sample(n, rng) - self._kernel.mean

    def logpdf(self, points: Points) -> Values:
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
    """`density`, fitted to `sample`, with a quarter given to two Gaussians that tame its weights.

    One covers the sample, for tails that the fit cuts short. The other reaches the sample's
    distance in every direction, for regions that the fit has lost; it can in few dimensions only.
    """
    dimension = sample.points.shape[1]
    variance = max(float((sample.weights @ np.square(sample.points)).sum()) / dimension, 1.0)
    all_round = Gaussian(np.zeros(dimension), variance)
    far = 0.125 * min(_FEW_DIMENSIONS / dimension, 1)
    return Mixture([density, Gaussian.covering(sample), all_round], [0.75, 0.25 - far, far])
