"""Whether a model repeats its values closely enough for a method that has no sampling error."""

from __future__ import annotations

import contextlib

import numpy as np

from relcore._base.arrays import Values
from relcore._evaluation.checks.comparison import gaps
from relcore._evaluation.checks.trials import Trials, Unaffordable

_REPEATS = 3  # Further evaluations that measure the noise, if the first two values differ.
_TOLERANCE = 0.02  # The noise allowed, as a share of the change in g that a gradient must resolve.


class RepeatCheck:
    """Evaluates the point of the first gradient again."""

    def __init__(self, trials: Trials) -> None:
        self._trials = trials
        self._due = True
        self.warning: str | None = None

    def review(self, point: Values, value: float | None, change: float) -> None:
        """On the first call, repeat the point, and set `warning` if its values vary too much.

        `value` is g there, if known. `change` is the change in g that the gradient rests on.
        """
        if not (self._due and np.isfinite(change)):
            return
        self._due = False
        values = [] if value is None else [value]
        with contextlib.suppress(Unaffordable):
            while len(values) < 2 or (len(set(values)) > 1 and len(values) <= _REPEATS + 1):
                if np.isnan(again := self._trials.run(point[None]).values[0]):
                    break
                values.append(again)
        if values and gaps(max(values), min(values)) > _TOLERANCE * change + 1e-13 * abs(values[0]):
            self.warning = (
                f"The model is not repeatable: at {self._trials.describe(point)} it gave values "
                f"from {min(values):.6g} to {max(values):.6g}, which drowns its gradient. Use a "
                "sampling method, or make the noise an input. If it is slight, raise "
                "difference_step."
            )
