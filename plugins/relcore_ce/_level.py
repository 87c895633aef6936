"""What the two cross-entropy methods do alike on a level."""

from __future__ import annotations

import math

import attrs
import numpy as np

from relcore import Distribution, Estimate, Progress, Run, WeightedSample
from relcore.protocols import Values
from relcore.sampling import (
    Gaussian,
    Mixture,
    StandardNormal,
    Tally,
    importance_estimate,
    next_threshold,
)

_BOUNDING_SHARE = 0.05
_WIDER = (1.5, 2.25, 3.4, 5.0)
_MOST_TO_WIDEN = 10
_LEAST_BELOW = 20


@attrs.frozen(eq=False)
class Level:
    """One sample, weighted to the inputs' density (Geyer et al., Eq. 12)."""

    sample: WeightedSample
    values: Values
    tally: Tally
    """Its failures."""

    @classmethod
    def draw(cls, density: Distribution | None, n: int, run: Run) -> Level:
        """With no density, from the inputs' own."""
        prior = StandardNormal(run.dimension)
        points = run.draw(density or prior, n)
        values = run.limit_state(points)
        sample = WeightedSample.equal(points)
        if density is not None:
            sample = WeightedSample(points, prior.logpdf(points) - density.logpdf(points))
        return cls(sample, values, Tally(density).add(sample[values <= 0], len(sample)))

    def estimate(self, run: Run) -> Estimate:
        """Only a budget makes it the answer, so only then is the density's reach checked."""
        if self.tally.density is None or run.limit_state.remaining < 3 * len(self.values):
            return self.tally.estimate()
        return importance_estimate(self.sample[self.values <= 0], len(self.values))

    def to_fit(self, log_factors: Values) -> WeightedSample:
        """The sample times these factors, with the ranges of g in which a mixture counts regions.

        The ranges are those of Geyer et al., Section 4.3.
        """
        low, high = (0.05, 0.25) if self.tally.density is None else (0.0, 0.2)
        rows = np.argsort(self.values)[int(low * len(self.values)) : int(high * len(self.values))]
        kept = log_factors > -np.inf
        log_weights = (self.sample.log_weights + log_factors)[kept]
        return WeightedSample(self.sample.points[kept], log_weights, outline=self.sample[rows])

    def widened(self, attempt: int, run: Run) -> Distribution | None:
        """A wider density, if too few points have left a plateau of g and that could help."""
        below = np.count_nonzero((self.values < self.values.max()) | (self.values <= 0))
        hopeless = attempt == len(_WIDER) or run.dimension > _MOST_TO_WIDEN
        if hopeless or below >= min(_LEAST_BELOW, len(self.values) / 10):
            return None
        return Gaussian(np.zeros(run.dimension), _WIDER[attempt] ** 2)

    def bound(self, run: Run) -> dict[str, float]:
        """For a budget that ends the run here: the lowest values' domain holds the failures."""
        if math.isinf(run.limit_state.remaining):
            return {}
        lowest = self.sample[self.values <= next_threshold(self.values, _BOUNDING_SHARE)]
        reached = importance_estimate(lowest, len(self.values))
        return {} if reached.warnings else {"upper_bound": reached.interval(0.9)[1]}


def components(density: Distribution) -> int:
    """How many parts a fitted density has."""
    return len(density.components) if isinstance(density, Mixture) else 1


def finish(final: Tally, samples: int, run: Run) -> tuple[Tally, Progress]:
    """Estimate from a fresh sample of the last density (Geyer et al., Eq. 17), or extend it."""
    final = final.refine(run) if final.draws else final.draw(samples, run)
    return final, Progress(final.estimate(), done=final.draws >= samples, can_refine=True)
