"""Importance sampling in blocks, each from a density that the blocks before it have shaped.

*Pilot* blocks only train the density, and the final sample gives the estimate. A block's density
does not depend on the block itself, so the mean of any number is unbiased.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, Protocol

import attrs
import numpy as np

from relcore import Distribution, Estimate, Progress, Run
from relcore_auto._shared.route import USUAL_TARGET, Route, Step, expecting, target_of
from relcore_auto._signs.blocks import Block, Thinned

_PILOT = 400  # The evaluations of the first pilot.
_PILOT_GROWTH = 1.15  # The factor by which each pilot is larger than the last.
_MOST_PILOTS = 10  # So many pilots cost about 8,000 evaluations in all.
# The effective number of failures from which a sample's work is roughly known.
_LEAST_EFFECTIVE = 18
# The work that is good enough, per evaluation spent on pilots. A CoV of 0.05 then costs 2.4 times
# as much as they did.
_PER_EVALUATION = 0.006
_BLOCK = 200  # The fewest evaluations of a block of the final sample.
_BLOCKS = 5  # The final sample's expected size is divided into this many blocks.
_LAST_BLOCKS = 12  # Each later block adds the sample's size over this.
# The final sample starts again if one weight would hold this share of its sum. To outweigh it would
# take six times the sample.
_COSTLY = 0.3
# A small sample tends to lack the few large weights, and so to stop early and low. So the final one
# has at least this share of the evaluations made before it.
_LEAST_PART = 0.45
_LEAST = (2000, 6000)  # The range, in evaluations, to which that least size is clipped.
_AFTER_PATCHING = 2  # The factor on the least size if the density has had to be patched.
# More evaluations than this before the final sample mean a rough shape, and heavier tails.
_LONG_SEARCH = 15_000
_LONG_PART = 1.5  # The final sample then has at least this multiple of the excess.
# The least CoV that is claimed, as a share of the target: the search has left out what seemed small
# beside the target.
_LEAST_COV = 0.7
# Subset simulation is costed at this probability at most. What makes a likelier failure dear here,
# such as noise, makes it dear there too.
_RARE = 1e-4
_MOST_RESTARTS = 2  # How often the final sample may start again.
# A weight with a larger share of the sum marks a place that the density neglects.
_NEGLECTED = 0.08
_PER_LEVEL = 20  # Subset simulation's work is about this times the square of its levels.
_MOST_DOUBTED = 4  # A warning keeps the sample going, up to this multiple of its expected size.


class Learner(Protocol):
    """An importance density that learns from blocks. It is immutable, so it returns new ones."""

    @property
    def name(self) -> str: ...

    @property
    def density(self) -> Distribution: ...

    def learnt(self, block: Block, plan: Thinned, run: Run) -> Learner:
        """Return the learner after a block that was drawn from its own density."""

    def checked(self, pilot: Block, run: Run) -> tuple[Learner, bool]:
        """Return the learner patched to cover all known failures, and whether it already did."""

    def completed(self, estimate: Estimate) -> Estimate:
        """Return the estimate with what the density is known to leave out."""


def splitting_cost(probability: float, target_cov: float) -> float:
    """Return roughly the evaluations that subset simulation needs."""
    return _PER_LEVEL * max(-math.log10(probability), 1) ** 2 / target_cov**2


@attrs.frozen(eq=False)
class Pilots:
    """The state that draws pilot blocks, until the density is good enough for the final sample."""

    learner: Learner
    fallback: Callable[[Any], Route]
    """Makes the next route from the latest learner, if this one gives up."""

    patches: bool
    """Whether a density that has left a region out is patched. If not, it is given up."""

    rounds: int = 0
    restarts: int = 0
    spent: int = 0
    before: Block | None = None
    doubt: int = 1
    """The factor on the final sample's least size."""

    def step(self, run: Run) -> Step:
        size, before = int(_PILOT * _PILOT_GROWTH**self.rounds), self.before
        plan = Thinned.of(self.learner.density, before.failures if before else None, run)
        pilot = fresh = Block.drawn(plan, size, run)
        rounds, spent, doubt = self.rounds + 1, self.spent + size, self.doubt
        estimate, last = pilot.estimate("a pilot sample"), rounds >= _MOST_PILOTS
        progress = Progress(estimate, figures={"pilot_work": pilot.work})
        if before:  # Two samples together tell more, unless the density has just improved.
            pilot = max(pilot, before + pilot, key=lambda stage: stage.failures.effective_size)
        enough = pilot.failures.effective_size >= _LEAST_EFFECTIVE / (1 + last)
        good = enough and (last or pilot.work < _PER_EVALUATION * (spent + 3 * _PILOT))
        learner, whole = self.learner.learnt(fresh, plan, run), True
        if good:
            learner, whole = learner.checked(pilot, run)
        if not whole:
            good, doubt = last, _AFTER_PATCHING
        if not (whole or self.patches) or (last and not good):
            return self.fallback(learner), progress
        later = Pilots(learner, self.fallback, self.patches, rounds, 0, spent, fresh, doubt)
        if not good:
            return later, progress
        spent = run.limit_state.evaluations
        least = doubt * int(np.clip(_LEAST_PART * spent, *_LEAST))
        least = max(least, int(_LONG_PART * (spent - _LONG_SEARCH)))
        needed = pilot.work / target_of(run) ** 2
        final = _Final(Block(fresh.failures[:0]), later, pilot.work, least)
        return final, expecting(progress, max(needed, least), run)


@attrs.frozen(eq=False)
class _Final:
    """The state that adds blocks to the final sample, `stage`, of at least `least` evaluations."""

    stage: Block
    pilots: Pilots
    work: float
    least: int

    def step(self, run: Run) -> Step:
        pilots, before = self.pilots, self.stage
        usual = max(self.work / USUAL_TARGET**2, self.least)
        early = before.evaluations < usual * (1 - 1 / _BLOCKS)
        size = max(usual / _BLOCKS if early else before.evaluations / _LAST_BLOCKS, _BLOCK)
        earlier = before.failures or (pilots.before.failures if pilots.before else None)
        plan = Thinned.of(pilots.learner.density, earlier, run)
        stage = before + (block := Block.drawn(plan, int(size), run))
        if early or stage.largest_share > _NEGLECTED:
            pilots = attrs.evolve(pilots, learner=pilots.learner.learnt(block, plan, run))
        estimate = pilots.learner.completed(stage.estimate(pilots.learner.name))
        others = stage.work - stage.evaluations * stage.largest_share**2
        work = max(others, 1.0) if stage.failures.effective_size > _LEAST_EFFECTIVE else self.work
        final_share = stage.largest_share * min(stage.evaluations / usual, 1)
        dear = work > splitting_cost(min(estimate.probability or 1, _RARE), 1)
        if final_share > _COSTLY or dear:
            if dear or pilots.restarts == _MOST_RESTARTS:
                return pilots.fallback(pilots.learner), Progress()
            again = attrs.evolve(pilots, restarts=pilots.restarts + 1)
            anew = _Final(Block(stage.failures[:0]), again, max(work, self.work), int(2 * usual))
            return anew, Progress(figures={"largest_share": stage.largest_share})
        sound = not estimate.warnings or stage.evaluations > _MOST_DOUBTED * usual
        done = sound and stage.evaluations >= self.least and math.isfinite(estimate.cov)
        floor = _LEAST_COV * min(run.target_cov or 1, USUAL_TARGET)
        found = attrs.evolve(estimate, cov=max(estimate.cov, floor))
        return _Final(stage, pilots, work, self.least), Progress(found, done=done, can_refine=True)
