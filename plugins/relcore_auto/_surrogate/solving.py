"""The surrogate's own failure probability, by importance sampling that costs no runs."""

from __future__ import annotations

import math

import attrs
import numpy as np
import scipy

from relcore import WeightedSample
from relcore.protocols import Points, Values
from relcore.sampling import Gaussian, Mixture, StandardNormal
from relcore_auto._shared.chains import trails
from relcore_auto._shared.subspace import Subspace
from relcore_auto._surrogate.surrogate import Surrogate

# The standard deviations of the draws that look for the surrogate's failures.
_SCALES = (1.0, 1.7, 2.4, 3.2, 4.5, 7.0)
_WIDE = 1200  # How many of these draws are widened only along the surrogate's axes.
_ALL_ROUND = 150  # How many are widened in all the inputs.
_CHAINS = 160  # Markov chains that lead from those failures to the likeliest ones.
_SWEEPS = 36  # The steps of each chain.
_MOST_AXES = 12  # The most axes of the subspace in which the mixture is fitted.
# The least sum of squares, along such an axis, of the normals at the chains' ends.
_LEAST_SQUARES = 0.002 * _CHAINS
_MOST_PARTS = 24  # The most centres of the mixture.
_NEGLIGIBLE = 1e-4  # A centre with less than this share of the probability is dropped.
_DRAWS = 2000  # The size of one importance sample.
_REFITS = (1, 4)  # Refits of the mixture: the least, and the most while the weights are uneven.
_ONE_REGION = 0.7  # Centres with a cosine above this belong to one failure region.


@attrs.frozen(eq=False)
class Solution:
    """An importance density for the surrogate's failures, and a sample of them."""

    surrogate: Surrogate
    level: float
    """Zero; or if the surrogate shows no failure, a low margin that counts as failure."""

    chains: Points
    """The last states of the Markov chains, from which the next solution starts."""

    centres: WeightedSample
    """The centres of the density's parts, weighted by their probabilities."""

    failures: WeightedSample
    _subspace: Subspace
    _density: Mixture

    @classmethod
    def of(cls, surrogate: Surrogate, starts: Points, rng: np.random.Generator) -> Solution:
        """Solve the surrogate. `starts` are points that may fail, from which chains begin."""
        level, chains = likeliest(surrogate, 0.0, starts, rng)
        subspace = Subspace(np.eye(starts.shape[1]))
        if starts.shape[1] > _MOST_AXES + 1:
            normals = surrogate.normals(chains[-1])
            # Where the radius governs, chance alone makes some axes stand out a little.
            # A normal that two chains share is no such chance.
            least = _LEAST_SQUARES + 2.5 * np.median(np.linalg.svdvals(normals) ** 2)
            is_flat = np.count_nonzero(normals @ normals.T > 0.95, axis=1) > 1
            flat = least**0.5 * Subspace.spanning(is_flat[:, None] * normals, 1.5).basis
            subspace = Subspace.spanning(np.vstack([normals, flat]), least, _MOST_AXES)
        centres = _clusters(subspace.reduce(np.vstack([*chains])))
        density = Mixture([Gaussian(centre) for centre in centres.points])
        for refit in range(_REFITS[1] + 1):
            reduced, sample = _drawn(subspace, density, rng)
            failed = surrogate(sample.points) <= level
            if refit >= _REFITS[sample[failed].effective_size < _DRAWS / 10] or not failed.any():
                break
            density, centres = _refitted(centres, attrs.evolve(sample, points=reduced)[failed])
        centres = attrs.evolve(centres, points=subspace.along(centres.points))
        return cls(surrogate, level, chains[-1], centres, sample[failed], subspace, density)

    @property
    def probability(self) -> float:
        return math.exp(self.failures.log_total) / _DRAWS

    @property
    def beta(self) -> float:
        return -float(scipy.special.ndtri(min(self.probability, 0.5)))

    def draw(self, rng: np.random.Generator) -> tuple[WeightedSample, Values, int]:
        sample = _drawn(self._subspace, self._density, rng)[1]
        return sample, self.surrogate(sample.points) - self.level, len(sample)

    def regions(self) -> tuple[tuple[Values, float], ...]:
        """Return a point and a share of the probability for each failure region."""
        centres, failures = self.centres.points, self.failures
        units = centres / np.linalg.norm(centres, axis=1, keepdims=True).clip(min=1e-9)
        labels = scipy.sparse.csgraph.connected_components(units @ units.T > _ONE_REGION)[1]
        owners = labels[(failures.points @ units.T).argmax(axis=1)]
        found = []
        for label in np.flatnonzero((shares := np.bincount(owners, failures.weights)) > 0.005):
            own = failures[owners == label]
            point = self._subspace.along(self._subspace.reduce((own.weights @ own.points)[None]))
            if self.surrogate(point)[0] > 0:
                point = own.points[[np.square(own.points - point).sum(axis=1).argmin()]]
            found.append((point[0], float(shares[label] / shares[shares > 0.005].sum())))
        return tuple(found)


def _drawn(
    subspace: Subspace, density: Mixture, rng: np.random.Generator
) -> tuple[Points, WeightedSample]:
    reduced = density.sample(_DRAWS, rng)
    logs = StandardNormal(reduced.shape[1]).logpdf(reduced) - density.logpdf(reduced)
    return reduced, WeightedSample(subspace.lift(reduced, rng), logs)


def likeliest(
    surrogate: Surrogate, level: float, starts: Points, rng: np.random.Generator
) -> tuple[float, Points]:
    """Return the level, and late states of Markov chains that stay below it.

    The chains start in all directions, and each ends in the likeliest part of its own region. The
    level is raised if the surrogate hardly reaches it.
    """
    axes, scales = surrogate.axes, np.resize(_SCALES, _WIDE)[:, None]
    wide = rng.standard_normal((_WIDE + _ALL_ROUND, starts.shape[1]))
    wide[:_WIDE] += (scales - 1) * (wide[:_WIDE] @ axes.T @ axes)
    wide[_WIDE:] *= np.resize(_SCALES[:3], _ALL_ROUND)[:, None]
    points = np.vstack([starts, wide])
    margins = surrogate(points)
    level = max(float(np.partition(margins, 2)[2]), level)
    known, new = (np.flatnonzero(x <= level) for x in np.split(margins, [len(starts)]))
    # The nearer failures come first as a rule, since they show the likelier regions.
    new = new[np.argsort(np.linalg.norm(wide[new], axis=1) * rng.uniform(0.5, 1, len(new)))]
    rows = np.resize(np.append(rng.permutation(known)[: _CHAINS // 2], len(starts) + new), _CHAINS)
    return level, trails(points[rows], lambda x: surrogate(x) <= level, _SWEEPS, rng)[-9::4]


def _clusters(points: Points) -> WeightedSample:
    """Return k-means centres, with as many as it takes for no point to be far from all."""
    squares, dimension = np.square(points).sum(axis=1), points.shape[1]
    points = points[squares < np.quantile(squares, 0.05) + 25 + 2 * dimension]
    centres = points[[np.square(points).sum(axis=1).argmin()]]
    gaps = np.square(points - centres[0]).sum(axis=1)
    while len(centres) < _MOST_PARTS and gaps.max() > 4 + 2.5 * dimension:
        centres = np.vstack([centres, points[gaps.argmax()]])
        gaps = np.minimum(gaps, np.square(points - centres[-1]).sum(axis=1))
    for _ in range(4):
        labels = scipy.spatial.distance.cdist(points, centres).argmin(axis=1)
        centres = np.array([points[labels == k].mean(axis=0) for k in np.unique(labels)])
    return WeightedSample.equal(centres)


def _refitted(centres: WeightedSample, failures: WeightedSample) -> tuple[Mixture, WeightedSample]:
    """Return the mixture and its centres after a step of weighted EM.

    Each centre has two Gaussians: one as fitted, and one with no variance below 1.1.
    """
    points, prior = failures.points, failures.points.shape[1] + 2
    logs = points @ centres.points.T - np.square(centres.points).sum(axis=1) / 2
    logs = scipy.special.log_softmax(logs + centres.log_weights / 2, axis=1)
    means, masses, parts = [], [], []
    for centre, own in zip(centres.points, logs.T, strict=True):
        part = WeightedSample(points, failures.log_weights + own)
        if (mass := part.log_total - failures.log_total) > math.log(_NEGLIGIBLE):
            weights, size = part.weights, part.effective_size
            mean = (size * weights @ points + 3 * centre) / (size + 3)
            variances, axes = np.linalg.eigh((points - mean).T * weights @ (points - mean))
            variances = 1.15 * (size * variances + prior) / (size + prior)
            parts += [Gaussian(mean, axes * variances.clip(x) @ axes.T) for x in (0, 1.1)]
            means.append(mean)
            masses.append(mass)
    shares = scipy.special.softmax(masses) + 0.3 * scipy.special.softmax(np.divide(masses, 4))
    return Mixture(parts, shares.repeat(2)), WeightedSample(np.array(means), np.array(masses))
