"""Monotone maps of g with the same boundary. A process takes the one that makes g smoothest."""

from __future__ import annotations

import itertools

import numpy as np

from relcore.protocols import Points, Values
from relcore_auto._shared.taming import Taming

_GAPS = (np.inf, 3.0, 1.0, 0.3, 0.1, 0.03, 0.01, 1e-3, 1e-5)  # From the extreme value to a bound.
_POWERS = (0.0, 0.33, 0.6)
_LEVELS = (0.05, 0.2, 0.5)  # Quantiles of |g|, from which on a power takes over.
_MOST_UNITS = 30.0


def warpings(values: Values) -> tuple[Points, Values]:
    """A column of mapped values for each map, with the sum of the logarithms of its slopes.

    Logarithms towards a bound on either side undo exponential growth and saturation. Powers of |g|
    undo a boundary at which g is flat.
    """
    finite = values[np.isfinite(values)]
    if len(np.unique(finite)) < max(len(values) / 2, 3) or not finite.any():
        return Taming.of(values)(values)[:, None], np.zeros(1)
    # An infinite value says which side it is on, and no more.
    usual = float(np.median(np.abs(finite[finite != 0])))
    x = (np.where(np.isinf(values), np.sign(values) * usual, values) / usual).clip(-1e150, 1e150)
    low, high = min(x.min(), -1e-3 * np.abs(x).min() - 1e-12), max(x.max(), 1e-12)
    columns, slopes = [], []
    for below, above in itertools.product(_GAPS, repeat=2):
        # ln(1 + a x) − ln(1 − b x), which is x where both bounds are far.
        a, b = 1e-9 / max(high, -low) - 1 / (low * (1 + below)), 1 / (high * (1 + above))
        columns.append(np.log1p(a * x) - np.log1p(-b * x))
        slopes.append(a / (1 + a * x) + b / (1 - b * x))
    for power, size in itertools.product(_POWERS, np.quantile(np.abs(x[x != 0]), _LEVELS)):
        stretched = 1 + np.square(x / size)
        columns.append(x / size * stretched ** ((power - 1) / 2) if power else np.arcsinh(x / size))
        slope = (1 + power * (stretched - 1)) / stretched if power else 1.0
        slopes.append(slope * stretched ** ((power - 1) / 2) / size)
    table = np.column_stack(columns)
    units = np.median(np.abs(table[x != 0]), axis=0)
    logs = np.log(np.column_stack(slopes) / units).sum(axis=0)
    # A map that leaves some values huge is of no use, however likely.
    sizes = np.abs(table / units).max(axis=0)
    kept = (sizes <= max(_MOST_UNITS, sizes.min())) & np.isfinite(logs)
    return (table / units)[:, kept], logs[kept]
