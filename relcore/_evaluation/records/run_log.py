"""What a run has spent on the model, and what it has seen."""

from __future__ import annotations

import attrs
import numpy as np

from relcore._base.arrays import Points, Values
from relcore._evaluation.margins import Margins
from relcore._evaluation.records.failed_components import FailedComponents
from relcore._evaluation.records.invalid import InvalidValues
from relcore._evaluation.records.meter import Meter
from relcore._evaluation.records.plotted_points import PlottedPoints


@attrs.define(eq=False)
class RunLog:
    meter: Meter
    invalid: InvalidValues
    margins: Margins | None
    """The scales of a system's components; None if the problem is no system."""

    patterns: FailedComponents
    trace: PlottedPoints = attrs.field(factory=PlottedPoints)
    gradient_evaluations: int = 0
    saw_failure: bool = False
    zeros: int = 0
    """The number of values of g that were exactly zero."""

    def note(self, physical: Points, values: Values) -> None:
        self.zeros += len(values) - int(np.count_nonzero(values))
        if not self.saw_failure:
            self.saw_failure = bool(np.count_nonzero(values <= 0))
        if physical.shape[1] == 2:
            self.trace.add(physical, values)
