"""A rough second estimate that uses only the sign of g, for methods that descend its values."""

from __future__ import annotations

import math
from collections.abc import Callable

import attrs
import numpy as np
import scipy

from relcore._base.arrays import Mask, Points
from relcore._contract.reports import Estimate
from relcore._contract.run import Run

_COMMON = 3e-3  # The first level's plain draws reach every region of a larger probability.
_WIDE_DRAWS, _WIDE_INDEX = 150, 1.5  # A plane as likely as the estimate then fails ten of them.
_CHAINS, _SWEEPS, _SECOND_GROWTH = 40, 3, 2
_FIRST_LENIENCE = 2
_KEPT = 0.35  # Of the chains, by a step to a smaller scale.
_MOST_STEPS = 40
# What passes in the space that is looked at: a part of the estimate's upper limit, and a multiple
# of what the estimate has there.
_TOLERATED, _EXCESS = 0.25, 1.8
_ALONG, _SURE = 0.6, 0.35  # Of the index, along the failures' mean; and a CoV.
_BEYOND_CHANCE = 2
_LOST = (
    "A check that uses only the sign of g finds a probability near {:.1g}, so this estimate has "
    "probably lost a failure region: one that g does not fall towards, such as a mode in another "
    "unit or a rare event. Use the method auto, and give unlike modes as a system's components."
)


def audit(estimate: Estimate, run: Run) -> None:
    """Warn if an estimate has lost much of the probability, by a rough one from the sign of g.

    The inputs are widened until some points fail, and then narrowed step by step with chains in the
    failure domain, which is subset simulation in the scale. That takes up to a few thousand
    evaluations. It is left out where the budget has no room, and for a probability of 0.003 or
    more.

    Args:
        estimate: The `Estimate` to check. Without `failures`, nothing is checked.
        run: The `Run`, which gets the warning. The numbers that `run.rng` draws next stay the same.
    """
    if not (estimate.failures and 0 < estimate.probability < _COMMON):
        return
    run = attrs.evolve(run, rng=run.rng.spawn(1)[0])
    index = -float(scipy.special.ndtri(estimate.probability))
    mean = estimate.failures.weights @ estimate.failures.points
    length = float(np.linalg.norm(mean))
    # Where the failures lie one way, only the rest of the space needs a look. With many inputs,
    # a few families of chains have a long mean by chance.
    labels = estimate.failures.families
    labels = (
        np.arange(len(estimate.failures))
        if labels is None
        else np.unique(labels, return_inverse=True)[1]
    )
    chance = run.dimension * np.square(np.bincount(labels, estimate.failures.weights)).sum()
    one_way = estimate.cov < _SURE and length > max(_ALONG * index, _BEYOND_CHANCE * chance**0.5)
    edge = _ALONG * index * length if one_way else np.inf
    known = estimate.failures.weights @ (estimate.failures.points @ mean < edge)
    limit = estimate.interval(0.95)[1] * float(_TOLERATED + _EXCESS * known)

    def fails(points: Points) -> Mask:
        elsewhere: Mask = points @ mean < edge
        elsewhere[elsewhere] = run.limit_state.probe(points[elsewhere]) <= 0
        return elsewhere

    # Chance may put one small sample far too high, so a larger one must agree.
    scale = index / _WIDE_INDEX
    if _narrowed(fails, scale, 1, limit / _FIRST_LENIENCE, run) > limit / _FIRST_LENIENCE:
        found = _narrowed(fails, scale, _SECOND_GROWTH, limit, run)
        if found > limit:
            run.warn(_LOST.format(found))


def _narrowed(
    fails: Callable[[Points], Mask], scale: float, size: int, least: float, run: Run
) -> float:
    """The probability at a scale of one; zero once it is below `least`."""
    draws, chains = size * _WIDE_DRAWS, size * _CHAINS
    if run.limit_state.remaining < draws:
        return 0.0
    points = run.rng.standard_normal((draws, run.dimension))
    failed = points[fails(scale * points)]
    probability, spread = len(failed) / draws, 0.6
    for _ in range(_MOST_STEPS):
        if probability <= least or scale <= 1 or run.limit_state.remaining < chains * (_SWEEPS + 1):
            break
        points = np.resize(run.rng.permutation(failed), (chains, run.dimension))
        for _ in range(_SWEEPS):
            moved = math.sqrt(1 - spread**2) * points + spread * run.rng.normal(size=points.shape)
            accepted = fails(scale * moved)
            points[accepted] = moved[accepted]
            spread = min(spread * math.exp(accepted.mean() - 0.4), 0.9)
        # As for a plane, but never so far at once that many modes would leave no chain.
        tail = min(probability, 0.02)
        scale = max(scale * scipy.special.ndtri(tail) / scipy.special.ndtri(_KEPT * tail), 1)
        failed = points[fails(scale * points)]
        probability *= len(failed) / chains
    return probability if scale <= 1 else 0.0
