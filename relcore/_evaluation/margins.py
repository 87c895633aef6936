"""One value of g for a system, with the components scaled so that their units do not matter."""

from __future__ import annotations

import numpy as np

from relcore._base.arrays import Points, Values
from relcore._contract.system import System
from relcore._models.outcome import Outcome
from relcore._models.systems.layout import ComponentLayout
from relcore._models.systems.rule import Rule

PILOT = 20
"""The size of a pilot sample. It places a median to about a quarter of a deviation."""

_LEAST_WIDTH = 0.3
"""The least deviation, in standard space, of a batch that can set the components' scales.

The points of a finite difference lie closer together.
"""

_TINY = float(np.finfo(float).tiny)


class Margins:
    """Divides each component by its usual size, which is fixed for the run at first need.

    That size joins its median and its spread. A component that is far from failing is then about
    one as a rule, whether it is straight or curved, and one that often fails has unit spread.
    """

    def __init__(self, rule: Rule) -> None:
        self._rule = rule
        self.layout: ComponentLayout | None = None
        self.scales: Values | None = None

    @property
    def system(self) -> System | None:
        return None if self.layout is None else self._rule.system(self.layout)

    def table(self, outcome: Outcome) -> Points | None:
        """Return an outcome's components in this run's order, or None if none are known yet."""
        self.layout = self.layout or outcome.layout
        if self.layout is None:
            return None
        if outcome.components is None or outcome.layout is None:
            table = np.empty((len(outcome.values), len(self.layout.names)))
        else:
            table = self.layout.arranged(outcome.components, outcome.layout)
        invalid = outcome.invalid_rows
        table[invalid] = outcome.values[invalid, None]
        return table

    def learn(self, table: Points, points: Points | None = None) -> None:
        """Fix the scales by this sample, unless its `points` are too few or too close."""
        if self.scales is not None:
            return
        if points is not None and (len(points) < PILOT or points.std(axis=0).mean() < _LEAST_WIDTH):
            return
        finite = np.isfinite(table)
        ordered = np.sort(np.where(finite, table, np.inf), axis=0)
        rows = np.round(np.outer([0.16, 0.5, 0.84], (finite.sum(axis=0) - 1).clip(min=0)))
        low, median, high = np.nan_to_num(
            np.take_along_axis(ordered, rows.astype(int), axis=0), posinf=0.0
        )
        usual = np.hypot(median, high / 2 - low / 2)
        largest = np.abs(np.where(finite, table, 0)).max(axis=0)
        self.scales = np.where(usual > 0, usual, np.where(largest > 0, largest, 1.0))

    def margin(self, table: Points) -> Values:
        """Return the system's g for each row of components. Scaling never changes a sign."""
        system = self.system or System(table.shape[1], least=1)
        with np.errstate(over="ignore"):
            scaled = table / (1.0 if self.scales is None else self.scales)
        scaled[(scaled == 0) & (table > 0)] = _TINY
        return system.margin(scaled)


def pilot_points(dimension: int) -> Points:
    """Return `PILOT` points that are spread like a standard normal sample.

    They are fixed, so that they take no random numbers from the scheme's generator.
    """
    from scipy import special

    order = np.argsort(np.sin(np.outer(np.arange(PILOT) + 1.0, np.arange(dimension) + 2.0) ** 2), 0)
    points: Points = special.ndtri((order + 0.5) / PILOT)
    return points
