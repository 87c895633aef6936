"""Tables and series whose labels, not their order, say what each value is."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from relcore._base.errors import InputError, listing


def _labels(axis: Any) -> list[Any] | None:
    """None for no labels, and for the numbering that pandas gives by default."""
    found = [] if axis is None or callable(axis) else list(axis)
    return None if found == list(range(len(found))) else found


def _places(
    labels: list[Any], wanted: Sequence[Any], what: str, others: Collection[Any]
) -> list[int]:
    odd = [x for x in wanted if labels.count(x) != 1]
    odd += [x for x in labels if x not in wanted and x not in others]
    if odd:
        raise InputError(
            f"{what} has the labels {listing(map(repr, labels), most=8)}, but needs "
            f"{listing(map(repr, wanted), most=8)}, once each. Mend them, or give a plain array."
        )
    return [labels.index(x) for x in wanted]


def in_order(
    given: Any, wanted: Sequence[Any], what: str, *, optional: Collection[Any] = ()
) -> Any:
    """A mapping's or a series' values, or a table's columns, as wanted. Anything else stays."""
    if isinstance(given, Mapping):
        _places(list(given), wanted, what, optional)
        return np.stack(np.broadcast_arrays(*(given[x] for x in wanted)), axis=-1)
    labels = _labels(getattr(given, "columns", getattr(given, "index", None)))
    # Labels of which none is wanted, such as dR and dS, say nothing about the order.
    if labels is None or not any(x in wanted for x in labels):
        return given
    return np.asarray(given)[..., _places(labels, wanted, what, optional)]


def matrix_in_order(given: Any, wanted: Sequence[Any] | None, what: str) -> Any:
    """A square table's rows and columns. Labels that are not those `wanted` must still agree."""
    if not hasattr(given, "columns"):
        return given
    columns, rows = _labels(given.columns), _labels(getattr(given, "index", None))
    every = columns or rows
    if every is None:
        return given
    order = wanted if wanted is not None and any(x in wanted for x in every) else every
    others = every if order is wanted else ()
    places = [_places(labels or every, order, what, others) for labels in (rows, columns)]
    return np.asarray(given)[np.ix_(*places)]
