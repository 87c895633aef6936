"""Moving planes to their components' design points, and covering boundaries that bend inwards."""

from __future__ import annotations

import numpy as np

from relcore import Run
from relcore.protocols import Points, Values
from relcore_auto._planes.half_spaces import SETTLED, Planes
from relcore_auto._planes.spans import Spans, descents
from relcore_auto._shared.runs import Indices

_STEP = 0.05  # The finite-difference step. It is long enough for a g that prints few digits.
# The longest step of a plane, since a tangent far from the boundary may put it anywhere.
_LONGEST_MOVE = 2.0
_ALIGNED = 0.99  # A plane has settled if a step leaves its normal within this cosine,
_ON_BOUNDARY = 0.15  # and changes its distance by less than this.
_ASIDE = (2.5, 4.5)  # A boundary is tried this far to either side of its design point.
_BENT = 0.1  # Where the boundary is nearer than the plane by more than this, it gets a new plane.


def own_values(owners: Indices, points: Points, run: Run) -> Values:
    """Evaluate the points, and return at each the value of the component in `owners`."""
    size = 2**20 // (run.limit_state.system.size if run.limit_state.system else 1)
    found = np.empty(len(points))
    for rows in np.split(np.arange(len(points)), range(size, len(points), size)):
        table = run.limit_state.components(points[rows], probe=True)
        found[rows] = table[np.arange(len(rows)), owners[rows]]
    return found


def descend_in_spans(planes: Planes, rows: Indices, spans: Spans, run: Run) -> None:
    """Move each plane one step towards its design point, by differences along its few axes."""
    owners, points = planes.owners[rows], planes.betas[rows, None] * planes.normals[rows]
    which, ranks = np.nonzero(np.arange(len(spans.axes)) < spans.ranks[owners, None])
    axes = np.array([spans.axes[rank][owners[i]] for i, rank in zip(which, ranks, strict=True)])
    axes = axes.reshape(-1, run.dimension)
    everywhere = np.vstack([points, points[which] + _STEP * axes])
    found = own_values(np.append(owners, owners[which]), everywhere, run)
    values, moved = np.split(found, [len(rows)])
    gradients = np.zeros_like(points)
    with np.errstate(invalid="ignore"):
        np.add.at(gradients, which, (moved - values[which])[:, None] / _STEP * axes)
    slopes = _move(planes, rows, points, values, gradients)
    arrived = (planes.visits[rows] >= SETTLED) & (slopes > 0)
    _add_wings(planes, rows[arrived], slopes[arrived], spans, run)
    _add_opposites(planes, rows[arrived], slopes[arrived], run)


def _move(planes: Planes, rows: Indices, points: Points, values: Values, by: Points) -> Values:
    """Take Hasofer and Lind's step with the gradients `by`, and return their lengths.

    A turn that swings back is halved.
    """
    before, distances = planes.normals[rows], planes.betas[rows]
    tangents, slopes = descents(by)
    sloping = (slopes > 0) & np.isfinite(values)
    with np.errstate(all="ignore"):
        # With no slope, the boundary is further out if the point is safe, and else nearer.
        gaps = np.where(sloping, values / slopes, np.where(values > 0, 1.0, -0.5))
    tangents[~sloping] = before[~sloping]
    betas = _dots(tangents, points) + gaps.clip(-_LONGEST_MOVE, _LONGEST_MOVE)
    cosines = _dots(tangents, before)
    halved = (_dots(tangents - before, planes.turns[rows]) < 0) & (cosines > 0)
    normals = tangents + halved[:, None] * before
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    betas /= _dots(normals, tangents)
    arrived = sloping & (cosines > _ALIGNED) & (np.abs(betas - distances) < _ON_BOUNDARY)
    planes.normals[rows], planes.betas[rows], planes.turns[rows] = normals, betas, normals - before
    planes.visits[rows] = np.where(arrived, SETTLED, planes.visits[rows] + 1)
    return slopes


def _add_wings(planes: Planes, rows: Indices, slopes: Values, spans: Spans, run: Run) -> None:
    """Add planes beside each design point, where the boundary bends towards the origin.

    Each is a tangent of the parabola through the design point and a boundary point beside it.
    """
    which, sideways = [], []
    for i, row in enumerate(rows.tolist()):
        axes = spans.of(planes.owners[row])
        across = np.linalg.svd((axes @ planes.normals[row])[None])[2][1:] @ axes
        which += [i] * 2 * len(across)
        sideways += [*across, *-across]
    picked, ways = np.array(which, int), np.reshape(sideways, (-1, run.dimension))
    owners, normals, betas = planes.owners[rows], planes.normals[rows], planes.betas[rows]
    for aside in _ASIDE:
        points = betas[picked, None] * normals[picked] + aside * ways
        gaps = own_values(owners[picked], points, run) / slopes[picked]
        bent = gaps < -_BENT
        picked, ways, points = picked[bent], ways[bent], points[bent]
        gaps = gaps[bent].clip(min=-_LONGEST_MOVE)
        wings = normals[picked] - (2 * gaps / aside)[:, None] * ways
        wings /= np.linalg.norm(wings, axis=1, keepdims=True)
        distances = _dots(wings, points + gaps[:, None] * normals[picked])
        # One that is nearer than the design point shows that to be a saddle.
        settled = distances > betas[picked] - _ON_BOUNDARY
        planes.add(owners[picked], wings, distances, settled=settled)


def _add_opposites(planes: Planes, rows: Indices, slopes: Values, run: Run) -> None:
    """Add a plane across the origin from each design point, if the boundary is near there too.

    A limit on a magnitude has such a second design point, which a sample may have missed.
    """
    owners, normals, betas = planes.owners[rows], -planes.normals[rows], planes.betas[rows]
    new = np.flatnonzero(~planes.has_beside(owners, normals) & (betas > 0))
    gaps = own_values(owners[new], betas[new, None] * normals[new], run) / slopes[new]
    near = gaps < np.minimum(_LONGEST_MOVE, betas[new] / 2)
    distances = betas[new][near] + gaps[near].clip(min=-1)
    planes.add(owners[new][near], normals[new][near], distances, settled=False)


def _dots(first: Points, second: Points) -> Values:
    dots: Values = np.einsum("ij,ij->i", first, second)
    return dots
