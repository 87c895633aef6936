"""Joint laws: each maps independent standard normals to all the random inputs at once."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, Protocol

import attrs
import numpy as np

from relcore._base.arrays import Array, Indices, Points
from relcore._base.errors import InputError
from relcore._inputs.built.varying import Varying
from relcore._inputs.maps.transforms import CLOSED_FORMS, Transform


class Law(Protocol):
    @property
    def dimension(self) -> int:
        """The dimension of standard space."""

    def to_physical(self, points: Points) -> Points:
        """May return its argument, so callers copy before they write."""

    def to_standard(self, physical: Points) -> Points: ...

    def pull_back(self, points: Points, gradient: Points) -> Points:
        """Carry a gradient in physical space to standard space, at these standard points."""


@attrs.frozen
class Identity:
    """Independent standard normals."""

    dimension: int

    def to_physical(self, points: Points) -> Points:
        return points

    def to_standard(self, physical: Points) -> Points:
        return physical

    def pull_back(self, points: Points, gradient: Points) -> Points:
        return gradient


@attrs.frozen(eq=False)
class Affine:
    """x = location + factor · u: the multivariate normal."""

    location: Array
    factor: Array

    @property
    def dimension(self) -> int:
        return int(self.factor.shape[1])

    def to_physical(self, points: Points) -> Points:
        return self.location + points @ self.factor.T

    def to_standard(self, physical: Points) -> Points:
        scales = np.linalg.norm(self.factor, axis=1, keepdims=True).clip(min=1e-300)
        solution = np.linalg.lstsq(self.factor / scales, (physical - self.location).T / scales)[0]
        return np.asarray(solution.T, dtype=float)

    def pull_back(self, points: Points, gradient: Points) -> Points:
        return gradient @ self.factor


def square_root(matrix: Array) -> Array:
    """A factor A with A Aᵀ = matrix: Cholesky's, or one with fewer columns if it is singular."""
    scales = np.sqrt(np.abs(np.diag(matrix)))
    scales[scales == 0] = 1.0
    scaled = matrix / np.outer(scales, scales)
    eigenvalues, vectors = np.linalg.eigh(scaled)
    if not np.allclose(scaled, scaled.T) or eigenvalues[0] < -1e-8 or eigenvalues[-1] <= 0:
        raise InputError("The inputs' matrix must be symmetric and positive semi-definite.")
    kept = eigenvalues > 1e-13 * eigenvalues[-1]
    root = np.linalg.cholesky(scaled) if kept.all() else vectors[:, kept] * eigenvalues[kept] ** 0.5
    factor: Array = scales[:, None] * root
    return factor


class Marginals:
    """One transform a column, after `inner` has made the normal scores.

    The columns of a `varying` input have a stand-in among the `marginals`.
    """

    def __init__(self, marginals: Sequence[Transform], inner: Law) -> None:
        self.marginals, self.inner = marginals, inner
        self.varying: Sequence[Varying] = ()
        self.dimension = self.inner.dimension
        columns: dict[object, list[int]] = defaultdict(list)
        for column, marginal in enumerate(marginals):
            kind = type(marginal) if isinstance(marginal, CLOSED_FORMS) else id(marginal)
            columns[kind].append(column)
        self._groups: list[tuple[Indices | slice, Transform]] = [
            (_index(group), _merge([marginals[column] for column in group]))
            for group in columns.values()
        ]

    def _map(self, direction: str, points: Points) -> Points:
        mapped = np.empty_like(points)
        for columns, transform in self._groups:
            mapped[:, columns] = getattr(transform, direction)(points[:, columns])
        return mapped

    def quantiles(self, scores: Points) -> Points:
        """Each input's value at its own normal score."""
        physical = self._map("to_physical", scores)
        for each in self.varying:
            physical[:, each.place.columns] = each.apply("to_physical", physical, scores)
        return physical

    def to_physical(self, points: Points) -> Points:
        return self.quantiles(self.inner.to_physical(points))

    def to_standard(self, physical: Points) -> Points:
        with np.errstate(all="ignore"):
            normals = self._map("to_standard", physical)
        for each in self.varying:
            normals[:, each.place.columns] = each.apply("to_standard", physical, physical)
        if not np.isfinite(normals).all():
            raise InputError("A point lies outside the range of its inputs' distributions.")
        return self.inner.to_standard(normals)

    def pull_back(self, points: Points, gradient: Points) -> Points:
        scores = self.inner.to_physical(points)
        slopes = self._map("slope", scores)
        if self.varying:
            physical, gradient = self.quantiles(scores), gradient.copy()
            for each in self.varying:
                slopes[:, each.place.columns] = each.apply("slope", physical, scores)
            for each in reversed(self.varying):
                for column, rates in each.by_parents(physical, scores, slopes):
                    gradient[:, column] += (gradient[:, each.place.columns] * rates).sum(axis=1)
        return self.inner.pull_back(points, gradient * slopes)


def _index(columns: list[int]) -> Indices | slice:
    """A slice takes no copy."""
    together = columns[-1] - columns[0] == len(columns) - 1
    return slice(columns[0], columns[-1] + 1) if together else np.array(columns)


def _merge(group: Sequence[Any]) -> Transform:
    """One transform for several columns of one family."""
    merged: Transform = group[0]
    if isinstance(merged, CLOSED_FORMS) and any(member is not merged for member in group):
        merged = type(merged)(*np.array([attrs.astuple(member) for member in group]).T)
    return merged
