"""A Gaussian process with a Matérn 5/2 kernel, one length scale an axis, and a linear trend."""

from __future__ import annotations

import math

import numpy as np
import scipy

from relcore.protocols import Points, Values
from relcore_auto._shared.archive import Archive
from relcore_auto._shared.metric import gradient_moments
from relcore_auto._surrogate_is.warping import warpings

_NUGGET = 1e-7  # Keeps the kernel's matrix regular where points nearly coincide.
_BLOCK = 512  # Rows at a time, so that their distances stay in the cache.
_USUAL_LENGTH = math.log(5.0)  # About the width of the domain that matters.
_LENGTH_RANGE = (-1.0, 5.0)  # Of the logarithms: from a kink, to an axis without effect.
_EFFORT = {"maxfun": 10, "maxiter": 7}  # Little, since each fit starts from the last.
_SLOPE_VARIANCE = 0.1  # The trend's prior: a change of one over three deviations.
_SLACKS = (0.0, 1e-3, 0.03)  # Variances at the farthest value, which let it pass over kinks there.
_LEAST_CAUTION = 2.0  # Deviations at the likeliest length scales are too small.


def _matern(first: Points, second: Points) -> tuple[Points, Points]:
    """The kernel, and its derivative by half the squared distance, negated."""
    squares = np.square(first).sum(axis=1)[:, None] + np.square(second).sum(axis=1)
    distances = np.sqrt(5 * np.abs(squares - 2 * first @ second.T))
    decay = np.exp(-distances)
    return (1 + distances * (1 + distances / 3)) * decay, 5 / 3 * (1 + distances) * decay


def _trend(first: Points, second: Points) -> Points:
    return 1 + _SLOPE_VARIANCE * first @ second.T


def _with_radius(points: Points) -> Points:
    """Heavy tails, shells and bowls depend on every input through this one number."""
    return np.column_stack([points, np.sqrt(1 + np.square(points).sum(axis=1))])


class GaussianProcess:
    """The axes are the inputs' own and the radius, until those of its gradients prove likelier."""

    def __init__(self, archive: Archive, earlier: GaussianProcess | None = None) -> None:
        self._points, count = _with_radius(archive.points), archive.dimension + 1
        starts = [(np.eye(count), np.full(count, _USUAL_LENGTH))]
        if earlier is not None:
            starts = [(earlier.axes, earlier.log_lengths)]
        self._noise: Values = np.zeros(len(self._points))
        self._warp(archive.values, starts[0][0] * np.exp(-starts[0][1]))
        if earlier is not None:
            turned = np.linalg.eigh(
                gradient_moments(earlier.at_features, self._points, self._values)
            )[1]
            starts.append((turned, -np.log(np.square(turned.T @ earlier.scales).sum(axis=1)) / 2))
        fits = [
            scipy.optimize.minimize(
                self._misfit,
                log_lengths,
                args=(axes,),
                jac=True,
                method="L-BFGS-B",
                bounds=[_LENGTH_RANGE] * count,
                options=_EFFORT,
            )
            for axes, log_lengths in starts
        ]
        best = int(fits[-1].fun < fits[0].fun - 1)
        # Rounding keeps an optimiser's last bits out of the next points, which a journal must know.
        self.axes: Points = starts[best][0]
        self.log_lengths: Values = fits[best].x.round(2)
        self.scales: Points = self.axes * np.exp(-self.log_lengths)
        self._warp(archive.values, self.scales)
        self._root, _ = self._factorise(self._points @ self.scales)
        whitened = self._root @ self._values
        self._solved = self._root.T @ whitened
        self._variance = max(float(np.mean(whitened**2)), 1e-12)
        # A kink makes it overconfident, and shows in how badly a point is foreseen by the others.
        surprises = np.abs(self._solved) / np.linalg.norm(self._root, axis=0) / self._variance**0.5
        self._suspects = self._points[surprises > _LEAST_CAUTION]
        self._surprises = surprises[surprises > _LEAST_CAUTION]

    def _warp(self, values: Values, scales: Points) -> None:
        """Take the likeliest map of g, and the likeliest slack for values far from the boundary."""
        table, log_slopes = warpings(values)
        ranks = np.argsort(np.argsort(np.abs(table[:, 0]))) / len(values)
        best = math.inf
        for slack in _SLACKS:
            self._noise = slack * ranks**3
            root, _ = self._factorise(self._points @ scales)
            variances = np.square(root @ table).mean(axis=0).clip(min=1e-12)
            misfits = len(values) / 2 * np.log(variances) - np.log(np.diag(root)).sum() - log_slopes
            if misfits.min() < best - 2:
                best, self._values, noise = misfits.min(), table[:, misfits.argmin()], self._noise
        self._noise = noise

    def _caution(self, points: Points) -> Values:
        """The factor that widens the deviations: more near a point that it foresaw badly."""
        metric = self.scales * np.exp(self.log_lengths.min())
        squares = scipy.spatial.distance.cdist(
            points @ metric, self._suspects @ metric, "sqeuclidean"
        )
        factors: Values = (self._surprises * np.exp(-squares / 4)).max(
            axis=1, initial=_LEAST_CAUTION
        )
        return factors

    def _factorise(self, scaled: Points) -> tuple[Points, Points]:
        """The inverse Cholesky factor, and the kernel's slopes."""
        kernel, slopes = _matern(scaled, scaled)
        kernel += _trend(self._points, self._points) + np.diag(_NUGGET + self._noise)
        return scipy.linalg.lapack.dtrtri(np.linalg.cholesky(kernel), lower=1)[0], slopes

    def _misfit(self, log_lengths: Values, axes: Points) -> tuple[float, Values]:
        """The negative log-likelihood at the best variance, with a weak prior, and its gradient."""
        scaled = self._points @ axes * np.exp(-log_lengths)
        root, slopes = self._factorise(scaled)
        solved = root.T @ (root @ self._values)
        variance = max(float(solved @ self._values) / len(solved), 1e-12)
        pulls = (root.T @ root - np.outer(solved, solved) / variance) * slopes
        gradient = pulls.sum(axis=1) @ scaled**2 - np.einsum("ij,ij->j", scaled, pulls @ scaled)
        offsets = log_lengths - _USUAL_LENGTH
        value = len(solved) / 2 * math.log(variance) - np.log(np.diag(root)).sum()
        return float(value + offsets @ offsets / 4), gradient + offsets / 2

    def _covariances(self, points: Points) -> Points:
        kernel = _matern(points @ self.scales, self._points @ self.scales)[0]
        return kernel + _trend(points, self._points)

    def at_features(self, points: Points) -> Values:
        blocks = (points[start : start + _BLOCK] for start in range(0, len(points), _BLOCK))
        return np.concatenate([self._covariances(block) @ self._solved for block in blocks])

    def predict(self, points: Points) -> tuple[Values, Values]:
        points = _with_radius(points)
        means, variances = (
            np.empty(len(points)),
            2 + _SLOPE_VARIANCE * np.square(points).sum(axis=1),
        )
        for start in range(0, len(points), _BLOCK):
            rows = slice(start, start + _BLOCK)
            covariances = self._covariances(points[rows])
            whitened = covariances @ self._root.T
            means[rows] = covariances @ self._solved
            variances[rows] -= np.einsum("ij,ij->i", whitened, whitened)
        return means, self._caution(points) * np.sqrt(
            self._variance * np.maximum(variances, _NUGGET)
        )
