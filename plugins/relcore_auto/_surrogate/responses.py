"""The quantities that the surrogate learns, which are called *responses*.

A `Smooth` response is g, a component or a group of components. A `Jump` tells where g jumps to one
fixed value.
"""

from __future__ import annotations

import attrs
import numpy as np

from relcore.protocols import Points, Values
from relcore.sampling import System
from relcore_auto._shared.runs import Mask, Runs
from relcore_auto._surrogate.process import Observations

_MOST_ALONE = 6  # The most components of a series that are fitted alone; the rest share a response.
_MOST_JOINT = 5  # The most components that the loop learns in a system that is not a series.
_MOST_MODES = 8  # The most modes that the loop learns in a series. For more, planes are cheaper.
_MOST_FLATS = 2  # If more values than this are repeated, all values are taken to be rounded.
_ALIKE = 0.9  # The correlation from which two components count as one mode.
# A component matters if its rough reliability index is within this factor of the least.
_MATTERS = 1.7


@attrs.frozen
class Smooth:
    """The least of some columns of the runs' table, each over its usual size."""

    columns: tuple[int, ...]
    sizes: tuple[float, ...]
    plateau: float = np.inf
    """A repeated top value. A run that gives it says only that the response is at least that."""

    steps: tuple[float, float] = (0.0, 0.0)
    """If the values are rounded, or only pass and fail, the two that lie next to the boundary."""

    @classmethod
    def among(cls, system: System, runs: Runs) -> tuple[Smooth, ...]:
        """Return a response for each component. In a series, those that seldom govern share one."""
        groups, sizes = [[k] for k in range(system.size)], np.ones(system.size)
        if system.least == 1 and system.size > 2:
            sizes = np.hypot(*_middles_and_spreads(runs[:40].table))
            sizes[~(sizes > 0)] = 1.0
            low = runs[np.argsort(runs.margins)[: len(runs) // 2]]
            table = low[np.isfinite(low.margins)].table
            counts = np.bincount((table / sizes).argmin(axis=1), minlength=system.size)
            alone = np.sort(np.argsort(-counts)[: min(np.count_nonzero(counts > 1), _MOST_ALONE)])
            groups = [*alone[:, None].tolist(), np.delete(np.arange(system.size), alone).tolist()]
        return tuple(cls(tuple(x), tuple(sizes[x])).with_ties(runs) for x in groups if x)

    def of(self, table: Points) -> Values:
        values: Values = (table.take(self.columns, axis=1, mode="clip") / self.sizes).min(axis=1)
        return values

    def with_ties(self, runs: Runs) -> Smooth:
        """Return the response with the plateau or the rounding that repeated values show."""
        values = self.of(runs.table)
        levels, tied = np.unique(values[np.isfinite(values)]), _ties(values)
        is_pass_fail = len(levels) == 2 < len(values) and runs.table.shape[1] > 1
        if (len(tied) > _MOST_FLATS or is_pass_fail) and levels[0] <= 0 < levels[-1]:
            return attrs.evolve(self, steps=(levels[levels <= 0][-1], levels[levels > 0][0]))
        is_flat = len(tied) and 0 < tied[-1] == levels[-1]
        return attrs.evolve(self, plateau=tied[-1]) if is_flat else self

    def observed(self, runs: Runs, jumped: Mask, first: int) -> Observations:
        """Return the valid runs that have not `jumped` as observations, with ids from `first`."""
        values, (low, high) = self.of(runs.table), self.steps
        sides = (values >= self.plateau) * 1.0 - (values == -np.inf)
        bounds = np.where(np.isfinite(values), values - (low + high) / 2, 0.0)
        if high:  # Next to the boundary, the sign says more than a rounded value.
            sides += (values == high) * 1.0 - (values == low)
            bounds[(values == high) | (values == low)] = 0
        seen = Observations(first + np.arange(len(runs)), runs.points, bounds, sides, high - low)
        return seen[~(np.isnan(values) | jumped)]


@attrs.frozen
class Jump:
    """A domain where g has one value whatever the inputs, as where a solver does not converge.

    Only signs tell where it lies. The response is negative inside it.
    """

    value: float

    @classmethod
    def among(cls, runs: Runs) -> tuple[Jump, ...]:
        """Return a jump for each infinite value of g, and for the lowest repeated failing value."""
        tied = _ties(runs.margins)
        values = (np.inf, -np.inf, *tied[tied <= 0][: len(tied) <= _MOST_FLATS])
        return tuple(cls(x) for x in values if x in runs.margins)

    def observed(self, runs: Runs, jumped: Mask, first: int) -> Observations:
        sides = 1.0 - 2 * (runs.margins == self.value)
        seen = Observations(first + np.arange(len(runs)), runs.points, 0 * sides, sides)
        return seen[~np.isnan(runs.margins)]


def are_few(system: System, plain: Runs) -> bool:
    """Whether few enough components matter for each to be learnt, as plain draws show them."""
    if system.least != 1 or system.size <= _MOST_MODES:
        return system.size <= (_MOST_MODES if system.least == 1 else _MOST_JOINT)
    table = plain.table[np.isfinite(plain.table).all(axis=1)]
    if len(table) < len(plain) / 2:
        return False
    middles, spreads = _middles_and_spreads(table)
    indices = np.divide(middles, spreads, out=np.full(len(spreads), np.inf), where=spreads > 0)
    order = np.argsort(indices)[: np.count_nonzero(indices <= _MATTERS * max(indices.min(), 2))]
    scores = (table - table.mean(axis=0))[:, order]
    scores /= np.linalg.norm(scores, axis=0).clip(min=1e-300)
    for _ in range(_MOST_MODES):
        scores = scores[:, (scores[:, :1].T @ scores).sum(axis=0) < _ALIKE]
    # A component on a plateau may matter, however it looks here.
    return not scores.size and 2 * int(np.count_nonzero(spreads)) > system.size


def _middles_and_spreads(table: Points) -> tuple[Values, Values]:
    low, middle, high = np.quantile(np.where(np.isfinite(table), table, 0), [0.16, 0.5, 0.84], 0)
    return middle, (high - low) / 2


def _ties(values: Values) -> Values:
    """The finite values that occur twice or more, rising."""
    distinct, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    return distinct[counts > 1]
