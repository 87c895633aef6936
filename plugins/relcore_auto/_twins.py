"""Finding a subspace by gradients, and confirming it by values.

A point's twin has the same coordinates in the subspace, and is otherwise unrelated. Where g depends
on nothing else, the two have the same value.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy

from relcore import Run
from relcore.protocols import Points, Values
from relcore.sampling import Surface
from relcore_auto._archive import Archive
from relcore_auto._subspace import Subspace

_MOST_DIRECTIONS = 8
_LOW_SHARE = 0.15
_TOLERANCE = 0.35
_MOST_MISSES = 2
_SUSPECTS = 4
_NUDGE = 1e-3
_BEND_STEP = 0.1
_BENDS = 6


def find_subspace(samples: Sequence[Archive], run: Run) -> Subspace | None:
    """Buy a gradient where the samples' low points differ from their twins, until none do."""
    surface, subspace = Surface(run), Subspace(np.empty((0, run.dimension)))
    lows = [np.argsort(sample.values)[: int(_LOW_SHARE * len(sample.values))] for sample in samples]
    points = np.vstack([sample.points[low] for sample, low in zip(samples, lows, strict=True)])
    values = np.concatenate([sample.values[low] for sample, low in zip(samples, lows, strict=True)])
    origins = np.repeat(np.arange(len(lows)), [len(low) for low in lows])
    rows, misses = np.arange(len(points)), 0
    while len(rows):
        twins = subspace.twins(points[rows], run.rng)
        twin_values = surface(twins)
        scores = [_scores(samples, found) for found in (twin_values, values[rows])]
        gaps = np.abs(scores[0] - scores[1])[origins[rows], np.arange(len(rows))]
        differing = np.argsort(-gaps)[: np.count_nonzero(gaps > _TOLERANCE)]
        if not len(differing):
            if len(rows) == len(points):
                return subspace
            rows = np.arange(len(points))  # Some may have passed by chance.
            continue
        if len(subspace.basis) == _MOST_DIRECTIONS or misses == _MOST_MISSES:
            break
        worst, rows = differing[:_SUSPECTS], rows[differing]
        suspects = Archive(
            np.vstack([points[rows[:_SUSPECTS]], twins[worst]]),
            np.append(values[rows[:_SUSPECTS]], twin_values[worst]),
        )
        if (row := _with_new_slope(surface, subspace, suspects, run)) is None:
            break
        slope = _slope(surface, subspace, suspects.points[row], suspects.values[row], run)
        larger = subspace.plus(slope)
        subspace, misses = larger, misses + (larger is subspace)
    return None


def _scores(samples: Sequence[Archive], values: Values) -> Points:
    """The normal scores of the values' ranks in each sample, which no monotone map of g changes."""
    ranks = [
        (np.searchsorted(np.sort(s.values), values) + 1) / (len(s.values) + 2) for s in samples
    ]
    scores: Points = scipy.special.ndtri(ranks)
    return scores


def _with_new_slope(surface: Surface, known: Subspace, pairs: Archive, run: Run) -> int | None:
    """Of points and then their twins, one whose slope out of the span could explain its pair's gap.

    One nudge each tells that, where a gradient would cost an evaluation for every input.
    """
    nudges = [known.plus(point).any_way(np.full(1, _NUDGE), run.rng) for point in pairs.points]
    with np.errstate(all="ignore"):
        changes = np.abs(surface(pairs.points + np.vstack(nudges)) - pairs.values)
        gaps = np.abs(pairs.values - np.roll(pairs.values, len(nudges) // 2))
        shares = changes * run.dimension**0.5 / _NUDGE / gaps
    telling = np.flatnonzero(np.isfinite(shares) & (shares > 0.01))
    return int(telling[0]) if len(telling) else None


def _slope(surface: Surface, known: Subspace, point: Values, value: float, run: Run) -> Values:
    """The gradient, less the part that comes from the point's distance from the origin.

    If g depends on that distance, it bends alike in every direction that has no slope.
    """
    gradient: Values = surface.gradient(point[None], np.array([value]))[0]
    if not np.isfinite(gradient).all() or not gradient.any():
        return np.zeros_like(point)
    unit = np.abs(gradient).max()
    gradient = gradient / unit
    steps = known.plus(gradient).plus(point).any_way(np.full(_BENDS, _BEND_STEP), run.rng)
    with np.errstate(all="ignore"):
        bends = 2 * (surface(point + steps) - value) / unit / _BEND_STEP**2
        bend = float(np.median(bends))
        alike = np.abs(bends - bend).max() < 0.25 * abs(bend)
    slope: Values = gradient - bend * point if alike else gradient
    return slope
