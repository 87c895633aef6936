"""A block of importance sampling, which evaluates few of the draws that would count for little.

A *block* is a sample from one fixed density. Its *work* is its CoV² times its evaluations, so a
target CoV of c needs work / c² evaluations.
"""

from __future__ import annotations

import math

import attrs
import numpy as np

from relcore import Distribution, Estimate, Run, WeightedSample
from relcore.protocols import Points, Values
from relcore.sampling import StandardNormal, importance_estimate
from relcore_auto._shared.route import Name

_TRIAL_DRAWS = 300  # Draws, not evaluated, that show the distribution of the weights.
_PARTS = np.linspace(0, 0.7, 15)  # The shares of the draws that are tried for thinning.
_LEAST_EFFECTIVE = 25  # The fewest earlier failures from which thinning is planned.
# The most coordinates in a result's failure sample, which must not fill the memory.
_MOST_KEPT_NUMBERS = 200_000
_LEAST_KEPT = 1000  # The failures that this limit allows however many inputs there are.


def _log_weights(density: Distribution, points: Points) -> Values:
    return StandardNormal(points.shape[1]).logpdf(points) - density.logpdf(points)


def cut(sample: WeightedSample, least: float) -> WeightedSample:
    """Return the sample with its largest weights capped, to reach the effective size `least`."""
    for cap in np.sort(sample.log_weights)[::-1][: int(least) + 1]:
        capped = attrs.evolve(sample, log_weights=sample.log_weights.clip(max=cap))
        if capped.effective_size >= least:
            break
    return capped


@attrs.frozen(eq=False)
class Thinned:
    """A density whose draws of little weight are seldom evaluated, and then count for more."""

    density: Distribution
    log_least: float
    """The log of the least weight. A lighter draw is either dropped or raised to this weight."""

    kept: float
    """The expected share of the draws that are evaluated."""

    @classmethod
    def of(cls, density: Distribution, failures: WeightedSample | None, run: Run) -> Thinned:
        """Return the thinning that would have given the least work on these earlier failures."""
        if not failures or len(failures) < _LEAST_EFFECTIVE:
            return cls(density, -math.inf, 1.0)
        failures = cut(failures, _LEAST_EFFECTIVE)
        own = _log_weights(density, failures.points)
        own = own.clip(max=np.quantile(own, 0.9, weights=failures.weights, method="inverted_cdf"))
        logs = _log_weights(density, density.sample(_TRIAL_DRAWS, run.rng))
        levels = np.quantile(logs, _PARTS)[:, None]
        kept = np.exp((logs - levels).clip(max=0)).mean(axis=1)
        squares = np.logaddexp.reduce(failures.log_weights + np.maximum(own, levels), axis=1)
        best = (np.log(kept) + squares).argmin()
        return cls(density, float(levels[best, 0]), float(kept[best]))

    def log_rate(self, points: Points) -> Values:
        """Return the log-density of the draws that are evaluated, which integrates to `kept`."""
        most = StandardNormal(points.shape[1]).logpdf(points) - self.log_least
        return np.minimum(self.density.logpdf(points), most)

    def choose(self, n: int, rng: np.random.Generator) -> tuple[WeightedSample, int]:
        """Return about `n` weighted points to evaluate, and the number of draws they stand for."""
        points = self.density.sample(math.ceil(n / self.kept), rng)
        drawn = WeightedSample(points, _log_weights(self.density, points))
        kept = drawn[drawn.log_weights + rng.standard_exponential(len(drawn)) > self.log_least]
        return WeightedSample(kept.points, kept.log_weights.clip(min=self.log_least)), len(drawn)


@attrs.frozen(eq=False)
class Block:
    failures: WeightedSample
    draws: int = 0
    evaluations: int = 0

    @classmethod
    def drawn(cls, plan: Thinned, n: int, run: Run) -> Block:
        """Draw a block of about `n` evaluations, or as many as the budget has left."""
        chosen, draws = plan.choose(n, run.rng)
        if (affordable := run.affordable(max(len(chosen), 1))) < len(chosen):
            chosen, draws = chosen[:affordable], max(round(draws * affordable / len(chosen)), 1)
        return cls(chosen[run.limit_state(chosen.points) <= 0], draws, len(chosen))

    def __add__(self, other: Block) -> Block:
        failures = WeightedSample.concatenate([self.failures, other.failures])
        return Block(failures, self.draws + other.draws, self.evaluations + other.evaluations)

    def estimate(self, way: str) -> Estimate:
        route = f"{Name.SIGNS}, with {way}"
        estimate = attrs.evolve(importance_estimate(self.failures, self.draws), route=route)
        room = max(_MOST_KEPT_NUMBERS // self.failures.points.shape[1], _LEAST_KEPT)
        return attrs.evolve(estimate, failures=estimate.failures and self.failures[:room])

    @property
    def work(self) -> float:
        """CoV² times evaluations, which does not depend on the size of the block."""
        if not self.failures:
            return math.inf
        return self.evaluations * (1 / self.failures.effective_size - 1 / self.draws)

    @property
    def largest_share(self) -> float:
        return float(self.failures.weights.max()) if self.failures else 1.0
