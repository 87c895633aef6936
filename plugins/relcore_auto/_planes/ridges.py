"""Components that depend on one direction alone. A sample then shows where each fails, for free."""

from __future__ import annotations

import numpy as np

from relcore.protocols import Values

# Values may rise within this distance: a boundary so little rough still suits a plane.
_SLACK = 0.1
_BASE = 1.0  # The least distance over which a slope is extrapolated.
EVERYWHERE = -8.0
"""The distance of the plane of a component that always fails."""


def crossings(along: Values, values: Values) -> list[tuple[float, float, bool]] | None:
    """Return for each failing side its sign, its distance, and whether the sample brackets that.

    Returns None unless the values fall steadily on both sides of their peak, as no noise would.
    """
    order = np.argsort(along)
    order = order[~np.isnan(values[order])]
    along, values = along[order], values[order]
    if not len(values):
        return None
    peak = int(values.argmax())
    sides = [(1.0, along[peak:], values[peak:]), (-1.0, -along[peak::-1], values[peak::-1])]
    if not all(_falls(*side[1:]) for side in sides):
        return None
    if values[peak] <= 0:
        return [(1.0, EVERYWHERE, True)]
    found = ((sign, _crossing(*side)) for sign, *side in sides)
    return [(sign, *crossing) for sign, crossing in found if crossing]


def _falls(along: Values, values: Values) -> bool:
    earlier = np.searchsorted(along, along - _SLACK) - 1
    lowest = np.minimum.accumulate(values)[earlier]
    return bool(((values <= lowest) | np.isclose(values, lowest, 1e-9, 0) | (earlier < 0)).all())


def _crossing(along: Values, values: Values) -> tuple[float, bool] | None:
    failing = values <= 0
    after = int(failing.argmax()) if failing.any() else len(values) - 1
    before = after - 1 if failing.any() else int(np.searchsorted(along, along[-1] - _BASE)) - 1
    if before < 0 or not values[before] > values[after]:
        return None
    with np.errstate(invalid="ignore"):
        part = np.nan_to_num(values[before] / (values[before] - values[after]), nan=0.5) or 0.5
    return float(along[before] + part * (along[after] - along[before])), bool(failing.any())
