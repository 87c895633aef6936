"""Where a run stands within a curve, a quantile or a design."""

from __future__ import annotations

from typing import Literal

import attrs

from relcore._base.arrays import Values

Purpose = Literal["answer", "steer", "guess"]


@attrs.frozen(eq=False)
class Place:
    """Where one run stands within a curve, a quantile or a design.

    A scheme with a method `start_at` is given one for each run of such a question.

    Attributes:
        values: The parameters, each with its range mapped to −1 … 1. A quantile has none.
        offset: What has been subtracted from g. Only a quantile's runs differ in it.
        purpose: What the run is for. An "answer" must be a whole, fresh estimate. The others only
            choose the next values. A run to "steer" gives a rough estimate, and should learn from a
            few evaluations. A "guess" serves for a slope, and should make none, or hardly any.
    """

    values: Values
    offset: float
    purpose: Purpose
