"""Markov chains within a failure domain."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from relcore.protocols import Points
from relcore_auto._shared.runs import Mask

_FIRST_SPREAD = 0.6  # The standard deviation of a chain's first step.
_MOST_SPREAD = 0.7  # The largest standard deviation of a step.
_WIDER = 1.1  # The factor on the step after an accepted move.
_NARROWER = 0.85  # The factor after a rejected move. Together they aim at 60% acceptance.


def trails(
    points: Points, fails: Callable[[Points], Mask], sweeps: int, rng: np.random.Generator
) -> Points:
    """Run a chain from each point, and return the states, indexed by sweep and then by chain.

    A chain that starts at a failure tends to the inputs' density within its failure region.
    """
    states, spreads = [], np.full((len(points), 1), _FIRST_SPREAD)
    for _ in range(sweeps):
        candidates = np.sqrt(1 - spreads**2) * points + spreads * rng.standard_normal(points.shape)
        moved = fails(candidates)[:, None]
        points = np.where(moved, candidates, points)
        spreads = np.minimum(spreads * np.where(moved, _WIDER, _NARROWER), _MOST_SPREAD)
        states.append(points)
    return np.array(states)
