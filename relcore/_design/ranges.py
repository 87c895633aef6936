"""The parameters' ranges, and the targets.

A *position* holds the parameters' values with each range mapped to −1 … 1. The searches work in
positions, so that their steps and tolerances do not depend on the parameters' units.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np
import scipy

from relcore._base.arrays import Values
from relcore._base.errors import InputError
from relcore._base.numbers import between, finite

_WIDE = 30  # A positive range whose ends differ by more than this factor is mapped by logarithms.


@attrs.frozen(eq=False)
class Ranges:
    """The ends of each parameter's range, and the map between values and positions."""

    names: list[str]
    low: Values
    high: Values

    @classmethod
    def of(cls, ranges: Any) -> Ranges:
        if not isinstance(ranges, Mapping) or not ranges:
            raise InputError(
                f'Give each parameter with its range, as {{"z": (5, 20)}}, not {ranges!r:.80}.'
            )
        ends = []
        for name, given in ranges.items():
            if isinstance(given, str) or not hasattr(given, "__len__") or len(given) != 2:
                raise InputError(
                    f"The range of {name!r} is its two ends, as (5, 20), not {given!r:.80}."
                )
            low = finite(f"The lower end of {name!r}", given[0])
            ends.append((low, between(f"The upper end of {name!r}", given[1], low)))
        return cls(list(ranges), *np.array(ends).T)

    def _scaled(self, values: Values) -> Values:
        is_wide = (self.low > 0) & (self.high > _WIDE * self.low)
        return np.where(is_wide, np.log(np.where(is_wide, values, 1)), values)

    def position(self, values: Values) -> Values:
        low, high = self._scaled(self.low), self._scaled(self.high)
        return np.asarray((2 * self._scaled(values) - low - high) / np.maximum(high - low, 1e-300))

    def values(self, positions: Values) -> Values:
        low, high = self._scaled(self.low), self._scaled(self.high)
        scaled = low + (high - low) * (positions + 1) / 2
        values = np.where(low != self.low, np.exp(np.where(low != self.low, scaled, 0)), scaled)
        return np.select([positions <= -1, positions >= 1], [self.low, self.high], values)

    def named(self, position: Values) -> dict[str, float]:
        return dict(zip(self.names, self.values(position).tolist(), strict=True))


def described(values: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {x:.6g}" for name, x in values.items())


def checked_targets(beta: Any, probability: Any, count: int) -> Values:
    """Validate the targets, and return a reliability index for each of `count` problems."""
    if (beta is None) == (probability is None):
        raise InputError("Give the target as exactly one of beta and probability.")
    given = probability if beta is None else beta
    listed = list(given) if isinstance(given, list | tuple | np.ndarray) else [given] * count
    if len(listed) != count:
        raise InputError(f"Give one target, or one for each of the {count} problems.")
    if beta is None:
        return np.array(
            [-scipy.special.ndtri(between("probability", x, 1e-300, 1)) for x in listed]
        )
    return np.array([between("beta", x, -8, 37) for x in listed])
