"""The components' gradients, by the differences that a model's digits allow."""

from __future__ import annotations

import attrs
import numpy as np

from relcore import Run
from relcore.protocols import Points, Values
from relcore_auto._shared.route import Unsuited
from relcore_auto._shared.runs import Runs

_NUDGE = 1e-6  # In each input. A smooth component changes by about this part of its spread.
_NOISY = 1000  # Times that change, which no slope near the origin explains.
_VARIED = 0.3  # A component with this share of distinct values is no plateau.
_COARSE_STEP = 0.5  # Three digits then give a direction well enough.


@attrs.frozen
class Differences:
    coarse: bool
    """The model prints too few digits for the problem's own step."""

    @classmethod
    def suited_to(cls, first: Runs, plain: Runs, run: Run) -> Differences:
        """By two nudges, since one may happen to cross a step of the last digit."""
        nudged = first.points + _NUDGE * run.rng.standard_normal((2, run.dimension))
        ordered = np.sort(np.nan_to_num(plain.table, posinf=0, neginf=0), axis=0)
        varied = (np.diff(ordered, axis=0) > 0).mean(axis=0) > _VARIED
        with np.errstate(invalid="ignore"):
            changes = np.abs(Runs.at(nudged, run).table - first.table).min(axis=0)[varied]
        if (changes > _NOISY * _NUDGE * np.ptp(ordered, axis=0)[varied]).any():
            raise Unsuited
        return cls(bool(2 * np.count_nonzero(changes == 0) > len(changes)))

    def __call__(self, point: Values, values: Values, run: Run) -> Points:
        if not self.coarse:
            return run.limit_state.jacobian(point, values)
        moved = Runs.at(point + _COARSE_STEP * np.eye(run.dimension), run)
        with np.errstate(invalid="ignore"):
            gradients: Points = (moved.table - values).T / _COARSE_STEP
        return gradients
