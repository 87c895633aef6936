"""Normal densities."""

from __future__ import annotations

import math

import attrs
import numpy as np

from relcore._arrays import Array, Points, Values
from relcore._weighted import WeightedSample

_LEAST_VARIANCE = 1e-8


@attrs.frozen
class StandardNormal:
    """The inputs' own density in standard space."""

    dimension: int

    def sample(self, n: int, rng: np.random.Generator) -> Points:
        return rng.standard_normal((n, self.dimension))

    def logpdf(self, points: Points) -> Values:
        squares: Values = np.einsum("ij,ij->i", points, points)
        return -0.5 * (squares + self.dimension * math.log(2 * math.pi))


class Gaussian:
    """A multivariate normal density.

    Where the covariance is singular, nothing is known about the spread, so the density takes the
    inputs' own variance of one in those directions.
    """

    def __init__(self, mean: Array, covariance: Array) -> None:
        variances, axes = np.linalg.eigh(covariance)
        self.mean = mean
        self._scales = np.sqrt(np.where(variances < _LEAST_VARIANCE, 1.0, variances))
        self._axes = axes

    @classmethod
    def fit(cls, sample: WeightedSample) -> Gaussian:
        """The maximum-likelihood fit to weighted points."""
        weights = sample.weights
        mean = weights @ sample.points
        centred = sample.points - mean
        return cls(mean, (centred.T * weights) @ centred)

    @classmethod
    def covering(cls, sample: WeightedSample) -> Gaussian:
        """A fit that is nowhere narrower than the inputs, so that its weights have a light tail.

        It is wider only where the sample's spread exceeds what chance would give (the
        Marchenko–Pastur edge), and so stays useful in high dimension.
        """
        fitted = cls.fit(sample)
        edge = 1 + math.sqrt(len(fitted.mean) / sample.effective_size)
        fitted._scales = np.where(fitted._scales > edge, fitted._scales, 1.0)
        return fitted

    @property
    def covariance(self) -> Array:
        covariance: Array = (self._axes * self._scales**2) @ self._axes.T
        return covariance

    @property
    def whitening(self) -> Array:
        """W such that (x − mean) W is standard normal."""
        whitening: Array = self._axes / self._scales
        return whitening

    def sample(self, n: int, rng: np.random.Generator) -> Points:
        # The symmetric root is unique. The axes alone are not, and a last-bit change can flip them.
        root: Array = (self._axes * self._scales) @ self._axes.T
        return self.mean + rng.standard_normal((n, len(self.mean))) @ root

    def logpdf(self, points: Points) -> Values:
        whitened = (points - self.mean) @ self.whitening
        return StandardNormal(len(self.mean)).logpdf(whitened) - float(np.log(self._scales).sum())
