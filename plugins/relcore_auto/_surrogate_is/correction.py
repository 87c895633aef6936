"""A surrogate's failure probability, corrected by true evaluations where it may be wrong."""

from __future__ import annotations

import functools
import math

import attrs
import numpy as np
import scipy

from relcore import Estimate, Run, WeightedSample
from relcore.protocols import Points, Values
from relcore_auto._shared.plan import GuidedPlan, weighted

_DRAWS_PER_EVALUATION = 300  # So that the pool's own noise is small beside the correction's.
_POOL = (12_000, 30_000)
_MOST_KEPT = 5000  # Failures for the explanations.
# Of the evaluations: where it doubts, where it is sure of failure, just outside that, and anywhere.
_SHARES = np.array([0.4, 0.3, 0.22, 0.08])
_IMAGINED = 0.2  # Disagreements that are added to those seen, so that none still leaves a doubt.


@attrs.frozen(eq=False)
class Pool:
    """Cheap draws, with the surrogate's verdict on each."""

    points: Points
    weights: Values
    """Scaled so that their sum over the failures estimates the probability."""

    means: Values
    doubts: Values
    """The chance that the verdict is wrong."""

    @classmethod
    def draw(cls, plan: GuidedPlan, n: int, rng: np.random.Generator) -> Pool:
        sample = weighted(plan.density, n, rng)
        means, deviations = plan.surrogate.predict(sample.points)
        doubts = scipy.special.ndtr(-np.abs(means) / deviations)
        return cls(sample.points, np.exp(sample.log_weights) / n, means, doubts)

    @property
    def failing(self) -> Values:
        return self.weights * (self.means <= 0)

    @property
    def probability(self) -> float:
        return float(self.failing.sum())

    def failures(self, means: Values) -> WeightedSample:
        """By these values of a surrogate at the points."""
        fails = (means <= 0) & (self.weights > 0)
        return WeightedSample(self.points[fails], np.log(self.weights[fails]))

    @functools.cached_property
    def nearness(self) -> Values:
        """One in the failure domain. Outside, its mass over all the mass that has lower values."""
        order = np.argsort(self.means)
        lower = np.empty(len(order))
        lower[order] = np.cumsum(self.weights[order])
        return self.probability / np.maximum(lower, max(self.probability, 1e-300))

    @property
    def near_doubts(self) -> Values:
        """The safe domain has so much mass that a faint doubt of it would outweigh the rest."""
        return np.minimum(self.doubts, self.nearness**3 / 2)

    def design(self) -> tuple[Values, float]:
        """Each point's chance of a true evaluation, and the variance that the doubts foretell."""
        doubts = self.near_doubts
        strata = np.array(
            [self.weights * doubts**0.5, self.failing, self.fringe, np.ones(len(self.means))]
        )
        strata[strata.sum(axis=1) == 0] = 1
        chances = _SHARES @ (strata / strata.sum(axis=1, keepdims=True))
        return chances, float((self.weights**2 * doubts**2 * 2 / chances).sum())

    @property
    def fringe(self) -> Values:
        """The mass just outside the failure domain, where a corner's tip may be lost."""
        return self.weights * (self.means > 0) * self.nearness**2


@attrs.frozen(eq=False)
class Correction:
    """Sums over blocks of true evaluations, each block counting by its size.

    A block is unbiased whatever came before it, so the surrogate may learn between blocks.
    """

    count: int = 0
    total: float = 0.0
    variance: float = 0.0
    unseen: float = 0.0
    """What one disagreement would add to `total`, where the surrogate is sure of failure."""

    pool: Pool | None = None
    """The newest block's."""

    def extended(self, plan: GuidedPlan, n: int, run: Run) -> tuple[Correction, Points, Values]:
        pool = Pool.draw(plan, min(max(_DRAWS_PER_EVALUATION * n, _POOL[0]), _POOL[1]), run.rng)
        chances, expected = pool.design()
        # Evenly along the surrogate's values, so that no part of them goes untested by chance.
        order = np.argsort(pool.means)
        places = WeightedSample(pool.points[order], np.log(chances[order])).resample(n, run.rng)
        rows = order[places][: run.affordable(n)]
        distinct, copies = np.unique(rows, return_inverse=True)
        values = run.limit_state(pool.points[distinct])
        terms = ((values <= 0)[copies] * pool.weights[rows] - pool.failing[rows]) / chances[rows]

        n = len(rows)
        # With few disagreements their scatter says little, so the surrogate's doubts set a floor.
        of_pool = len(pool.means) * float(pool.failing.var())
        correction = Correction(
            self.count + n,
            self.total + n * pool.probability + float(terms.sum()),
            self.variance + n * max(float(terms.var()), expected) + n**2 * of_pool,
            pool.probability / _SHARES[1],
            pool,
        )
        return correction, pool.points[distinct], values

    def estimate(self, plan: GuidedPlan) -> Estimate | None:
        """`plan` has a surrogate that has learnt from the blocks, as a second opinion."""
        if self.total <= 0 or self.pool is None:
            return None
        if not (failures := self.pool.failures(plan.surrogate.predict(self.pool.points)[0])):
            return None
        dissent = self.count * math.exp(failures.log_total) - self.total
        variance = max(self.variance, dissent**2) + _IMAGINED * self.unseen**2
        return Estimate(
            self.total / self.count,
            math.sqrt(variance) / self.total,
            failures=failures[:_MOST_KEPT],
            regions=plan.regions(failures[:_MOST_KEPT]),
            route="a corrected Gaussian process",
        )
