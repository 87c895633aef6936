"""The error of a product of level ratios, from the particles' ancestry."""

from __future__ import annotations

import math
from typing import NamedTuple

import attrs
import numpy as np

from relcore._base.arrays import Indices, Values
from relcore._contract.reports import Estimate
from relcore._contract.weighted import WeightedSample

_LEAST_FAMILIES = 10.0


class _Families(NamedTuple):
    """The particles, grouped by their ancestor in one earlier level."""

    labels: Indices
    errors: Values
    """Each family's part in the error of the log-estimate, summed over the levels since."""

    prior_variance: float
    """The variance from the levels before."""

    squares: float = 0.0

    def descend(self, parents: Indices, deviations: Values) -> _Families:
        labels = self.labels[parents]
        errors = self.errors + np.bincount(labels, deviations, len(self.errors))
        return _Families(labels, errors, self.prior_variance, float(errors @ errors))


def _effective_count(labels: Indices) -> float:
    sizes = np.bincount(labels)
    return len(labels) ** 2 / float(sizes @ sizes)


@attrs.frozen(eq=False)
class Genealogy:
    """A running product of mean weights, one factor a level, with its variance.

    To first order, a level moves the logarithm of the product by Σ (wᵢ − 1/n), for normalised
    weights w. Particles with a common ancestor are correlated, within a chain and from level to
    level; different families are nearly independent. So the variance is the sum over families of
    their squared totals. Families die out with depth, so each level's increment is taken from the
    oldest generation that still has enough of them.

    Begin with `Genealogy()`, call `advance` for each level, and `estimate` for the last.
    """

    _log_probability: float = 0.0
    _variance: float = 0.0
    _uncertainty: float = 0.0
    _generations: tuple[_Families, ...] = ()

    def advance(self, parents: Indices, sample: WeightedSample) -> Genealogy:
        """Multiply the product by the mean weight of a level's sample.

        Args:
            parents: Each point's row in the previous level; on the first level, its own row.
            sample: The level's points, weighted to the next level. Some weight must be positive.

        Returns:
            The genealogy with that level added.
        """
        rows = parents.max() + 1
        before = [*self._generations, _Families(np.arange(rows), np.zeros(rows), self._variance)]
        log_total = sample.log_total
        deviations = np.exp(sample.log_weights - log_total) - 1 / len(sample)
        after = [old.descend(parents, deviations) for old in before]

        counts = [_effective_count(generation.labels) for generation in after]
        oldest = next((i for i, count in enumerate(counts) if count >= _LEAST_FAMILIES), -1)
        increment = max(after[oldest].squares - before[oldest].squares, after[-1].squares)
        # The deviations sum to zero, which hides one family's worth of variance.
        count = counts[oldest]
        increment = increment * count / (count - 1) if count > 1.5 else max(increment, 1.0)
        # A family that takes over the population shows only in the generation that it came from.
        variance = max(self._variance + increment, *(g.prior_variance + g.squares for g in after))
        return Genealogy(
            self._log_probability + log_total - math.log(len(sample)),
            variance,
            self._uncertainty + (variance - self._variance) / math.sqrt(max(count - 1, 1)),
            tuple(g for g, alive in zip(after, counts, strict=True) if alive > 1.01),
        )

    def estimate(self, parents: Indices, sample: WeightedSample) -> Estimate | None:
        """Close the product with the last level.

        Args:
            parents: Each point's row in the previous level.
            sample: The last level's points, weighted to the failure domain.

        Returns:
            The `Estimate` with its error and its failures, or None if no point failed.
        """
        if not len(failed := (sample.log_weights > -np.inf).nonzero()[0]):
            return None
        final: Genealogy = self.advance(parents, sample)
        lines = (
            g.labels
            for g in final._generations
            if _effective_count(g.labels[failed]) >= _LEAST_FAMILIES
        )
        failures = WeightedSample(
            sample.points.take(failed, axis=0),
            sample.log_weights[failed],
            families=next(lines, parents)[failed],
        )
        return Estimate(
            math.exp(final._log_probability),
            math.sqrt(math.expm1(min(final._variance, 100.0))),
            failures=failures,
            degrees_of_freedom=(final._variance / final._uncertainty) ** 2
            if final._variance
            else 1,
        )
