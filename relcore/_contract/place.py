"""Where a run stands within a curve, a quantile or a design."""

from __future__ import annotations

from typing import Literal

import attrs

from relcore._base.arrays import Values

Purpose = Literal["answer", "steer", "guess"]


@attrs.frozen(eq=False)
class Place:
    """A scheme with a method `start_at` gets one for each run of a question."""

    values: Values
    """The parameters, each with its range mapped to −1 … 1. A quantile has none."""

    offset: float
    """What has been subtracted from g. Only a quantile's runs differ in it."""

    purpose: Purpose
    """An "answer" must be a whole, fresh estimate. The others only choose the next values: a run to
    "steer" should learn from a few evaluations, and a "guess" should make none, or hardly any.
    """
