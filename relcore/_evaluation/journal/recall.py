"""Finding a stored evaluation again by its physical point."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from relcore._base.arrays import Indices, Points, Values
from relcore._models.outcome import Outcome, Status

# In deviations of an input: how far a point may lie from a stored one. That is wide enough for
# another BLAS's last bits, and far below any step of a method.
_TOLERANCE = 1e-9
_ROUNDING = 8 * float(np.finfo(float).eps)


class Recall:
    """Looks up stored evaluations by their points, which are sorted by a projection on one axis.

    Each stored evaluation answers once, the oldest first, as retries and noisy models need.
    `scales` holds the inputs' medians and spreads.
    """

    def __init__(
        self, points: Points, outcome: Outcome, usable: Indices, scales: tuple[Values, Values]
    ) -> None:
        self.points, self.outcome = np.nan_to_num(points), outcome
        self._medians, self._spreads = scales[0], np.where(scales[1] > 0, scales[1], 1.0)
        self._axis = 1 + np.sin(np.arange(points.shape[1]) + 1.0) / 2
        self._reach = (
            2 * _TOLERANCE + _ROUNDING * np.abs(self._medians) / self._spreads
        ) @ self._axis
        projections = self._projection(self.points)[usable]
        order = np.argsort(projections, kind="stable")
        self._order, self._projections = usable[order], projections[order]
        self._spent = np.zeros(len(points), dtype=bool)
        self._skipped: dict[int, int] = {}

    def _projection(self, points: Points) -> Values:
        with np.errstate(over="ignore"):
            scaled = np.nan_to_num((points - self._medians) / self._spreads)
        projections: Values = np.arcsinh(scaled) @ self._axis
        return projections

    def _tolerances(self, points: Points) -> Points:
        """Return how far each coordinate may lie from a stored one.

        A value far below its input's spread may lie next to a bound, so its tolerance is relative.
        """
        usual = self._spreads + np.abs(points - self._medians)
        sizes = np.abs(points)
        return np.asarray(_TOLERANCE * np.minimum(usual, 1e4 * sizes + 1e-300) + _ROUNDING * sizes)

    def take(self, wanted: Points) -> Indices:
        """Return the stored row that answers each point, or −1, and mark those rows as used."""
        wanted = np.nan_to_num(wanted)
        projections, tolerances = self._projection(wanted), self._tolerances(wanted)
        starts, ends = np.searchsorted(
            self._projections, [projections - self._reach, projections + self._reach]
        )
        entries = np.full(len(wanted), -1)
        for row in np.flatnonzero(ends > starts).tolist():
            # Discrete inputs give long runs of one point, which are used up from the front.
            first, end = self._skipped.get(int(starts[row]), starts[row]), ends[row]
            while first < end and self._spent[self._order[first]]:
                first = self._skipped[int(starts[row])] = first + 1
            if first == end:
                continue
            entry = self._order[first]
            if not (self.points[entry] == wanted[row]).all():
                near = np.sort(self._order[first:end])
                near = near[~self._spent[near]]
                errors = (np.abs(self.points[near] - wanted[row]) / tolerances[row]).max(axis=1)
                if not errors.min() <= 1:
                    continue
                entry = near[errors.argmin()]
            entries[row], self._spent[entry] = entry, True
        return entries


def usable_rows(points: Points, outcome: Outcome, retries: int, *, reruns: bool) -> Indices:
    """Return the stored rows that may answer a replay. With `reruns`, only valid ones may.

    If a point was given up as invalid but later had a value, its invalid rows are left out.
    """
    valid, invalid = outcome.rows_with(Status.VALID), outcome.invalid_rows
    if reruns or not len(invalid):
        return valid
    attempts: dict[bytes, list[int]] = defaultdict(list)
    for row in invalid.tolist():
        attempts[points[row].tobytes()].append(row)
    usable = outcome.statuses != Status.NOT_RUN
    for row in valid[np.isin(points[valid, 0], points[invalid, 0])].tolist():
        before = [x for x in attempts.pop(points[row].tobytes(), []) if x < row]
        statuses = outcome.statuses[before].tolist()
        if Status.NAN in statuses or statuses.count(Status.CRASHED) > retries:
            usable[before] = False
    return np.flatnonzero(usable)
