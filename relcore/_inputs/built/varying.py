"""An input whose transform differs from point to point, or along its length."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import attrs
import numpy as np

from relcore._base.arrays import Mask, Points, Values
from relcore._base.errors import InputError
from relcore._inputs.maps.described import to_transform
from relcore._inputs.maps.parameters import Impossible, Setting
from relcore._inputs.maps.transforms import Transform

_STEP = 1e-5


@attrs.frozen
class Place:
    """Of one input, among the physical columns."""

    start: int
    length: int | None = None
    """None for a single value."""

    @property
    def columns(self) -> slice:
        return slice(self.start, self.start + (self.length or 1))


@attrs.frozen(eq=False)
class Varying:
    name: str
    place: Place
    law: Any
    parents: Mapping[str, Place]
    constants: Mapping[str, float]
    usual: Values
    """A physical point at which the law exists."""

    def transform(self, physical: Points) -> Transform:
        """For a vector, a single parent arrives as a column, so that the two broadcast."""
        values: dict[str, Any] = dict(self.constants)
        for name, place in self.parents.items():
            is_wide = place.length or self.place.length
            values[name] = physical[:, place.columns if is_wide else place.start]
        shape = (len(physical), self.place.length) if self.place.length else (len(physical),)
        return to_transform(self.law, Setting(shape, values))

    def _where_it_exists(self, physical: Points) -> tuple[Transform, Mask]:
        """With the rows at which it does not, where `usual` stands in."""
        missing = np.zeros(len(physical), dtype=bool)
        for place in self.parents.values():
            missing |= np.isnan(physical[:, place.columns]).any(axis=1)
        while True:
            try:
                mended = (
                    np.where(missing[:, None], self.usual, physical) if missing.any() else physical
                )
                return self.transform(mended), missing
            except InputError as error:
                where = np.asarray(error.where if isinstance(error, Impossible) else False)
                by_row = where.ndim == (2 if self.place.length else 1) and len(where) == len(
                    missing
                )
                rows = where.reshape(len(missing), -1).any(axis=1) if by_row else missing
                if not (rows & ~missing).any():
                    raise InputError(f"Input {self.name!r}: {error}") from error.__cause__
                missing |= rows

    def apply(self, direction: str, physical: Points, source: Points) -> Points:
        """Its transform's method on its columns of `source`; NaN where it has no law."""
        own = source[:, self.place.columns if self.place.length else self.place.start]
        if not len(own):
            return source[:, self.place.columns]
        with np.errstate(all="ignore"):
            transform, missing = self._where_it_exists(physical)
            mapped = np.array(getattr(transform, direction)(own)).reshape(len(own), -1)
        mapped[missing] = np.nan
        return mapped

    def by_parents(
        self, physical: Points, scores: Points, slopes: Points
    ) -> Iterator[tuple[int, Points]]:
        """Its derivative by each column that it depends on, at its own fixed normal score."""
        for place in self.parents.values():
            for column in range(place.start, place.columns.stop):
                step = np.maximum(_STEP * slopes[:, column], 1e-9 * np.abs(physical[:, column]))
                step = np.where(slopes[:, column] > 0, step, 0.0)
                ends, moved = [], physical.copy()
                for side in (-1, 1):
                    moved[:, column] = physical[:, column] + side * step
                    ends.append(self.apply("to_physical", moved, scores))
                yield column, (ends[1] - ends[0]) / (2 * np.where(step, step, 1))[:, None]

    def fault(self, point: Values) -> str:
        """Why it has no value at this physical point."""
        try:
            with np.errstate(all="ignore"):
                self.transform(point[None])
        except InputError as error:
            return str(error).removesuffix(".")
        return "its quantile is NaN"
