"""From one time step's design point to the others'.

Where components are the steps of one process, a design point is about the same combination of the
gradients of the steps before and after it, whichever step it belongs to. Every such guess is tried
on g.
"""

from __future__ import annotations

import numpy as np

from relcore import Run
from relcore.protocols import Points
from relcore_auto._planes.averaging import crossings_along
from relcore_auto._planes.half_spaces import SETTLED, Planes
from relcore_auto._shared.runs import Indices, Mask

_WINDOW = 500  # Time steps to either side that enter the fit, whose time grows with their cube.
_RIDGE = 1e-4  # The fit's ridge penalty, since neighbouring gradients are nearly parallel.
_TRIED = 3  # The time steps on which the guess is tried first.
_LEAST_STEPS = 8  # With fewer unsettled time steps than this, guessing saves nothing.
# A guess passes if its crossing is at most this much further than the old normal's.
_NO_WORSE = 0.05
_SAME_SIDE = 0.2  # The cosine above which a guess replaces a plane that has not been moved.


def extend(planes: Planes, leader: int, gradients: Points, even: Mask, run: Run) -> bool:
    """Carry a settled plane over to other time steps, and return whether the guesses held.

    `gradients` has each component's first unit gradient, usually from near the origin.
    """
    owner, distance = planes.owners[leader], planes.betas[leader]
    waiting = np.flatnonzero((planes.visits < SETTLED) & (abs(planes.owners - owner) <= _WINDOW))
    owners = np.unique(planes.owners[waiting])
    if len(owners) < _LEAST_STEPS:
        return False
    normals = _shifted(planes.normals[leader], owner, owners, gradients)
    places = np.searchsorted(owners, planes.owners[waiting])
    cosines = np.einsum("ij,ij->i", planes.normals[waiting], normals[places])
    sides = np.where(even[planes.owners[waiting]], np.sign(cosines), 1.0)
    same = cosines * sides > _SAME_SIDE
    waiting, normals = waiting[same], (normals[places] * sides[:, None])[same]
    if len(waiting) < _LEAST_STEPS:
        return False

    tried = np.argsort(planes.betas[waiting])[np.linspace(0, len(waiting) / 2, _TRIED).astype(int)]
    rows = waiting[tried]
    both = np.vstack([normals[tried], planes.normals[rows]])
    guesses = np.full(len(both), distance)
    new, old = np.split(crossings_along(np.tile(planes.owners[rows], 2), both, guesses, run), 2)
    if not (np.isfinite(new) & (new < old + _NO_WORSE)).all():
        return False
    guesses = distance + planes.betas[waiting] - planes.betas[waiting].min()
    planes.betas[waiting] = crossings_along(planes.owners[waiting], normals, guesses, run)
    planes.normals[waiting], planes.visits[waiting] = normals, SETTLED
    return True


def _shifted(normal: Points, owner: int, others: Indices, gradients: Points) -> Points:
    """Return normals for the `others`: the owner's combination of gradients, shifted in time."""
    # A component with two sides has a gradient of either sign.
    flips = np.einsum("ij,ij->i", gradients[1:], gradients[:-1]) < 0
    gradients = gradients * np.cumprod(np.append(1, 1 - 2 * flips))[:, None]
    steps = np.arange(max(owner - _WINDOW, 0), min(owner + _WINDOW + 1, len(gradients)))
    near = gradients[steps]
    weights = np.linalg.solve(near @ near.T + _RIDGE * np.eye(len(steps)), near @ normal)
    shifted = np.empty((len(others), len(normal)))
    for row, other in enumerate(others.tolist()):
        moved = steps + other - owner
        inside = (moved >= 0) & (moved < len(gradients))
        shifted[row] = weights[inside] @ gradients[moved[inside]]
    normals: Points = shifted / np.linalg.norm(shifted, axis=1, keepdims=True).clip(min=1e-300)
    return normals
