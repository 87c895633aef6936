"""What an invalid value means, and how much of a run rests on such values."""

from __future__ import annotations

import math

import numpy as np

from relcore._base.arrays import Points
from relcore._base.errors import ModelError
from relcore._contract.reports import Estimate
from relcore._inputs.joint import Inputs
from relcore._models.outcome import Outcome, Status


class InvalidValues:
    """Applies the policy `on_invalid` to crashes and NaN values, and counts them."""

    def __init__(self, policy: str, inputs: Inputs) -> None:
        self.policy = policy
        self._inputs = inputs
        self._crashed: dict[bytes, bool] = {}
        self.count = 0
        self.first = ""
        """A description of the first invalid evaluation to which the policy gave a value."""

        self.first_crash = ""
        """A description of the first crash that a search passed over under the policy "raise"."""

    def resolve(self, points: Points, physical: Points, outcome: Outcome, *, fatal: bool) -> None:
        """Raise `ModelError` if `fatal`, and else put any value of the policy into `outcome`."""
        rows = outcome.invalid_rows
        fault = self.fault(physical, outcome, int(rows[0]))
        if fatal:
            raise ModelError(
                f"The limit state {fault}\nMend the model, or say what such a point means with "
                "on_invalid='fail' or on_invalid='safe'."
            ) from outcome.cause
        self.count += len(rows)
        if self.policy != "raise":
            self.first = self.first or fault.partition("\n")[0]
            outcome.values[rows] = -math.inf if self.policy == "fail" else math.inf
        elif len(crashed := outcome.rows_with(Status.CRASHED)) and not self.first_crash:
            self.first_crash = self.fault(physical, outcome, int(crashed[0])).partition("\n")[0]
        if self.policy == "fail":
            are_crashes = outcome.statuses[rows] != Status.NAN
            self._crashed.update(zip(keys_of(points[rows]), are_crashes.tolist(), strict=True))

    def share(self, estimate: Estimate, *, crashes_only: bool = False) -> float:
        """Return the share of the estimate that comes from invalid points counted as failures."""
        if not ((failures := estimate.failures) and self._crashed):
            return 0.0
        if estimate.invalid_share is not None:
            crashes = float(np.mean([*self._crashed.values()]))
            return estimate.invalid_share * (crashes if crashes_only else 1.0)
        found = [self._crashed.get(key) for key in keys_of(failures.points)]
        return float(failures.weights @ [bool(x) if crashes_only else x is not None for x in found])

    def fault(self, physical: Points, outcome: Outcome, row: int) -> str:
        """Return a line that says what went wrong at which point, and any details below it."""
        place = self._inputs.describe(physical[row])
        if undefined := self._inputs.fault(physical[row]):
            return f"cannot be run at {place}, since {undefined}."
        if outcome.statuses[row] == Status.BATCH_CRASHED:
            place = f"one of a batch of points that begins at {place}"
        headline, newline, details = outcome.fault(row).partition("\n")
        return f"{headline.removesuffix('.')} at {place}.{newline}{details}"


def keys_of(points: Points) -> list[bytes]:
    """Return a hashable key for each point.

    It is rounded, since a scheme may rebuild a point from its radius and direction.
    """
    return [point.tobytes() for point in np.round(points, 8) + 0.0]
