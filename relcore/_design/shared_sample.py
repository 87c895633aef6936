"""One importance sample for many thresholds.

Each point has a position t, and fails at the thresholds from t upwards. For a quantile t is g, and
for a curve it is the parameter's value at which the point begins to fail. The method's failures
shape the density, and a fit of t to a pilot sample chooses which draws are worth evaluating. Each
draw has a known chance of that, so a poor fit costs evaluations and brings no bias.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import attrs
import numpy as np

from relcore._base.arrays import Array, Points, Values
from relcore._contract.weighted import WeightedSample
from relcore._design.family import Unsuited
from relcore.sampling import Gaussian, KernelMixture, Mixture, StandardNormal

# Up to the first the density moves in all inputs, and up to the second the fit sees them all.
_FEW_DIMENSIONS, _FITTED_DIMENSIONS, _MOST_DIRECTIONS = 4, 30, 20
_CENTRES, _CHECKS = 150, 200
_SHARES = (0.85, 0.1, 0.05)  # Around the failures, far wider than the inputs, and the inputs' own.
_POOL, _MOST_POOL = 40, 60_000  # Draws for each one that is evaluated.
_DEFENCE = 0.2  # The share of the evaluations that ignores the fit.
_MOST_FITTED = 400
_INDEPENDENT = 0.3  # Of the variance of independent draws, which stays however even the sample is.


@attrs.frozen(eq=False)
class Anchor:
    """Failures at one threshold. Other thresholds' are from `nearer` to `farther` times these."""

    failures: WeightedSample
    probability: float
    nearer: float = 1.0
    farther: float = 1.0


@attrs.frozen(eq=False)
class Block:
    """Chosen points, in the order of their expected positions."""

    points: Points
    guesses: Values
    weights: Values
    """Their mean over the failures estimates the probability."""

    pool_weights: Values
    """Each one's weight in the pool, over the pool's size."""


class Sampler:
    """It aims at probabilities from `least` to `most`."""

    def __init__(
        self, anchors: Sequence[Anchor], least: float, most: float, rng: np.random.Generator
    ) -> None:
        self._rng, self._least, self._most = rng, least, most
        self._basis = _directions([anchor.failures for anchor in anchors])
        dimension, count = self._basis.shape
        # From the density's coordinates to the fit's, and from those to all the inputs.
        sees_all = dimension <= _FITTED_DIMENSIONS
        self._inner = self._basis if sees_all else np.eye(count)
        self._outer = np.eye(dimension) if sees_all else self._basis
        centres, self._checks = [], []
        for anchor in anchors:
            # Half of the failures are kept back, to test the density.
            order = rng.permutation(len(anchor.failures))
            own, other = anchor.failures[order[::2]], anchor.failures[order[1::2]]
            if not (own and other):
                raise Unsuited
            rows = WeightedSample(own.points, 0.7 * own.log_weights).resample(_CENTRES, rng)
            scales = np.interp(
                rng.uniform(0, 1.3, _CENTRES), [0, 1], [anchor.nearer, anchor.farther]
            )
            centres.append(scales[:, None] * own.points[rows] @ self._basis)
            self._checks.append(
                (other.points[other.resample(_CHECKS, rng)] @ self._outer, anchor.probability)
            )
        joined, origin = np.vstack(centres), np.zeros(self._basis.shape[1])
        wide = Gaussian(origin, max(float(np.square(joined).mean()), 1.5))
        around = KernelMixture(WeightedSample.equal(joined), Gaussian(origin))
        self._density = Mixture([around, wide, Gaussian(origin)], _SHARES)
        self._fit: object = None

    def _weights(self, seen: Points) -> Values:
        reduced = seen @ self._inner
        logs = StandardNormal(reduced.shape[1]).logpdf(reduced) - self._density.logpdf(reduced)
        return np.exp(logs)

    def _lifted(self, reduced: Points, basis: Array) -> Points:
        """The other directions are drawn as the inputs would, and need no weight."""
        noise = self._rng.standard_normal((len(reduced), len(basis)))
        points: Points = noise + (reduced - noise @ basis) @ basis.T
        return points

    def pilot(self, count: int) -> Points:
        return self._lifted(self._density.sample(count, self._rng), self._basis)

    def learn(self, points: Points, positions: Values) -> None:
        """Only the order of the positions matters, so far ones are drawn in before the fit."""
        from scipy.interpolate import RBFInterpolator

        known = ~np.isnan(positions)
        reduced, positions = (
            (points[known] @ self._outer)[:_MOST_FITTED],
            positions[known][:_MOST_FITTED],
        )
        finite = positions[np.isfinite(positions)]
        if len(finite) < 5 * (reduced.shape[1] + 2):
            raise Unsuited
        self._centre = float(np.median(finite))
        self._unit = float(np.median(np.abs(finite - self._centre))) or float(np.ptp(finite)) or 1.0
        tamed = np.arcsinh(
            ((positions.clip(finite.min(), finite.max()) - self._centre) / self._unit).clip(
                -1e3, 1e3
            )
        )
        smoothing = 0.01 if reduced.shape[1] == points.shape[1] else 10.0
        self._fit = RBFInterpolator(reduced, tamed, kernel="cubic", degree=1, smoothing=smoothing)

    def _guesses(self, reduced: Points) -> Values:
        assert callable(self._fit)
        # Rounding keeps a solver's last bits out of the next points, which a journal must know.
        guesses: Values = self._centre + self._unit * np.sinh(
            self._fit(reduced).round(6).clip(-20, 20)
        )
        return guesses

    def _pool(self, size: int) -> tuple[Points, Values, Values, Values]:
        """In the order of their guesses, with their weights and their relative chances."""
        reduced = self._lifted(self._density.sample(size, self._rng), self._inner)
        order = np.argsort(guesses := self._guesses(reduced), kind="stable")
        reduced, guesses, weights = reduced[order], guesses[order], self._weights(reduced[order])
        promise = self._promise(weights, np.cumsum(weights) / size)
        self._levels = guesses, np.cumsum(weights) / size, float(promise.mean())
        return reduced, guesses, weights, (1 - _DEFENCE) * promise / promise.mean() + _DEFENCE

    def _promise(self, weights: Values, below: Values) -> Values:
        """In inverse proportion to the probability of the first threshold at which it fails."""
        below = below.clip(min=1e-300)
        promise: Values = (
            weights / below.clip(self._least, self._most) * np.minimum(self._most / below, 1) ** 1.5
        )
        return promise

    def needed(self, target_cov: float) -> int:
        """The points that the anchors' own thresholds need, by the failures that were kept back."""
        self._pool(_MOST_POOL // 6)
        guesses, below, mean_promise = self._levels
        needed = 0.0
        for reduced, probability in self._checks:
            weights = self._weights(reduced)
            promise = self._promise(weights, np.interp(self._guesses(reduced), guesses, below))
            shares = weights / ((1 - _DEFENCE) * promise / mean_promise + _DEFENCE) / probability
            # The heaviest of them must be drawn often enough to show in the error bar.
            needed = max(
                needed,
                _INDEPENDENT * shares.mean() / target_cov**2,
                np.quantile(shares, 0.98) / target_cov,
            )
        if not math.isfinite(needed):
            raise Unsuited
        return int(needed)

    def block(self, count: int) -> Block:
        """Evenly along the guesses, so that each threshold gets its share exactly."""
        count = min(count, _MOST_POOL // 10)
        reduced, guesses, weights, chances = self._pool(size := min(_POOL * count, _MOST_POOL))
        rows = np.sort(WeightedSample(reduced, np.log(chances)).resample(count, self._rng))
        return Block(
            self._lifted(reduced[rows], self._outer),
            guesses[rows],
            (weights / chances)[rows],
            weights[rows] / size,
        )


def _directions(samples: Sequence[WeightedSample]) -> Array:
    """Orthonormal columns, along which the failures differ from the inputs beyond chance."""
    dimension = samples[0].points.shape[1]
    if dimension <= _FEW_DIMENSIONS:
        return np.eye(dimension)
    found = []
    for sample in samples:
        _, sizes, axes = np.linalg.svd(
            sample.points * sample.weights[:, None] ** 0.5, full_matrices=False
        )
        edge = 1.15 * (1 + math.sqrt(dimension / sample.effective_size))
        found += [(sample.weights @ sample.points)[None], (axes * sizes[:, None])[sizes > edge]]
    _, sizes, axes = np.linalg.svd(np.vstack(found), full_matrices=False)
    if (count := max(int(np.count_nonzero(sizes > 0.6)), 1)) > _MOST_DIRECTIONS:
        raise Unsuited
    axes = (
        axes[:count] * np.sign(axes[:count] @ np.sin(np.arange(dimension) + 1.0) + 1e-300)[:, None]
    )
    return np.asarray(axes.T, dtype=float)


@attrs.define(eq=False)
class Sums:
    """Blocks with their points' true positions."""

    _blocks: list[tuple[Block, Values]] = attrs.field(factory=list)

    def add(self, block: Block, positions: Values) -> None:
        self._blocks.append((block, positions))

    @property
    def count(self) -> int:
        return sum(len(positions) for _, positions in self._blocks)

    def sample(self) -> tuple[Values, Values]:
        """All the positions, with weights that sum to probabilities."""
        weights = np.concatenate([block.weights for block, _ in self._blocks]) / self.count
        return np.concatenate([positions for _, positions in self._blocks]), weights

    def at(self, thresholds: Values) -> tuple[Values, Values]:
        """The probabilities and their CoVs."""
        positions, weights = self.sample()
        found = weights @ (positions[:, None] <= thresholds)
        variances = np.zeros(len(thresholds))
        for block, positions in self._blocks:
            terms = (
                block.weights[:, None] * (positions[:, None] <= thresholds) / found.clip(min=1e-300)
            )
            # Neighbours' differences give the variance of an even sample.
            even = np.square(np.diff(terms, axis=0)).sum(axis=0) / 2
            variances += (1 - _INDEPENDENT) * even + _INDEPENDENT * len(terms) * terms.var(axis=0)
            variances += len(terms) * (block.pool_weights @ terms) / found.clip(min=1e-300)
        return found, np.where(found > 0, np.sqrt(variances) / self.count, np.inf)

    def more(self, cov: float, target_cov: float) -> int:
        """The size of the next block."""
        return max(int(self.count * min(1.1 * (cov / target_cov) ** 2 - 1, 1)), 100)
