"""Following up leads by the true gradient.

A *lead* is a run that fails where the surrogate is safe, or falls far below it. It may belong to a
mode of failure that the surrogate lacks.
"""

from __future__ import annotations

import attrs
import numpy as np

from relcore import Run
from relcore.protocols import Points, Values
from relcore_auto._shared import following
from relcore_auto._shared.route import Unsuited
from relcore_auto._shared.runs import Indices, Runs
from relcore_auto._shared.subspace import Subspace
from relcore_auto._surrogate.pieces import Tangent
from relcore_auto._surrogate.responses import Jump
from relcore_auto._surrogate.surrogate import Surrogate

# The shares of the way from the origin to a failing lead at which g is run.
_INWARDS = np.array([0.3, 0.42, 0.56, 0.75])
_DESCENTS = 5  # Rounds of random steps from a failure where g has no slope.
_NUDGE = 1e-4  # The finite-difference step that tells whether g is smooth.
_NEW = 0.1  # A gradient is bought only if this share of the slope lies outside the known gradients.
_AROUND = np.linspace(-0.75, 1, 12)  # The signed distances from a tangent plane at which g is run.
_REMOTE = 2.5  # A plane this much further than the reliability index is not looked into.


def cost(batch: int, run: Run) -> int:
    """Return the runs that following one lead usually takes."""
    differences = run.dimension * (not run.limit_state.has_gradient())
    return sum(n + -n % batch for n in (len(_INWARDS), 3, differences, len(_AROUND)))


def follow(
    leads: Runs, surrogate: Surrogate, runs: Runs, beta: float, run: Run
) -> tuple[Runs, Surrogate | None, Runs]:
    """Follow the first lead, and return all runs, a surrogate and the leads still open.

    The surrogate is a new object if a mode was found, the same object if it only needs refitting,
    and None if the lead came to nothing.
    """
    lead, rest, fails = leads[:1], leads[1:], leads.margins[0] <= 0
    if fails:
        runs += (nearer := Runs.at(_INWARDS[:, None] * lead.points, run))
        lead = (nearer + lead)[[np.append(nearer.margins <= 0, True).argmax()]]
    if not (tangent := tangent_at(lead, surrogate, run, novel=False)):
        if not fails:
            return runs, None, rest
        runs += (found := _descent(lead, run))
        if jumps := [x for x in Jump.among(runs) if x.value == lead.margins[0]]:
            changed = surrogate if jumps[0] in surrogate.jumps else attrs.evolve(surrogate)
            return runs, changed, rest[rest.margins != lead.margins[0]]
        if len(found.failures) and surrogate(found.failures[-1:]) > _REMOTE:
            raise Unsuited
        return runs, None, rest
    values = surrogate.smooth[tangent.response].of(rest.table) / tangent.slope
    beyond = tangent.distance - rest.points @ tangent.normal < np.where(values > 0, values + 1, 0.5)
    # From a safe point, the plane of a new mode may seem remote if g saturates.
    is_known = surrogate.normals(lead.points)[0] @ tangent.normal < -0.95
    if tangent.distance > beta + _REMOTE and (fails or is_known):
        return runs, None, rest[~beyond]
    distance = float(np.clip(tangent.distance, beta - 1, beta + 1.5))
    runs += (found := around(tangent.normal, distance, run))
    before, after = surrogate.before_and_after(found)
    if np.count_nonzero((before - after > np.maximum(0.5, after)) & (after < 2) & (before > 0)) > 2:
        return runs, surrogate.told(tangent, runs, may_split=True), rest[~beyond]
    if not fails or tangent.distance > beta - 0.3 or len(found.failures) > 4:
        return runs, None, rest[~beyond]

    # The tangent is near and yet holds little failure, as at a corner or a bulge.
    try:
        plane, faces = following.follow(lead.points[0], None, run)
    except following.NoSlope:
        return runs, surrogate, rest
    if plane:
        rest = rest[rest.points @ plane.normal < plane.beta]
        if (
            plane.beta > beta + _REMOTE / 2
            or surrogate((plane.beta + 0.3) * plane.normal[None]) < 0
        ):
            return runs, None, rest
        runs += around(plane.normal, plane.beta + 0.5, run, spread=0.4)
    for face in faces:
        surrogate = surrogate.told(attrs.evolve(tangent, normal=face.normal), runs, may_split=False)
    return runs, surrogate, rest


def _descent(lead: Runs, run: Run) -> Runs:
    """Return rounds of random steps, each from the failure nearest the origin so far.

    This stands in for a gradient where g has no slope.
    """
    found, best, spreads = lead[:0], lead.points[0], np.linspace(0.25, 0.75, 8)[:, None]
    for _ in range(_DESCENTS):
        steps = spreads * run.rng.standard_normal((len(spreads), run.dimension))
        found += Runs.at(np.sqrt(1 - spreads**2) * best + steps, run)
        best = min([best, *found.failures], key=lambda point: point @ point)
    return found


def tangent_at(suspects: Runs, surrogate: Surrogate, run: Run, *, novel: bool) -> Tangent | None:
    """Return the governing response's tangent at the first suspect where it is smooth, if any.

    With `novel`, finite differences are spent only where part of the slope lies outside the span of
    the true gradients that the surrogate has.
    """
    door, d = run.limit_state, run.dimension
    suspects = suspects[np.isfinite(suspects.margins)]
    table = np.column_stack([x.of(suspects.table) for x in surrogate.smooth]).clip(-1e300, 1e300)
    owners = np.abs(table - surrogate.system.margin(table)[:, None]).argmin(axis=1)

    def slopes(rows: Indices, ways: Points, step: float) -> Values:
        found = Runs.at(suspects.points[rows] + step * ways, run).table
        values = np.column_stack([response.of(found) for response in surrogate.smooth])
        return np.asarray((values - table[rows])[np.arange(len(rows)), owners[rows]] / step)

    rows = np.flatnonzero(np.isin(owners, [*surrogate.fits]))
    if len(rows) and not door.has_gradient():
        ways = run.rng.standard_normal((len(rows), d))
        known = Subspace.spanning(surrogate.directions)
        aside = known.away(ways) if novel and len(known.basis) < d else ways
        found = slopes(np.tile(rows, 3), np.vstack([ways, 20 * ways, aside]), _NUDGE)
        near, far, new = np.nan_to_num(found, posinf=0, neginf=0).reshape(3, -1)
        rows = rows[(abs(20 * near - far) < 0.3 * abs(far)) & (abs(new) > _NEW * abs(near))]
    if not len(rows):
        return None
    point, owner = suspects.points[rows[0]], int(owners[rows[0]])
    if door.has_components():
        gradient = slopes(np.full(d, rows[0]), np.eye(d), 10 * _NUDGE)
    else:
        gradient = door.gradient(point[None], suspects.margins[rows[:1]])[0]
    if not (np.isfinite(gradient).all() and (unit := float(np.abs(gradient).max()))):
        return None
    length = float(np.linalg.norm(gradient / unit))
    return Tangent(owner, point, table[rows[0], owner], -gradient / unit / length, unit * length)


def around(normal: Values, distance: float, run: Run, spread: float = 1.0) -> Runs:
    """Run g at likely points on both sides of a plane."""
    points = spread * run.rng.standard_normal((len(_AROUND), run.dimension))
    along = distance + _AROUND - points @ normal
    return Runs.at(points + along[:, None] * normal, run)
