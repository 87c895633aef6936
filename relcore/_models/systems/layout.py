"""The components that a system's model returns: their names, and their values as one table."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import attrs
import numpy as np

from relcore._base.arrays import Array
from relcore._base.errors import InputError, WrongModel, listing

MAX_COMPONENTS = 10_000

Name: TypeAlias = str | int


@attrs.frozen(slots=False)
class ComponentLayout:
    groups: tuple[tuple[str | None, int | None], ...]
    """Each key of the mapping with its number of columns, if it has any. An array has no key."""

    @functools.cached_property
    def names(self) -> list[Name]:
        return [
            key or "" if count is None else i if key is None else f"{key}[{i}]"
            for key, count in self.groups
            for i in range(1 if count is None else count)
        ]

    def arranged(self, table: Array, given: ComponentLayout) -> Array:
        """A table in the `given` layout, in this one. Only the order of the keys may differ."""
        if given == self:
            return table
        places = {name: place for place, name in enumerate(given.names)}
        if odd := places.keys() ^ set(self.names):
            raise InputError(
                f"The limit state's components changed from one point to another: it returned "
                f"{len(self.names):,} and then {len(places):,}, and only one of the two has "
                f"{listing(map(repr, sorted(odd, key=str)), most=4)}. Return the same components "
                "everywhere, with infinity for one that cannot fail."
            )
        return table[:, [places[name] for name in self.names]]


def read_components(
    returned: Any, count: int | None, numbers: Callable[[Any], Array]
) -> tuple[ComponentLayout, Array]:
    """A row for each of `count` points; None stands for a model that takes one point."""
    if isinstance(returned, Mapping) or hasattr(returned, "columns"):
        _check_size(len(returned.keys()))
        parts = {key: _rows(numbers(part), count, key) for key, part in returned.items()}
        if not isinstance(returned, Mapping) and list(parts) == list(range(len(parts))):
            parts = {None: np.column_stack(list(parts.values()))}
        elif odd := [key for key in parts if not isinstance(key, str)]:
            raise InputError(
                f"A component's name must be text, not {odd[0]!r:.80}. For components that go by "
                "position, return an array."
            )
    else:
        table = _rows(numbers(returned), count, None)
        parts = {None: table if table.ndim == 2 else table[:, None]}
    _check_size(sum(part[0].size for part in parts.values()))
    layout = _layout(tuple((k, x.shape[1] if x.ndim == 2 else None) for k, x in parts.items()))
    return layout, np.column_stack(list(parts.values()))


@functools.lru_cache(maxsize=8)
def _layout(groups: tuple[tuple[str | None, int | None], ...]) -> ComponentLayout:
    layout = ComponentLayout(groups)
    if len(set(layout.names)) < len(layout.names):
        twice = next(name for name in layout.names if layout.names.count(name) > 1)
        raise InputError(f"Two components have the name {twice!r}.")
    return layout


def _check_size(size: int) -> None:
    if not 0 < size <= MAX_COMPONENTS:
        raise InputError(
            f"A system has from 1 to {MAX_COMPONENTS:,} components, and the limit state returned "
            f"{size:,}." + " Return the least margin of each group of them." * bool(size)
        )


def _rows(array: Array, count: int | None, key: object) -> Array:
    # Code for batches may squeeze away a single row.
    if count is None or (count == 1 and array.shape[:1] != (1,) and array.ndim < 2):
        array = array[None]
    if array.ndim in (1, 2) and len(array) == (count or 1):
        return array
    what = "The limit state" if key is None else f"The component {key!r:.80}"
    if count is None:
        raise WrongModel(
            f"{what} has shape {array.shape[1:]} at one point. Return one number, or a flat array."
        )
    raise WrongModel(
        f"{what} has shape {array.shape} for n = {count} points, and must have one row a point: "
        "(n,) or (n, m). Join components with np.column_stack([g1, g2]), or name them in a "
        "mapping. If the function handles one point at a time, pass vectorized=False."
    )
