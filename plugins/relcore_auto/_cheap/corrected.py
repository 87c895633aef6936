"""The corrected cheap model, as a limit state and a `Run` that the loop can work on."""

from __future__ import annotations

from typing import Any

import attrs
import numpy as np

from relcore import Place, Run
from relcore.protocols import Points, Values
from relcore_auto._cheap.correction import Correction, Pairs, as_runs
from relcore_auto._shared.elsewhere import Elsewhere
from relcore_auto._shared.route import Unsuited
from relcore_auto._shared.runs import Runs

# In a round that an estimate rests on, this share of the cheap runs, plus two, may be invalid.
_MOST_INVALID = 0.1


def raw(door: Any, points: Points) -> Points:
    """Evaluate a cheap model without correction, and return a column for each component."""
    return np.asarray(door.components(points) if door.has_components() else door(points)[:, None])


@attrs.frozen(eq=False)
class Corrected:
    """The corrected cheap model. Where it is invalid and an estimate needs a value, g is run."""

    _fine: Run
    _door: Any
    _correction: Correction
    _place: Place
    _end: float
    """The count of cheap evaluations at which their share of the budget is spent."""

    def __getattr__(self, name: str) -> Any:
        return getattr(self._door, name)

    def at(self, points: Points, *, probe: bool = True) -> Runs:
        joint, offset = Elsewhere(self._place.values).joint(points), self._place.offset
        table = self._correction(joint, raw(self._door, points) + offset) - offset
        if not probe and (invalid := np.isnan(table).any(axis=1)).any():
            if invalid.sum() > 2 + _MOST_INVALID * len(points):
                raise Unsuited("Too many of its runs were invalid.")
            table[invalid] = Runs.at(points[invalid], self._fine, probe=False).table
        return as_runs(points, table, self._fine)

    def pairs(self, fine: Runs, own: Runs) -> Pairs:
        """Pair true runs with cheap runs at the same points, whose correction is undone."""
        joint, offset = Elsewhere(self._place.values).joint(own.points), self._place.offset
        return Pairs.of(
            fine, self._correction.undone(joint, own.table + offset) - offset, self._place
        )

    @property
    def remaining(self) -> float:
        return max(min(self._end - self._door.evaluations, self._door.remaining), 0)

    @property
    def system(self) -> Any:
        return self._fine.limit_state.system

    def margin(self, components: Points) -> Values:
        return self._fine.limit_state.margin(components)

    def __call__(self, points: Points) -> Values:
        return self.at(points, probe=False).margins

    def probe(self, points: Points) -> Values:
        return self.at(points).margins

    def components(self, points: Points, *, probe: bool = False) -> Points:
        return self.at(points, probe=probe).table

    def gradient(self, point: Points, value: Values) -> Points:
        step = self._door.difference_step
        return np.asarray((self.probe(point + step * np.eye(point.size)) - value)[None] / step)


@attrs.frozen(eq=False)
class CheapRun:
    """Stands in for a `Run` while the loop works on the cheap model.

    Its rounds may have any size, and it drops warnings, since they would not be about g.
    """

    _fine: Run
    limit_state: Corrected
    target_cov: float | None

    def __getattr__(self, name: str) -> Any:
        return getattr(self._fine, name)

    @property
    def allowance(self) -> float:
        return self.limit_state.remaining

    def whole_waves(self, n: int) -> int:
        return int(max(min(n, self.allowance), 1))

    def stored_evaluations(self) -> tuple[Points, Values]:
        return np.empty((0, self._fine.dimension)), np.empty(0)

    def warn(self, sentence: str) -> None:
        pass
