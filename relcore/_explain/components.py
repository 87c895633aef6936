"""Which of a system's components drive its failure, and for a series, how early."""

from __future__ import annotations

import math
from collections.abc import Sequence

import attrs
import numpy as np

from relcore._base.arrays import Indices, Mask, Values
from relcore._contract.reports import Estimate
from relcore._contract.weighted import WeightedSample
from relcore._explain.curve import Errors
from relcore._models.systems.layout import Name

_BLOCK_NUMBERS = 2**21


@attrs.frozen
class Component:
    """One component's part in the failure of its system."""

    share: float
    """The probability that it fails, given that the system does."""

    share_error: float
    """The share's standard error; NaN for an approximation."""

    beta: float | None = None
    """Its own reliability index, from `form`."""


@attrs.frozen(eq=False)
class Failures:
    """A failure sample, with the components that fail at each point."""

    sample: WeightedSample
    failed: Mask
    neighbours: int | None = None
    """If the patterns are those of nearby points, how many of those there were."""

    def shares(self, failed: Mask) -> tuple[Values, Values, Values, float]:
        """For each column, its share, that share's variance, and the sum of squares of the
        families' parts in it. Last, that sum for all the points.
        """
        weights, families = self.sample.weights, self._families
        totals = np.bincount(families, weights)
        order = np.argsort(families, kind="stable")
        starts = np.flatnonzero(np.diff(families[order], prepend=-1))
        found = []
        for block in np.array_split(failed, 1 + failed.size // _BLOCK_NUMBERS, axis=1):
            parts = np.add.reduceat((weights[:, None] * block)[order], starts)
            shares = parts.sum(axis=0).clip(max=1)
            variances = np.square(parts - np.outer(totals, shares)).sum(axis=0)
            found.append([shares, variances, np.square(parts).sum(axis=0)])
        shares, variances, squares = np.concatenate(found, axis=1)
        grain = float(totals @ totals)
        if self.neighbours:
            grain = max(grain, 1 / self.neighbours)
            variances = np.maximum(variances, shares * (1 - shares) * grain)
        return shares, variances, squares, grain

    @property
    def _families(self) -> Indices:
        if self.sample.families is None:
            return np.arange(len(self.sample))
        return np.unique(self.sample.families, return_inverse=True)[1]


def components(
    names: Sequence[Name], failures: Failures, estimate: Estimate
) -> dict[Name, Component]:
    shares, variances, _, grain = failures.shares(failures.failed)
    # A share of none or all in a sample is still unsure, by about one point's weight.
    errors = np.sqrt(variances + grain**2) if math.isfinite(estimate.cov) else shares * np.nan
    betas = [None] * len(names) if estimate.planes is None else estimate.planes[1].tolist()
    return dict(zip(names, map(Component, shares.tolist(), errors.tolist(), betas), strict=True))


def first_failure(failures: Failures, estimate: Estimate) -> tuple[Values, Errors]:
    """The probability that one of the first j components fails, for each j.

    An invalid point that counts as a failure has no component, and counts from the first.
    """
    size, total = failures.failed.shape[1], min(estimate.probability, 1.0)
    reached = failures.failed.argmax(axis=1)[:, None] <= np.arange(size)
    shares, variances, squares, grain = failures.shares(reached)
    whole = reached.all(axis=0)
    shares = np.where(whole, 1.0, np.maximum.accumulate(shares))
    # A share and the total err together where the early failures have the larger weights.
    variances = np.where(whole, 0.0, np.maximum(variances, squares - grain * shares**2))
    deviations = total * np.sqrt(variances + (estimate.cov * shares) ** 2)
    unseen = total * grain * (1 - shares)
    return total * shares, Errors(deviations, unseen, estimate.degrees_of_freedom, estimate.trials)
