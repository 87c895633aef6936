"""The few extra evaluations that checks of the model need."""

from __future__ import annotations

import attrs

from relcore._base.arrays import Points, Values
from relcore._evaluation.dispatcher import Dispatcher
from relcore._evaluation.records.meter import Meter
from relcore._inputs.joint import Inputs
from relcore._models.outcome import Outcome
from relcore._models.python.function import UserFunction


class Unaffordable(Exception):
    """The budget has no room for a check. That ends the check, and not the run."""


@attrs.frozen
class Trials:
    """Makes the checks' evaluations, which are counted and journalled like any others."""

    _model: UserFunction
    _inputs: Inputs
    _meter: Meter
    _dispatcher: Dispatcher

    def run(self, points: Points) -> Outcome:
        """Evaluate these points of standard space in one call."""
        if len(points) > self._meter.remaining:
            raise Unaffordable
        self._meter.spend(len(points))
        return self._dispatcher.trial(self._model, self._inputs.to_physical(points))

    def describe(self, point: Values) -> str:
        return self._inputs.describe(self._inputs.to_physical(point[None])[0])
