"""Sampling the failures of a system whose components are half-spaces."""

from __future__ import annotations

import functools
from typing import Any

import attrs
import numpy as np
import scipy

from relcore._base.arrays import Indices, Mask, Points, Values
from relcore._contract.system import System
from relcore._contract.weighted import WeightedSample
from relcore.sampling._half_spaces import HalfSpaces, beyond

_BLOCK_NUMBERS = 2**21
_LEAST_DEVIATION = 1e-6  # Below it, a plane is fixed by those chosen before.
_TRIALS, _MOST_TRIALS = 16, 4000  # Draws for each cut set, and in all, that rank them.
_MOST_SETS = 1000  # More are ranked by a bound.


@attrs.frozen(eq=False, slots=False)
class LinearSystem:
    """A system whose components fail in half-spaces, and whose failures can be drawn directly.

    A draw makes one component fail after another, each given those before, until the system has
    failed. For a series that is the union sampler. For one cut set it is Genz's (1992).

    Attributes:
        system: The `System` that says which components must fail.
        normals: The unit normals, of shape (k, d). Half-space j is `normals[j]` · u ≥ `betas[j]`.
        betas: Each plane's distance from the origin along its normal.
        owners: For each half-space, the position of its component. A component fails in any of its
            own half-spaces.
    """

    system: System
    normals: Points
    betas: Values
    owners: Indices

    def margin(self, points: Points) -> Values:
        """Compute how far all planes would have to move towards the origin for a point to fail.

        Args:
            points: The points, of shape (n, d).

        Returns:
            One distance for each point, which is zero or less where the system fails.
        """
        return self.system.margin(self.components(points))

    def components(self, points: Points) -> Points:
        """Compute each component's distance from its nearest half-space.

        Args:
            points: The points, of shape (n, d).

        Returns:
            A row for each point and a column for each component. A distance is negative inside a
            half-space, and infinite for a component that has none.
        """
        return self._by_owner(np.minimum, self.betas - points @ self.normals.T, np.inf)

    def draw(self, n: int, rng: np.random.Generator) -> WeightedSample:
        """Draw failures of the system, at no evaluation of g.

        Args:
            n: The number of draws.
            rng: The NumPy generator to draw from.

        Returns:
            A `WeightedSample` of up to `n` failures. The sum of their weights, `exp(log_total)`,
            over `n` estimates the system's probability.
        """
        dimension, sets = self.normals.shape[1], self._cut_sets
        depth = sets.shape[1] if sets is not None else self.system.least or 1
        if len(self._present) < (1 if sets is not None else depth) or depth == 0:
            return WeightedSample.equal(np.empty((0, dimension)))
        size = max(_BLOCK_NUMBERS // max(depth * dimension, len(self.betas)), 16)
        sizes = [min(size, n - start) for start in range(0, n, size)] or [0]
        if sets is None:
            blocks = [self._of_enough(count, depth, rng) for count in sizes]
        else:
            shares = self._set_shares(sets, size, rng)
            blocks = [self._of_a_set(count, sets, shares, rng) for count in sizes]
        return WeightedSample.concatenate([x[x.log_weights > -np.inf] for x in blocks])

    @functools.cached_property
    def _present(self) -> Indices:
        return np.unique(self.owners)

    def _by_owner(self, join: np.ufunc, table: Points, absent: float) -> Points:
        order = np.argsort(self.owners, kind="stable")
        joined = np.full((len(table), self.system.size), absent)
        if len(order):
            starts = np.searchsorted(self.owners[order], self._present)
            joined[:, self._present] = join.reduceat(table[:, order], starts, axis=1)
        return joined

    def _counts(self, points: Points) -> Points:
        """For each component, how many of its half-spaces hold each point."""
        inside = points @ self.normals.T >= self.betas - _LEAST_DEVIATION**2
        return self._by_owner(np.add, inside.astype(float), 0.0)

    # Several paths may lead to one point, so its weight is divided among them.

    def _of_enough(self, n: int, least: int, rng: np.random.Generator) -> WeightedSample:
        if least == 1:
            union = HalfSpaces(self.normals, self.betas)
            points = union.sample(n, rng)
            paths = np.count_nonzero(points @ self.normals.T >= self.betas, axis=1).clip(min=1)
            return WeightedSample(points, union.log_bound - np.log(paths))
        walk, eligible = _Walk(self, n), np.ones((n, len(self.betas)), bool)
        failed = np.empty((n, least), int)
        for step in range(least):
            failed[:, step] = self.owners[walk.fail(np.arange(n), eligible, rng)]
            eligible &= self.owners != failed[:, step, None]
        points = walk.points(rng)
        counts = self._counts(points)
        others = np.count_nonzero(counts, axis=1)[:, None] - np.arange(least)
        paths = others.clip(min=1) * np.take_along_axis(counts, failed, axis=1).clip(min=1)
        return WeightedSample(points, walk.log_weights - np.log(paths).sum(axis=1))

    @functools.cached_property
    def _cut_sets(self) -> Indices | None:
        """Those that can fail, each with its least likely member first, and padded with −1."""
        if self.system.cut_sets is None:
            return None
        nearest = self._by_owner(np.minimum, self.betas[None], np.inf)[0]
        sets = [sorted(x, key=lambda k: -nearest[k]) for x in self.system.cut_sets]
        sets = [x for x in sets if nearest[x[0]] < np.inf]
        table = np.full((len(sets), max(map(len, sets), default=0)), -1)
        for row, members in enumerate(sets):
            table[row, : len(members)] = members
        return table

    @functools.cached_property
    def _members(self) -> Any:
        """A sparse table of components by cut sets."""
        assert self._cut_sets is not None
        columns, places = np.nonzero(self._cut_sets >= 0)
        entries = np.ones(len(columns), np.int16), (self._cut_sets[columns, places], columns)
        return scipy.sparse.csr_array(entries, shape=(self.system.size, len(self._cut_sets)))

    def _through(self, members: Indices, rng: np.random.Generator) -> _Walk:
        walk = _Walk(self, len(members))
        for member in members.T:
            rows = np.flatnonzero(member >= 0)
            walk.fail(rows, self.owners == member[rows, None], rng)
        return walk

    def _set_shares(self, sets: Indices, block: int, rng: np.random.Generator) -> Values:
        """By rough probabilities, and partly by their roots, in case one is far too low."""
        if len(sets) == 1:
            return np.ones(1)
        if len(sets) > _MOST_SETS:
            logs = self._log_bounds
        else:
            trials = sets.repeat(min(_MOST_TRIALS // len(sets), _TRIALS), axis=0)
            blocks = np.array_split(trials, 1 + len(trials) // block)
            logs = np.concatenate([self._through(x, rng).log_weights for x in blocks])
        top = max(float(logs.max()), -1e300)
        rough = np.exp(logs - top).reshape(len(sets), -1).mean(axis=1) + 1e-12
        shares: Values = 0.9 * rough / rough.sum() + 0.1 * rough**0.5 / (rough**0.5).sum()
        return shares

    @functools.cached_property
    def _log_bounds(self) -> Values:
        """For each cut set, by the corner of its two furthest members' nearest planes."""
        sets, order = self._cut_sets, np.argsort(-self.betas)
        assert sets is not None
        nearest = np.zeros(self.system.size, int)
        nearest[self.owners[order]] = order
        first, second = (
            nearest[sets[:, 0]],
            nearest[np.where(sets[:, :2] < 0, sets[:, :1], sets[:, :2])[:, -1]],
        )
        cosines = np.einsum("ij,ij->i", self.normals[first], self.normals[second])
        rest = (self.betas[second] - cosines * self.betas[first]).clip(min=0)
        squares = self.betas[first].clip(min=0) ** 2 + rest**2 / (1 - cosines**2).clip(min=1e-6)
        return np.asarray(scipy.special.log_ndtr(-np.sqrt(squares)))

    def _of_a_set(
        self, n: int, sets: Indices, shares: Values, rng: np.random.Generator
    ) -> WeightedSample:
        chosen = rng.choice(len(sets), size=n, p=shares)
        walk = self._through(sets[chosen], rng)
        points = walk.points(rng)
        counts = np.column_stack([self._counts(points), np.ones(n)])
        complete = scipy.sparse.csr_array(counts[:, :-1] > 0, dtype=np.int16) @ self._members
        complete.data = complete.data == np.count_nonzero(sets >= 0, axis=1)[complete.indices]
        paths = np.log(np.take_along_axis(counts, sets[chosen], axis=1).clip(min=1)).sum(axis=1)
        paths += np.log((complete @ shares).clip(min=shares[chosen]))
        return WeightedSample(points, walk.log_weights - paths)


class _Walk:
    """Points whose coordinates are fixed along one new axis at each step."""

    def __init__(self, model: LinearSystem, n: int) -> None:
        self._normals, self._betas = model.normals, model.betas
        self._axes: list[Points] = []
        self._fixed = np.zeros((n, model.normals.shape[1]))
        self._variances = np.ones((n, len(model.betas)))
        self.log_weights = np.zeros(n)

    def fail(self, rows: Indices, eligible: Mask, rng: np.random.Generator) -> Indices:
        """Put these rows inside one of their eligible half-spaces, chosen by its probability."""
        deviations = np.sqrt(self._variances[rows].clip(min=_LEAST_DEVIATION**2))
        distances = (self._betas - self._fixed[rows] @ self._normals.T) / deviations
        log_tails = np.full(eligible.shape, -np.inf)
        log_tails[eligible] = scipy.special.log_ndtr(-distances[eligible].clip(max=60))
        tops = log_tails.max(axis=1)
        sums = np.cumsum(np.exp(log_tails - tops[:, None]), axis=1)
        chosen: Indices = (sums > rng.random((len(rows), 1)) * sums[:, -1:]).argmax(axis=1)
        self.log_weights[rows] += np.where(tops < -1000, -np.inf, tops + np.log(sums[:, -1]))

        axes = self._normals[chosen]
        for earlier in self._axes:
            axes = axes - np.einsum("ij,ij->i", axes, earlier[rows])[:, None] * earlier[rows]
        lengths = np.linalg.norm(axes, axis=1, keepdims=True)
        axes = np.where(lengths > _LEAST_DEVIATION, axes / lengths.clip(min=_LEAST_DEVIATION), 0)
        self._fixed[rows] += beyond(log_tails[np.arange(len(rows)), chosen], rng)[:, None] * axes
        self._variances[rows] -= np.square(axes @ self._normals.T)
        self._axes.append(np.zeros_like(self._fixed))
        self._axes[-1][rows] = axes
        return chosen

    def points(self, rng: np.random.Generator) -> Points:
        """With the inputs' own law along all other axes."""
        free = rng.standard_normal(self._fixed.shape)
        for axes in self._axes:
            free -= np.einsum("ij,ij->i", free, axes)[:, None] * axes
        return self._fixed + free
