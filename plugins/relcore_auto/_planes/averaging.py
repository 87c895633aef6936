"""Design points of components that depend on many directions, and may have kinks."""

from __future__ import annotations

import numpy as np

from relcore import Run
from relcore.protocols import Points, Values
from relcore_auto._planes.descent import own_values
from relcore_auto._planes.differences import Differences
from relcore_auto._planes.half_spaces import SETTLED, Planes
from relcore_auto._planes.spans import descents
from relcore_auto._shared.runs import Indices

_MOST_STEPS = 12  # At a kink the mean of so many tangents is within about ten degrees.
_ALIGNED = 0.99  # The search has arrived when the tangent has this cosine with the plane.
_KNOWN = 0.95  # At this cosine with a settled plane, the search has only found that plane again.
_KINKED = 3  # After this many swings back, the boundary is taken to have a kink.
# Tangents are then taken at random offsets to the side, with this standard deviation.
_SCATTER = 0.7
_FIRST_STRIDE = 0.3  # The first step that is taken to bracket a crossing.
_MOST_STRIDES = 4  # The steps double, so this many reach 4.5 from the guess.
_NARROWINGS = 2  # Secant steps that then narrow the bracket.


def crossings_along(
    owners: Indices, normals: Points, guesses: Values, run: Run, starts: Points | float = 0.0
) -> Values:
    """Return how far along each line its owner begins to fail; infinite if not near the guess."""
    origins = np.broadcast_to(starts, normals.shape)

    def at(rows: Indices, distances: Values) -> Values:
        points = origins[rows] + distances[:, None] * normals[rows]
        return np.nan_to_num(own_values(owners[rows], points, run), nan=np.inf, posinf=np.inf)

    # Column 0 holds the last safe point, and column 1 the first that fails.
    ends, values = np.full((2, len(owners), 2), np.nan)
    rows, trials = np.arange(len(owners)), guesses.astype(float)
    for stride in _FIRST_STRIDE * 2.0 ** np.arange(_MOST_STRIDES + 1):
        found = at(rows, trials)
        side = (found <= 0).astype(int)
        ends[rows, side], values[rows, side] = trials, found
        open_ = np.isnan(ends[rows]).any(axis=1)
        rows, trials = rows[open_], (trials + stride * (1 - 2 * side))[open_]
    rows = np.flatnonzero(~np.isnan(ends).any(axis=1))
    for step in range(_NARROWINGS + 1):
        with np.errstate(all="ignore"):
            part = np.nan_to_num(values[:, 0] / (values[:, 0] - values[:, 1]), nan=0.5)
        roots = ends[:, 0] + part.clip(0.1, 0.9) * (ends[:, 1] - ends[:, 0])
        rows = rows[(ends[rows, 1] - ends[rows, 0]) > _FIRST_STRIDE * 1.01]
        if step < _NARROWINGS:
            found = at(rows, roots[rows])
            side = (found <= 0).astype(int)
            ends[rows, side], values[rows, side] = roots[rows], found
    return np.where(np.isnan(roots), np.where(np.isnan(ends[:, 1]), np.inf, ends[:, 1]), roots)


def average(planes: Planes, group: Indices, differences: Differences, run: Run) -> bool:
    """Settle a group of planes by the gradients at its leader's boundary.

    Each step goes to the tangent, and after each swing back a smaller part of the way (Kesten,
    1958). Returns whether the leader has ended in a new direction.
    """
    owners, normals = planes.owners[group], planes.normals[group]
    known = planes.normals[(planes.owners == owners[0]) & (planes.visits >= SETTLED)]
    first, distance = normals[0], planes.betas[group[:1]]
    swings, last = 0, np.zeros(run.dimension)
    for _ in range(_MOST_STEPS):
        aside = _SCATTER * (swings >= _KINKED) * run.rng.standard_normal((1, run.dimension))
        aside -= (aside @ normals[0]) * normals[0]
        found = crossings_along(owners[:1], normals[:1], distance, run, aside)
        # Far beyond the last boundary point, a tangent tells little about the likeliest one.
        distance = np.minimum(found, distance + 0.5)
        point = aside[0] + distance * normals[0]
        values = run.limit_state.components(point[None], probe=True)[0]
        tangents, slopes = descents(differences(point, values, run)[owners])
        if not slopes[0]:
            break
        # A component with two sides may be on its other one at this point.
        tangents *= np.where(tangents @ tangents[0] * (normals @ normals[0]) < 0, -1, 1)[:, None]
        turn, arrived = tangents[0] - normals[0], tangents[0] @ normals[0] > _ALIGNED
        swings, last = swings + int(turn @ last < 0), turn
        normals = normals + (tangents - normals) / (1 + swings)
        normals /= np.linalg.norm(normals, axis=1, keepdims=True).clip(min=1e-300)
        if (known @ normals[0] > _KNOWN).any():
            planes.betas[group] = np.inf
            return False
        if arrived:
            break
    planes.normals[group], planes.visits[group] = normals, SETTLED
    planes.betas[group] = crossings_along(owners, normals, distance.repeat(len(group)), run)
    return bool(np.isfinite(planes.betas[group[0]]) and first @ normals[0] < _ALIGNED)
