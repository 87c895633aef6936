"""From independent normals to the inputs' normal scores, through copulas and fields.

Between the two stand the coordinates: standard normals, one for each single input and some for
each field, which copulas have joined.
"""

from __future__ import annotations

from collections.abc import Sequence

import attrs
import numpy as np

from relcore._base.arrays import Array, Indices, Points
from relcore._inputs.joint_laws import Affine, Law


@attrs.frozen(eq=False)
class Coupling:
    law: Law
    coordinates: Indices
    """A row for each independent set of them that the law joins."""

    is_pearson: bool = False

    def of(self, points: Points) -> Points:
        return points[:, self.coordinates].reshape(-1, self.coordinates.shape[1])

    def put(self, points: Points, rows: Points) -> None:
        points[:, self.coordinates] = rows.reshape(len(points), *self.coordinates.shape)


@attrs.frozen(eq=False)
class Coupled:
    """Follows `Law`, from standard space to the coordinates."""

    dimension: int
    couplings: Sequence[Coupling]

    def _map(self, direction: str, *arrays: Points) -> Points:
        mapped = arrays[-1].copy() if self.couplings else arrays[-1]
        for coupling in self.couplings if len(mapped) else ():
            coupling.put(mapped, getattr(coupling.law, direction)(*map(coupling.of, arrays)))
        return mapped

    def to_physical(self, points: Points) -> Points:
        return self._map("to_physical", points)

    def to_standard(self, physical: Points) -> Points:
        return self._map("to_standard", physical)

    def pull_back(self, points: Points, gradient: Points) -> Points:
        return self._map("pull_back", points, gradient)


@attrs.frozen(eq=False)
class Expansion:
    coordinates: slice
    columns: slice
    factor: Array


class Dependence:
    """Follows `Law`. `starts` has each input's first coordinate."""

    def __init__(
        self, coupled: Coupled, fields: Sequence[Expansion], width: int, starts: Indices
    ) -> None:
        self.coupled, self.fields, self.starts = coupled, fields, starts
        self.dimension, self._width = coupled.dimension, width
        plain, columns = np.ones(self.dimension, dtype=bool), np.ones(width, dtype=bool)
        for field in fields:
            plain[field.coordinates] = columns[field.columns] = False
        self._plain, self._columns = np.flatnonzero(plain), np.flatnonzero(columns)

    def to_physical(self, points: Points) -> Points:
        coordinates = self.coupled.to_physical(points)
        if not self.fields:
            return coordinates
        scores = np.empty((len(points), self._width))
        scores[:, self._columns] = coordinates[:, self._plain]
        for field in self.fields:
            scores[:, field.columns] = coordinates[:, field.coordinates] @ field.factor.T
        return scores

    def to_standard(self, physical: Points) -> Points:
        coordinates = np.empty((len(physical), self.dimension))
        coordinates[:, self._plain] = physical[:, self._columns]
        for field in self.fields:
            linear = Affine(np.zeros(len(field.factor)), field.factor)
            coordinates[:, field.coordinates] = linear.to_standard(physical[:, field.columns])
        return self.coupled.to_standard(coordinates)

    def pull_back(self, points: Points, gradient: Points) -> Points:
        pulled = np.empty((len(gradient), self.dimension))
        pulled[:, self._plain] = gradient[:, self._columns]
        for field in self.fields:
            pulled[:, field.coordinates] = gradient[:, field.columns] @ field.factor
        return self.coupled.pull_back(points, pulled)
