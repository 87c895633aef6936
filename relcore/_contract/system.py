"""How a system's failure follows from its components'."""

from __future__ import annotations

import functools
import itertools

import attrs
import numpy as np

from relcore._base.arrays import Indices, Points, Values

_BLOCK_NUMBERS = 2**21
_FEW_MEMBERS = 60  # Of all cut sets, for each component.


@attrs.frozen(eq=False, slots=False)
class System:
    """The rule by which a system's failure follows from that of its components.

    It has either `least` or `cut_sets`. A parallel system is one cut set.

    Attributes:
        size: The number of components.
        least: The system fails when at least this many components do; one for a series.
        cut_sets: Tuples of positions. The system fails when all the components of any one set do.
    """

    size: int
    least: int | None = attrs.field(default=None, kw_only=True)
    cut_sets: tuple[tuple[int, ...], ...] | None = attrs.field(default=None, kw_only=True)

    def margin(self, components: Points) -> Values:
        """Reduce the components' values to one margin.

        Args:
            components: The values, of shape (n, size).

        Returns:
            One value for each row. It is zero or less where the system fails, and NaN where any
            component is NaN.
        """
        if self.cut_sets is not None:
            is_large = sum(x.size for x in self._by_size) > _FEW_MEMBERS * self.size
            count = sum(x.size for x in self._by_size) / (64 if is_large else 1) + self.size
            blocks = np.array_split(components, 1 + int(len(components) * count) // _BLOCK_NUMBERS)
            margins: Values = np.concatenate(
                [*map(self._by_bits if is_large else self._least, blocks)]
            )
        elif (place := (self.least or 1) - 1) == 0:
            margins = components.min(axis=1)
        else:
            margins = np.partition(components, place, axis=1)[:, place]
        return np.where(np.isnan(components).any(axis=1), np.nan, margins)

    @functools.cached_property
    def _by_size(self) -> list[Indices]:
        """For each size of cut set, a table with a column for each set."""
        sets = sorted(self.cut_sets or (), key=len)
        return [np.transpose([*group]) for _, group in itertools.groupby(sets, len)]

    def _least(self, components: Points) -> Values:
        rows = np.ascontiguousarray(components.T)
        return np.asarray(np.min([rows[x].max(axis=0).min(axis=0) for x in self._by_size], axis=0))

    def _by_bits(self, components: Points) -> Values:
        """Bisection for the level at which a set first fails, with 64 points in each word."""
        levels, count = np.sort(components, axis=1), len(components)
        low, high = np.zeros(count, int), np.full(count, self.size - 1)
        failed = np.zeros((self.size, count + -count % 64), bool)
        while (low < high).any():
            middle = (low + high) // 2
            failed[:, :count] = levels[np.arange(count), middle] >= components.T
            words = np.packbits(failed, axis=1).view(np.uint64)
            sets = np.vstack(
                [np.bitwise_and.reduce(np.take(words, x, axis=0)) for x in self._by_size]
            )
            fails = (
                np.unpackbits(
                    np.bitwise_or.reduce(sets.T.copy(), axis=1).view(np.uint8), count=count
                )
                > 0
            )
            low, high = (
                np.where(fails, low, np.minimum(middle + 1, high)),
                np.where(fails, middle, high),
            )
        return np.asarray(levels[np.arange(count), low])
