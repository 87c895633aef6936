"""Whether each value of a vectorised function depends on its own point alone."""

from __future__ import annotations

import contextlib
import functools

import numpy as np

from relcore._base.arrays import Indices, Points, Values
from relcore._base.errors import InputError, Outage, WrongModel
from relcore._evaluation.checks.comparison import compare, explains, gaps, most_changed
from relcore._evaluation.checks.trials import Trials, Unaffordable
from relcore._models.outcome import Outcome, Status

# The difference allowed, as a share of g's spread. A solver that shares its time steps among a
# batch stays below this.
_TOLERANCE = 0.01
# In standard space. The points of a finite difference lie closer together than this, and tell
# nothing of g's spread.
_NARROW = 0.1
_SAMPLE = 50  # The fewest points in a batch that counts as a sample.
_WIDE = 0.5  # In standard space: the deviation, averaged over the inputs, that a sample exceeds.
_PAIR = [1, 0]  # The two rows that are evaluated again together, in reversed order.
_MEND = (
    "Look for a mean, sum, maximum or norm without its axis, as np.mean([a, b]) for "
    "np.mean([a, b], axis=0), and for values that come back sorted. If the function handles one "
    "point at a time, pass vectorized=False."
)


class _Crashed(Exception):
    """The function cannot take the check's small batches."""


class RowCheck:
    """Evaluates three points of the first batch again, and one of the first that has a failure.

    A batch of finite differences shows less than a sample does, so the check begins anew at the
    first sample. With `waits`, the check saves rounds of evaluations: its points are `due` to join
    the next batch, and only a value that has changed costs rounds of its own.
    """

    def __init__(self, trials: Trials, waits: bool) -> None:
        self._trials, self._waits = trials, waits
        self.due: Points = np.empty((0, 0))
        self._batch: tuple[Points, Points, list[int]] = (self.due, self.due, [])
        """The points and the values of the batch in question, and the rows that are due."""

        self._begun = self._ended = self._sampled = False
        self._column: int | slice = slice(None)
        """The component of a system that the check follows."""

        self.warning: str | None = None

    def review(self, points: Points, outcome: Outcome) -> None:
        """Look at a finished batch, and choose points of it to evaluate again if it is time."""
        if len(points) >= _SAMPLE and not self._sampled and _deviation(points[:_SAMPLE]) > _WIDE:
            self._sampled, self._begun, self._ended = True, False, False
        if self._ended or len(points) < 2 or len(self.due):
            return
        failed = bool(np.count_nonzero(outcome.values <= 0))
        if self._begun and not failed:
            return
        rows = np.flatnonzero(outcome.statuses <= Status.NAN)
        if len(rows) >= 2 and np.count_nonzero(points[1:] != points[:-1]):
            self._ended, points, values = failed, points.take(rows, axis=0), outcome.values[rows]
            # Sorting the points of a difference moves one of them to either end.
            first = (
                len(points) - 1
                if _is_narrow(points)
                else np.where(values == values, values, 0).argmin()
            )
            chosen, self._begun = [int(first), *_PAIR * (not self._begun)], True
            self.due, self._batch = (
                points[chosen],
                (points, outcome.table.take(rows, axis=0), chosen),
            )
            if not self._waits:
                self.finish()

    def finish(self) -> None:
        """Evaluate the points that are due, the first alone and any others together.

        Both ways are needed, since the batch itself may have been evaluated one point at a time for
        a journal or for workers.
        """
        due, self.due, self._column = self.due, self.due[:0], slice(None)
        with contextlib.suppress(Unaffordable, _Crashed):
            if len(due):
                again = [self._alone(due[0]), *([self._together(due[1:])] if len(due) > 1 else [])]
                self._check(np.vstack(again))

    def compare(self, again: Outcome) -> None:
        """Check the new outcome at the points that were due against their first values."""
        self.due = self.due[:0]
        if len(again.rows_with(Status.VALID, Status.NAN)) == len(again.values):
            with contextlib.suppress(Unaffordable, _Crashed):
                self._check(again.table)

    def _check(self, again: Points) -> None:
        points, table, rows = self._batch
        if again.shape[1] != table.shape[1]:
            raise _Crashed
        if not np.count_nonzero(again != table[rows]):
            return
        is_narrow = _is_narrow(points)
        self._column = most_changed(again, table[rows], table)
        again, values = again[:, self._column], table[:, self._column]
        spread, apart = _spread(values), gaps(again, values[rows])
        if (apart <= _TOLERANCE * spread + 1e-12 * np.abs(np.nan_to_num(again))).all():
            return
        row = rows[int(apart.argmax())]
        earlier, self.warning = self.warning, _unsure(self._trials.describe(points[row]))
        partners = points[_PAIR]
        if is_narrow or row in _PAIR:
            partners = points[row] + np.sin(np.outer([1.0, 2.3], np.arange(points.shape[1]) + 1))
        trio = np.vstack([points[row], partners])
        if self._is_harmless(trio, values[row], apart.max(), 0.0 if is_narrow else spread):
            self.warning = earlier

    def _is_harmless(self, trio: Points, in_batch: float, gap: float, spread: float) -> bool:
        """Return whether noise or rounding accounts for the gap at the first of three points.

        Raise `WrongModel` if a value proves to depend on the other points in its batch.
        """
        first = self._alone(trio[0])
        if explains(gaps(self._alone(trio[0]), first), gap):
            self._ended = True
            return True
        alone = np.concatenate([first, *map(self._alone, trio[1:])])
        finite = alone[np.isfinite(alone)]
        tolerance = _TOLERANCE * (spread or float(np.ptp(finite) if len(finite) else 0.0))
        tolerance += 1e-9 * float(np.abs(finite).max(initial=0.0))
        for order in (np.arange(3), np.array([1, 2, 0])):
            together = self._in_order(trio, order, slice(None))
            if (apart := gaps(together, alone)).max() <= tolerance:
                continue
            row = int(apart.argmax())
            verdict = compare(
                alone[row],
                functools.partial(self._alone, trio[row]),
                functools.partial(self._in_order, trio, order, slice(row, row + 1)),
                tolerance,
            )
            if verdict == "differs":
                raise WrongModel(
                    f"The limit state's value at one point depends on the others in its batch. At "
                    f"{self._trials.describe(trio[row])} it gives {alone[row]:.6g} alone, and "
                    f"{together[row]:.6g} beside two other points. {_MEND}"
                )
            self._ended = True
            return True
        return bool(gaps(first, in_batch)[0] <= tolerance)

    def _in_order(self, points: Points, order: Indices, wanted: slice) -> Values:
        return self._together(points[order])[np.argsort(order)][wanted]

    def _alone(self, point: Values) -> Values:
        try:
            return self._together(point[None])
        except _Crashed:  # Code that squeezes its arrays fails on a single row.
            return self._together(np.array([point, point]))[:1]

    def _together(self, points: Points) -> Values:
        try:
            outcome = self._trials.run(points)
        except (Outage, WrongModel):
            raise
        except InputError:
            raise _Crashed from None
        if not outcome.valid and len(outcome.rows_with(Status.CRASHED, Status.BATCH_CRASHED)):
            raise _Crashed
        return outcome.table[:, self._column]


def _is_narrow(points: Points) -> bool:
    """Return whether all points lie close together. Two of them usually show that they do not."""
    return bool(np.abs(points[0] - points[-1]).max() < _NARROW > np.ptp(points, axis=0).max())


def _deviation(points: Points) -> float:
    """Return the points' standard deviation, averaged over the inputs."""
    offsets = points - np.full(len(points), 1 / len(points)) @ points
    return float(
        np.sqrt(np.einsum("ij,ij->j", offsets, offsets) / len(points)).sum() / points.shape[1]
    )


def _spread(values: Values) -> float:
    """Return the interquartile range of the finite values."""
    finite = np.sort(values[np.isfinite(values)])
    return float(finite[3 * len(finite) // 4] - finite[len(finite) // 4]) if len(finite) else 0.0


def _unsure(place: str) -> str:
    return (
        f"The limit state gave another value at {place} when it was run again in a smaller batch. "
        "That is harmless if the model is noisy. Otherwise its values depend on the other points "
        f"in a batch, and the estimate is wrong. {_MEND}"
    )
