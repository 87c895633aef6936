"""Planes all round a component that bends inwards, as a limit on a norm does."""

from __future__ import annotations

import numpy as np

from relcore import Run
from relcore.protocols import Points, Values
from relcore_auto._planes.descent import own_values
from relcore_auto._planes.half_spaces import Planes
from relcore_auto._planes.spans import Spans
from relcore_auto._shared.runs import Indices

# Spheres this far beyond a component's design point are tried. The first leaves gaps between planes
# no deeper than two shells, and beyond the second the density has fallen to a few thousandths.
_BEYOND = (0.3, 1.2)
_CANDIDATES = 600  # Directions on a sphere in four dimensions, about four for each plane.
_APART = 0.94  # The largest cosine between two directions that are tried.
_NEAR = 0.6  # A round tries only directions with at least this cosine to an existing plane.
_MOST_ROUNDS = 6  # So many rounds reach the far side of the sphere.


def tile(planes: Planes, owners: Indices, spans: Spans, medians: Values, run: Run) -> None:
    """Try points of each span that no plane holds, and give those that fail a plane."""
    for beyond in _BEYOND:
        open_ = {k: _sphere(spans.of(k), run) for k in owners.tolist()}
        for _ in range(_MOST_ROUNDS):
            trials = []
            for owner, directions in open_.items():
                own = planes.owners == owner
                radius = planes.betas[own].min() + beyond
                cosines = directions @ planes.normals[own].T
                outside = (radius * cosines < planes.betas[own]).all(axis=1)
                chosen = _apart(directions[outside & (cosines.max(axis=1) > _NEAR)])
                open_[owner] = directions[outside & (directions @ chosen.T < _APART).all(axis=1)]
                trials += [(owner, direction, radius) for direction in chosen]
            if not trials:
                break
            tried, normals, radii = map(np.array, zip(*trials, strict=True))
            values = own_values(tried, radii[:, None] * normals, run)
            with np.errstate(all="ignore"):
                secants = np.nan_to_num(radii * medians[tried] / (medians[tried] - values))
            failed, betas = values <= 0, secants.clip(radii - beyond, radii)
            planes.add(tried[failed], normals[failed], betas[failed], settled=True)


def _sphere(axes: Points, run: Run) -> Points:
    points = run.rng.standard_normal((_CANDIDATES // 4 ** (4 - len(axes)), len(axes)))
    directions: Points = points / np.linalg.norm(points, axis=1, keepdims=True) @ axes
    return directions


def _apart(directions: Points) -> Points:
    """Return a greedy choice of directions with cosines below `_APART`."""
    chosen = directions[:0]
    while len(directions):
        chosen = np.vstack([chosen, directions[:1]])
        directions = directions[directions @ directions[0] < _APART]
    return chosen
