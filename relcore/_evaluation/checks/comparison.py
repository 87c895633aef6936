"""Telling two ways of running a model apart, when the model may be noisy."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Literal

import numpy as np

from relcore._base.arrays import Points, Values

# Repeats before a difference counts as real. Noise that takes only two values looks like a
# difference in one round with a chance of a quarter at most.
_ROUNDS = 6
_CLEAR = 10  # Noise explains a difference that is at most this many times as large.


def gaps(first: Values | float, second: Values | float) -> Values:
    """Return the absolute differences. NaN equals itself, and is infinitely far from all else."""
    with np.errstate(invalid="ignore", over="ignore"):
        apart = np.nan_to_num(np.abs(np.subtract(first, second)), nan=math.inf, posinf=math.inf)
    return np.where(np.equal(first, second) | (np.isnan(first) & np.isnan(second)), 0.0, apart)


def most_changed(first: Points, second: Points, usual: Points) -> int:
    """Return the column that differs most, relative to its mean size in `usual`."""
    sizes = np.abs(np.where(np.isfinite(usual), usual, 0)).mean(axis=0).clip(min=1e-150)
    return int((gaps(first, second).max(axis=0) / sizes).argmax())


def explains(noise: Values, gap: float) -> bool:
    """Return whether the differences between repeats are large enough to account for `gap`."""
    return bool(noise.max() >= gap / _CLEAR)


def compare(
    value: float, trusted: Callable[[], Values], other: Callable[[], Values], tolerance: float
) -> Literal["same", "noise", "differs"]:
    """Repeat two ways of evaluating a point, of which `trusted` has given `value`.

    Return "same" once `other` agrees with the value, "noise" once `trusted` varies enough to
    explain the gap, and "differs" if neither happens.
    """
    for _ in range(_ROUNDS):
        if (gap := float(gaps(other(), value).max())) <= tolerance:
            return "same"
        if explains(gaps(trusted(), value), gap):
            return "noise"
    return "differs"
