"""A transform's cdf and density, at any value: outside its range too, and at its atoms.

An atom is a value with a probability of its own. A transform that is made of others gives `score`,
`density` and `has_atoms` itself.
"""

from __future__ import annotations

import numpy as np
import scipy

from relcore._base.arrays import Array, Mask
from relcore._inputs.maps.transforms import Transform, from_tails, log_phi

_LEAST_JUMP = 1e-12


def score(transform: Transform, x: Array) -> Array:
    """Φ⁻¹(P[X ≤ x]), which keeps the digits of both tails."""
    with np.errstate(all="ignore"):
        found: Array = getattr(transform, "score", transform.to_standard)(x)
        if (outside := np.isnan(found)).any():
            sides = x - transform.to_physical(np.zeros(found.shape))
            found = np.where(outside, sides * np.inf, found)
    return found


def score_below(transform: Transform, x: Array) -> Array:
    """Φ⁻¹(P[X < x])."""
    return score(transform, np.nextafter(x, -np.inf) if has_atoms(transform) else x)


def density(transform: Transform, x: Array) -> Array:
    """Of its continuous part."""
    with np.errstate(all="ignore"):
        if own := getattr(transform, "density", None):
            found: Array = own(x)
            return found
        u = score(transform, x)
        found = np.exp(log_phi(u)) / transform.slope(u.clip(-37, 37))
    return np.where(np.isfinite(found), found, 0.0)


def has_atoms(transform: Transform) -> bool:
    return bool(getattr(transform, "has_atoms", False))


def at_atom(transform: Transform, x: Array) -> Mask:
    if not has_atoms(transform):
        return np.zeros(x.shape, dtype=bool)
    with np.errstate(invalid="ignore"):
        return score(transform, x) - score_below(transform, x) > _LEAST_JUMP


def middle_score(transform: Transform, x: Array) -> Array:
    """The inverse map: for an atom, the median of the interval of u that gives it."""
    high = score(transform, x)
    if not has_atoms(transform):
        return high
    ends = np.array([score_below(transform, x), high])
    return from_tails(scipy.special.ndtr(ends).mean(axis=0), scipy.special.ndtr(-ends).mean(axis=0))


def has_edge(transform: Transform) -> bool:
    """Whether its density jumps, or ends too abruptly for a shift to have a score."""
    if getattr(transform, "bounded", False) or has_atoms(transform):
        return True
    u = np.array([-7.0, 0.0, 7.0])
    with np.errstate(all="ignore"):
        slopes = transform.slope(u)
        return not (np.exp(log_phi(u)) * (slopes[1] / slopes) ** 2)[[0, 2]].max() < 1e-3


def rare_parts(transform: Transform) -> Array:
    """The rising values of u at which it passes from one value, or one part, to another."""
    edges: Array = getattr(transform, "edges", np.empty(0))
    return edges
