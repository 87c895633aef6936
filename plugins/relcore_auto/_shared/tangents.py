"""From failures to the likeliest part of their regions, by one gradient each."""

from __future__ import annotations

import numpy as np

from relcore import Run
from relcore.protocols import Points, Values
from relcore_auto._shared.archive import Archive

_MOST_MISSES = 2  # Gradients that lead nowhere mean steps or noise, and more would not help.
_STEP = 0.02  # Long enough for a model that prints few digits.
_BEHIND = 0.85  # Of a plane's distance; less than one, since a boundary may bend inwards.


def tangents(
    failures: Points, known: Points, archive: Archive, run: Run, most: int | None = None
) -> Points:
    """The tangent plane's closest point, for each failure that lies behind no known such point."""
    found, misses = known[:0], 0
    for failure in failures[np.argsort(np.square(failures).sum(axis=1))]:
        planes = np.vstack([known, found])
        if (planes @ failure > _BEHIND * np.square(planes).sum(axis=1)).any():
            continue
        if misses == _MOST_MISSES or len(found) == (most or 2 * archive.dimension):
            break
        closest = _tangent(failure, archive, run)
        if closest is None:
            misses += 1
        else:
            found = np.vstack([found, closest])
    return found


def _tangent(failure: Values, archive: Archive, run: Run) -> Values | None:
    points = failure + _STEP * np.vstack([0 * failure, np.eye(len(failure))])
    if archive.subspace:
        points = archive.subspace.lift(points, run.rng, together=True)
    values = run.limit_state.probe(points)
    with np.errstate(all="ignore"):
        descent = (values[0] - values[1:]) / _STEP
        slope = np.linalg.norm(descent)
        beta = (failure @ descent + max(values[0], -slope)) / slope
        return beta * descent / slope if 0 < beta < np.inf else None
