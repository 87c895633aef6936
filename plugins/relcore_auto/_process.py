"""A Gaussian process with a Matérn 5/2 kernel, one length scale an input, and a linear trend."""

from __future__ import annotations

import math

import numpy as np
import scipy

from relcore.protocols import Points, Values
from relcore_auto._archive import Archive, Taming

_NUGGET = 1e-7
_BLOCK = 512
_USUAL_LENGTH = math.log(5.0)
_CAUTION = 2.0
"""Its deviations are widened by this, since kinks make a Gaussian process overconfident."""


def _matern(first: Points, second: Points) -> tuple[Points, Points]:
    """The kernel, and its derivative by half the squared distance, negated."""
    squares = np.square(first).sum(axis=1)[:, None] + np.square(second).sum(axis=1)
    distances = np.sqrt(5 * np.abs(squares - 2 * first @ second.T))
    decay = np.exp(-distances)
    return (1 + distances * (1 + distances / 3)) * decay, 5 / 3 * (1 + distances) * decay


def _trend(first: Points, second: Points) -> Points:
    return 1 + 0.1 * first @ second.T


class GaussianProcess:
    def __init__(self, archive: Archive, earlier: GaussianProcess | None = None) -> None:
        self.taming = Taming.of(archive.values)
        self._points, self._values = archive.points, self.taming(archive.values)
        dimension = self._points.shape[1]
        found = scipy.optimize.minimize(
            self._misfit,
            np.full(dimension, _USUAL_LENGTH) if earlier is None else earlier.log_lengths,
            jac=True,
            method="L-BFGS-B",
            bounds=[(-1.0, 5.0)] * dimension,
            options={"maxfun": 12, "maxiter": 8},
        )
        # Rounding keeps an optimiser's last bits out of the next points, which a journal must know.
        self.log_lengths: Values = found.x.round(2)
        self._root, _, _ = self._factorise(self.log_lengths)
        self._whitened = self._root @ self._values
        self._variance = max(float(np.mean(self._whitened**2)), 1e-12)

    def _factorise(self, log_lengths: Values) -> tuple[Points, Points, Points]:
        """The inverse Cholesky factor, the kernel's slopes, and the scaled points."""
        scaled = self._points * np.exp(-log_lengths)
        kernel, slopes = _matern(scaled, scaled)
        kernel += _trend(self._points, self._points) + _NUGGET * np.eye(len(scaled))
        root = scipy.linalg.lapack.dtrtri(np.linalg.cholesky(kernel), lower=1)[0]
        return root, slopes, scaled

    def _misfit(self, log_lengths: Values) -> tuple[float, Values]:
        """The negative log-likelihood at the best variance, with a weak prior, and its gradient."""
        root, slopes, scaled = self._factorise(log_lengths)
        solved = root.T @ (root @ self._values)
        variance = max(float(solved @ self._values) / len(solved), 1e-12)
        pulls = (root.T @ root - np.outer(solved, solved) / variance) * slopes
        gradient = pulls.sum(axis=1) @ scaled**2 - np.einsum("ij,ij->j", scaled, pulls @ scaled)
        offsets = log_lengths - _USUAL_LENGTH
        value = len(solved) / 2 * math.log(variance) - np.log(np.diag(root)).sum()
        return float(value + offsets @ offsets / 4), gradient + offsets / 2

    def predict(self, points: Points) -> tuple[Values, Values]:
        scales = np.exp(-self.log_lengths)
        means, variances = np.empty(len(points)), 2 + 0.1 * np.square(points).sum(axis=1)
        for start in range(0, len(points), _BLOCK):
            rows = slice(start, start + _BLOCK)
            kernel = _matern(points[rows] * scales, self._points * scales)[0]
            whitened = (kernel + _trend(points[rows], self._points)) @ self._root.T
            means[rows] = whitened @ self._whitened
            variances[rows] -= np.einsum("ij,ij->i", whitened, whitened)
        return means, _CAUTION * np.sqrt(self._variance * np.maximum(variances, _NUGGET))
