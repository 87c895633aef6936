"""Markov chains within a failure domain."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from relcore.protocols import Points
from relcore_auto._shared.runs import Mask

# A chain's first and largest step, and the factors that steer it to accept about 60% of its moves.
_FIRST_SPREAD, _MOST_SPREAD, _WIDER, _NARROWER = 0.6, 0.7, 1.1, 0.85


def trails(
    points: Points, fails: Callable[[Points], Mask], sweeps: int, rng: np.random.Generator
) -> Points:
    """Each sweep's states. A chain from a failure tends to the inputs' density in its region."""
    states, spreads = [], np.full((len(points), 1), _FIRST_SPREAD)
    for _ in range(sweeps):
        candidates = np.sqrt(1 - spreads**2) * points + spreads * rng.standard_normal(points.shape)
        moved = fails(candidates)[:, None]
        points = np.where(moved, candidates, points)
        spreads = np.minimum(spreads * np.where(moved, _WIDER, _NARROWER), _MOST_SPREAD)
        states.append(points)
    return np.array(states)
