"""A Gaussian process for one smooth response, of which a run gives the value or only a bound."""

from __future__ import annotations

import math
from functools import partial

import attrs
import numpy as np
import scipy

from relcore.protocols import Points, Values
from relcore_auto._shared.runs import Indices, Mask
from relcore_auto._surrogate import tuning
from relcore_auto._surrogate.kernel import BENDS, SQUARES, Combination, Kernel
from relcore_auto._surrogate.warp import Warp

_NUGGET = 1e-10  # This share of each prior variance is added, to keep the covariance regular.
# The first variances of the kinds in `_noise_spreads`.
_FIRST_NOISES = np.array([1e-3, 1e-5, 1e-4])
# A refit starts each variance at no less than this share of the largest quadratic term's.
_REVIVED = 0.03
_IDLE = 1e4  # The variance of a bound that tells nothing.
# Noise that moves the boundary by more than this distance is refitted as short waves.
_NOISY = 0.08
_LEAST_GAIN = 5.0  # The gain in log-likelihood for which the fit with short waves is kept.
_GRADIENTS = 150  # The most points whose gradients give the axes.


@attrs.frozen(eq=False)
class Observations:
    """What runs tell of one response.

    Where `sides` is 0 the response equals the value. Where it is 1 the response lies above the
    value, and where it is −1 below.
    """

    ids: Indices
    """Rising numbers by which a later fit knows the same runs."""

    points: Points
    values: Values
    sides: Values
    step: float = 0.0
    """Where the values are rounded, the step between two."""

    parameters: int = 0
    """How many of the last coordinates are a question's parameters."""

    def __getitem__(self, rows: Mask) -> Observations:
        ids, points = self.ids[rows], self.points[rows]
        return attrs.evolve(
            self, ids=ids, points=points, values=self.values[rows], sides=self.sides[rows]
        )


@attrs.frozen(eq=False)
class Process:
    """A fitted Gaussian process for the response after its `warp`."""

    kernel: Kernel
    warp: Warp
    mean: Combination
    slope: float
    """The usual length of the mean's gradient where the response is near zero."""

    seen: Observations
    noises: Values
    """The variances of the three kinds of error in `_noise_spreads`."""

    sites: Points
    """A value and a variance for each observation. For a bound, they are its Gaussian stand-in."""

    _root: Points
    """The inverse Cholesky factor of the observations' covariance."""

    @classmethod
    def fit(cls, seen: Observations, directions: Points, earlier: Process | None) -> Process:
        """Fit by fixed-point iterations, which start from the `earlier` hyperparameters.

        `directions` are unit gradients of the true response.
        """
        kernel, noises = Kernel.initial(seen.points.shape[1]), _FIRST_NOISES
        if earlier:  # A variance that has fallen to nothing would grow back too slowly.
            least = _REVIVED * earlier.kernel.variances[SQUARES : BENDS + 1].max()
            kernel = attrs.evolve(earlier.kernel, variances=earlier.kernel.variances.clip(least))
            noises = earlier.noises.clip(least)
        first = cls._fitted(seen, kernel.knowing(directions), noises, earlier)
        noise = first.noises[0]
        if seen.sides.any() or not noise > (_NOISY * first.slope) ** 2 or not earlier:
            return first
        # Short waves look like noise to long length scales, and no small step leads away from that.
        second = cls._fitted(seen, first.kernel.with_waves(noise), first.noises / 100, first)
        return second if second.evidence > first.evidence + _LEAST_GAIN else first

    @classmethod
    def _fitted(
        cls, seen: Observations, kernel: Kernel, noises: Values, earlier: Process | None
    ) -> Process:
        points, exact, spreads = seen.points, seen.sides == 0, _noise_spreads(seen)
        warps = exact.sum() > 8 and not seen.step
        warp = earlier.warp if earlier and warps else Warp.plain(seen.values[exact])
        warp = warp.sized(seen.values)
        values, rounding = warp(seen.values), (seen.step / warp.unit / warp.size) ** 2 / 12
        # Where there are values, they guide the first iteration, and the bounds start idle.
        means, loose = (values, _IDLE) if exact.any() else (seen.sides, 1.0)
        sites = np.column_stack([means, np.where(exact, rounding, loose)])
        if earlier and not (exact.any() or (earlier.seen.sides == 0).any()):
            _, now, before = np.intersect1d(seen.ids, earlier.seen.ids, return_indices=True)
            sites[now] = earlier.sites[before]
        steps = int(np.clip(2000 / len(values), 4, 7)) * (1 if earlier else 2)
        for step in range(steps + 1):
            terms = kernel.terms(points, points)
            covariance = kernel.total(terms[0])
            covariance += np.diag(noises @ spreads + sites[:, 1] + _NUGGET * np.diag(covariance))
            root = _inverse_root(covariance)
            if step in (0, steps // 2) and warps:
                own = root if exact.all() else _inverse_root(covariance[np.ix_(exact, exact)])
                warp = Warp.likeliest(seen.values[exact], partial(_misfit, own)).sized(seen.values)
                sites[:, 0] += warp(seen.values) - values
                values = warp(seen.values)
            whitened = root @ sites[:, 0]
            weights = root.T @ whitened
            mean = kernel.combination(points, weights)
            gradients = mean.gradient(points[_nearest(values, seen.sides)])
            if step < steps:
                inverse = np.tril(scipy.linalg.lapack.dlauum(root, lower=1)[0])
                inverse += np.tril(inverse, -1).T
                kernel = tuning.tuned(kernel, points, terms, (weights, inverse), gradients)
                noises = tuning.grown(noises, spreads @ weights**2, spreads @ np.diag(inverse))
                sites = _propagated(sites, values, seen.sides, weights, np.diag(inverse))
        gradients = gradients[:, : points.shape[1] - seen.parameters]
        slope = max(float(np.median(np.linalg.norm(gradients, axis=1))), 1e-9)
        return cls(kernel, warp, mean, slope, seen, noises, sites, root)

    @property
    def evidence(self) -> float:
        """The logarithm of the values' marginal likelihood, less a constant."""
        slopes = np.diag(self._root) * self.warp.with_slopes(self.seen.values)[1]
        return float(np.log(slopes).sum() - np.square(self._root @ self.sites[:, 0]).sum() / 2)

    def deviations(self, points: Points) -> Values:
        """Return the predictive standard deviations of the warped response, with its noise."""
        kernel, found = self.kernel, []
        for block in np.array_split(points, 1 + len(points) // 100):
            explained = kernel.total(kernel.terms(block, self.seen.points)[0]) @ self._root.T
            prior = np.diag(kernel.total(kernel.terms(block, block)[0]))
            found.append((prior - np.square(explained).sum(axis=1)).clip(min=_NUGGET * prior))
        deviations: Values = np.sqrt(np.concatenate(found) + self.noises[0])
        return deviations

    def forecasts(self, seen: Observations) -> tuple[Values, Values]:
        """Return the means and standard deviations at these runs, leave-one-out if fitted to."""
        means, deviations = np.empty((2, len(seen.ids)))
        _, now, before = np.intersect1d(seen.ids, self.seen.ids, return_indices=True)
        new = np.setdiff1d(np.arange(len(means)), now)
        means[new], deviations[new] = self.mean(seen.points[new]), self.deviations(seen.points[new])
        weights = self._root.T @ (self._root @ self.sites[:, 0])
        left_out = _cavities(self.sites, weights, np.square(self._root).sum(axis=0))
        means[now], deviations[now] = left_out[0][before], left_out[1][before] ** 0.5
        return means, deviations


def beyond(bounds: Values) -> tuple[Values, Values]:
    """Return the mean and the variance of a standard normal, given that it exceeds each bound."""
    bounds = bounds.clip(-25, 1e3)
    means = math.sqrt(2 / math.pi) / scipy.special.erfcx(bounds / math.sqrt(2))
    return means, (1 - means * (means - bounds)).clip(1e-6, 1 - 1e-9)


def _noise_spreads(seen: Observations) -> Points:
    """Return the relative variance at each observation of three kinds of error.

    The first is the same everywhere, the second grows far from the origin, and the third with |g|.
    """
    far = np.square(seen.points).sum(axis=1) / (seen.points.shape[1] + 30)
    sizes = np.abs(seen.values)
    ranks = np.searchsorted(np.sort(sizes), sizes) / len(sizes)
    return np.array([np.ones(len(far)), (far - 1).clip(min=0) ** 3, ranks**6])


def _nearest(values: Values, sides: Values) -> Indices:
    """Return the rows of the half of the values nearest zero; with only bounds, the latest half."""
    order = np.lexsort([-np.arange(len(values)), np.abs(values), sides != 0])
    return order[: min((np.count_nonzero(sides == 0) or len(values)) // 2 + 1, _GRADIENTS)]


def _inverse_root(covariance: Points) -> Points:
    for jitter in (0.0, 1e-8, 1e-5, 1e-2):
        regular = covariance + np.diag(jitter * np.diag(covariance))
        factor, failed = scipy.linalg.lapack.dpotrf(regular, lower=1, clean=1)
        if not failed:
            break
    root: Points = scipy.linalg.lapack.dtrtri(factor, lower=1)[0]
    return root


def _misfit(root: Points, columns: Points) -> Values:
    """Return each column's negative log-likelihood at its best variance, less a constant."""
    misfits: Values = len(root) / 2 * np.log(np.square(root @ columns).sum(axis=0) + 1e-300)
    return misfits


def _cavities(sites: Points, weights: Values, precisions: Values) -> tuple[Values, Values]:
    """Return the mean and the variance at each observation, given all the others."""
    return sites[:, 0] - weights / precisions, (1 / precisions - sites[:, 1]).clip(min=1e-12)


def _propagated(
    sites: Points, bounds: Values, sides: Values, weights: Values, precisions: Values
) -> Points:
    """Return the sites after a damped sweep of expectation propagation (Minka, 2001)."""
    rows, sites = np.flatnonzero(sides), sites.copy()
    means, variances = _cavities(sites[rows], weights[rows], precisions[rows])
    shifts, kept = beyond(sides[rows] * (bounds[rows] - means) / variances**0.5)
    precision = (1 - kept) / (kept * variances)
    pull = precision * means + sides[rows] * shifts / (kept * variances**0.5)
    precision = 0.7 * precision + 0.3 / sites[rows, 1]
    pull = 0.7 * pull + 0.3 * sites[rows, 0] / sites[rows, 1]
    sites[rows] = np.column_stack([pull / precision, (1 / precision).clip(max=_IDLE)])
    return sites
