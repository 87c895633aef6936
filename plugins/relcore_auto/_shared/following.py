"""From one failure to the plane of its mode, by gradients on the boundary and signs elsewhere."""

from __future__ import annotations

import attrs
import numpy as np
import scipy

from relcore import Run
from relcore.protocols import Points, Values

# The precision of a crossing, as a distance. It changes a plane's probability by about a tenth.
_RESOLUTION = 0.04
_MOST_GRADIENTS = 4  # For one failure. A corner takes one gradient for each of its faces.
# Following ends when the boundary is within this distance of the tangents' forecast.
_ARRIVED = 0.12
_JUMP = 0.5  # If the slope at a boundary point puts g = 0 further away than this, g jumps there.
_STEP = 0.1  # The length of a step down the gradient, which tells a true slope from noise.
_LEAST_REALISED = 0.3  # The share of the predicted fall of g that this step must bring.
_NUDGE = 1e-3  # A relative step away from the origin, which shows whether g changes at all.
_STRETCH = 1.4  # A ray is searched out to this multiple of the predicted crossing, plus one.
# A tangent whose cosine with the plane is below this is a corner's face, not part of a bulge.
_CORNER = 0.88
_SUSPECTS = 5  # The number of inputs that a sparse gradient varies one at a time.
_COMMON = 0.4  # An input that was in more than this share of the modes is among the first of those.
_DIFFERENCE = 0.005  # The finite-difference step of a sparse gradient.
_SLIGHT = 0.02  # A group of inputs with less than this share of the largest slope counts as idle.
_FEW = 4  # A normal is sparse if this many inputs hold `_HELD` of its squared length.
_HELD = 0.97  # A share of the squared length; see `_FEW`.


class NoSlope(Exception):
    """g has no usable gradient at its boundary: it is flat, jumps or is noisy."""


@attrs.frozen(eq=False)
class Plane:
    """The failure half-space `normal @ u > beta`, with a unit normal."""

    normal: Values
    beta: float
    faces: tuple[Plane, ...] = ()
    """If the plane cuts across a corner, the tangents that meet there."""

    @property
    def is_sparse(self) -> bool:
        return len(self.normal) > 2 * _FEW and np.sort(self.normal**2)[-_FEW:].sum() > _HELD


def follow(failure: Values, usual: Values | None, run: Run) -> tuple[Plane | None, list[Plane]]:
    """Return the plane of a failure's mode, or None, and all the tangents that were taken.

    The plane lies across the ray that was found to fail nearest the origin. Each ray aims at the
    nearest point beyond all tangents so far, which leads into a corner or round a bulge (Kelley,
    1960). If modes may be sparse, `usual` is the share of earlier modes that each input was in.
    """
    tangents: list[Plane] = []
    point, best = _boundary(failure, 0 * failure, run), None
    tangent, every = _tangent(point, usual, run), []
    for step in range(1, _MOST_GRADIENTS + 1):
        tangents.append(tangent)
        every.append(tangent)
        closest = _closest(tangents)
        if not 0 < (promised := float(np.linalg.norm(closest))) < 2 * np.linalg.norm(failure):
            break
        normal = closest / promised
        if (beta := crossing(normal, promised, run)) is None:
            point = _boundary(failure, closest, run)
        else:
            if not (best and best.beta < beta):
                best = Plane(normal, beta, _faces(tangents, closest))
            if abs(beta - promised) < _ARRIVED:
                break
            point = (beta + _RESOLUTION / 2) * normal
            tangents *= beta > promised
        if step < _MOST_GRADIENTS:
            try:
                tangent = _tangent(point, usual, run)
            except NoSlope:
                break
    return best, every


def _faces(tangents: list[Plane], closest: Values) -> tuple[Plane, ...]:
    """Return the tangents that meet at `closest` if they form a corner, and else none."""
    meeting = tuple(x for x in tangents if x.normal @ closest < x.beta + _RESOLUTION)
    sharp = any(x.normal @ closest < _CORNER * np.linalg.norm(closest) for x in meeting)
    return meeting if sharp else ()


def crossing(normal: Values, guess: float, run: Run) -> float | None:
    """Return the distance at which a ray begins to fail; None if it is safe well past `guess`."""
    radii = guess + np.array([-1, 1]) * _RESOLUTION
    inner, outer = run.limit_state.probe(radii[:, None] * normal) <= 0
    if outer and not inner:
        return guess
    ends = (radii[0], 0) if inner else (_STRETCH * guess + 1, radii[1])
    if not (inner or run.limit_state.probe(ends[0] * normal[None])[0] <= 0):
        return None
    return float(_boundary(ends[0] * normal, ends[1] * normal, run) @ normal) - _RESOLUTION / 2


def _boundary(failing: Values, safe: Values, run: Run) -> Values:
    """Return a failing point next to the boundary, by repeated section between the two points."""
    while np.linalg.norm(failing - safe) > _RESOLUTION * max(np.linalg.norm(failing) / 5, 1):
        points = np.linspace(safe, failing, run.whole_waves(1) + 2)
        first = np.append(run.limit_state.probe(points[1:-1]) <= 0, True).argmax()
        safe, failing = points[first : first + 2]
    return failing


def _tangent(point: Values, usual: Values | None, run: Run) -> Plane:
    """Return the tangent plane at a point on the boundary, or raise `NoSlope`."""
    door = run.limit_state
    value, nudged = door.probe(np.outer([1, 1 + _NUDGE], point))
    if value == nudged or not np.isfinite(value):
        raise NoSlope
    gradient = None if usual is None else _sparse_gradient(point, value, usual, run)
    if gradient is None:
        gradient = door.gradient(point[None], np.array([value]))[0]
    with np.errstate(all="ignore"):
        unit = np.abs(gradient).max()
        length = np.linalg.norm(gradient / unit)
        normal, gap = -gradient / unit / length, value / unit / length
        if not abs(gap) < _JUMP:
            raise NoSlope
        realised = (value - door.probe((point + _STEP * normal)[None])[0]) / unit / length
        # At a corner the step may gain nothing, but a slope that is noise is far steeper than g.
        outward = abs(nudged - value) / unit / length / (_NUDGE * abs(normal @ point) + 1e-12)
    if not (realised > _LEAST_REALISED * _STEP or _LEAST_REALISED < outward < 1 / _LEAST_REALISED):
        raise NoSlope
    return Plane(normal, float(normal @ point + max(gap, -_RESOLUTION)))


def _sparse_gradient(point: Values, value: float, usual: Values, run: Run) -> Values | None:
    """Return the gradient by testing groups of inputs, or None if that would not pay.

    The likeliest inputs are varied alone, and a group that has a slope is split in three.
    """
    if run.limit_state.has_gradient() or run.dimension < 4 * _SUSPECTS:
        return None
    order = np.argsort(-np.abs(point) - 10 * (usual > _COMMON))
    groups = [*order[:_SUSPECTS, None], order[_SUSPECTS:]]
    gradient = np.zeros(run.dimension)
    while 0 < len(groups) <= 2 * _SUSPECTS:
        moves = np.zeros((len(groups), run.dimension))
        for move, group in zip(moves, groups, strict=True):
            move[group] = run.rng.normal(size=len(group)) if len(group) > 1 else 1
        slopes = (run.limit_state.probe(point + _DIFFERENCE * moves) - value) / _DIFFERENCE
        if not np.isfinite(slopes).all():
            return None
        alone = np.array([len(group) == 1 for group in groups])
        gradient += slopes[alone] @ moves[alone]
        open_ = np.flatnonzero(~alone & (np.abs(slopes) > _SLIGHT * np.abs(gradient).max()))
        groups = [part for i in open_ for part in np.array_split(groups[i], 3) if len(part)]
    return None if groups else gradient


def _closest(planes: list[Plane]) -> Values:
    """Return the point nearest the origin that lies beyond all the planes.

    This is Lawson and Hanson's least-distance programme.
    """
    matrix: Points = np.array([[*plane.normal, plane.beta] for plane in planes]).T
    target = np.eye(1, len(matrix), len(matrix) - 1)[0]
    residual = matrix @ scipy.optimize.nnls(matrix, target)[0] - target
    point: Values = -residual[:-1] / min(residual[-1], -1e-12)
    return point
