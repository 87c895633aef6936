"""What a run has to show when the budget ends it early."""

from __future__ import annotations

import math
from typing import Any, cast

import attrs
import numpy as np
import scipy

from relcore._base.arrays import Points, Values
from relcore._contract.reports import Estimate, Progress
from relcore._contract.run import Door, Run
from relcore._evaluation.records.run_log import RunLog

FALLBACK = "the driver's fallback, since the method gave no estimate"
"""The `route` of an estimate that the driver made, rather than the method."""

_VAGUE = 0.3  # An estimate with a larger CoV may be too vague to replace an earlier one.
_FEW = 4
"""The degrees of freedom below which an estimate rests on a handful of points."""

_REMOTE = 1e-8  # The closest failure's estimate is dropped if it is below this share of the bound.
_UNFINISHED = (
    "The method had not finished, so this is a rough estimate from its steps so far. It may leave "
    "out failure regions, and its error bar may be too small."
)
_FROM_CLOSEST = (
    "The closest failure seen lies {:.3g} deviations from the inputs' medians. The estimate is "
    "only the probability beyond a plane at that distance, and may be far too low."
)
_FROM_LEVELS = (
    "The upper limit is the probability of the last level of g that the method reached. It does "
    "not hold for a failure region that the levels did not lead towards."
)


class Salvage:
    """Follows one run of a scheme, and keeps the best estimate and bound among its steps."""

    def __init__(self, run: Run, run_log: RunLog) -> None:
        self._run_log = run_log
        self._watched = _ClosestFailure(run.limit_state)
        self.run = attrs.evolve(run, limit_state=cast("Door", self._watched))
        """The run to give to the scheme."""

        self.estimate: Estimate | None = None
        self._finished = False
        self._level_bound = 1.0
        self._plain: Estimate | None = None

    def add(self, progress: Progress) -> None:
        if 0 < (bound := progress.figures.get("upper_bound", 1.0)) < self._level_bound:
            self._level_bound = bound
        if (new := progress.estimate) is None:
            return
        if (new.trials or 0) > ((self._plain and self._plain.trials) or 0):
            self._plain = new
        if _supersedes(new, self.estimate, done=progress.done):
            self.estimate, self._finished = new, progress.done
            self._watched.is_needed = not new.probability

    def best(self, estimate: Estimate | None) -> Estimate | None:
        """Return the best that can be reported, and add the warning that goes with it.

        That is `estimate` if it is above zero. Otherwise it is Φ(−distance) of the closest failure
        seen, or else an upper bound, or else None.
        """
        plain = self._plain or (estimate if estimate and estimate.trials else None)
        plain_bound = plain.interval(0.95)[1] if plain else 1.0
        bound = min(plain_bound, self._level_bound)
        if estimate is not None and estimate.probability:
            if self._finished or estimate.trials:
                return estimate
            self.run.warn(_UNFINISHED)
            return _up_to(estimate, bound) if estimate.degrees_of_freedom < _FEW else estimate
        guess = max(float(scipy.special.ndtr(-self._watched.closest)), 1e-300)
        # In many dimensions a drawn point is far from the origin, whatever the probability.
        if self._run_log.saw_failure and (bound == 1 or _REMOTE * bound < guess < bound):
            self.run.warn(_FROM_CLOSEST.format(self._watched.closest))
            return _up_to(Estimate(guess, 1.0 if bound < 1 else math.inf, route=FALLBACK), bound)
        if bound < min(plain_bound, 0.95):
            self.run.warn(_FROM_LEVELS)
            # As many draws as would give this limit, had none of them failed.
            return Estimate.from_counts(0, int(math.log(0.05) / math.log1p(-max(bound, 1e-15))))
        return plain


def _up_to(estimate: Estimate, bound: float) -> Estimate:
    """Lower the estimate's degrees of freedom so that its 95% interval reaches the bound.

    An estimate from a few points cannot tell its own error.
    """
    if not (bound < 1 and 0 < estimate.cov < math.inf):
        return estimate
    spread = math.sqrt(math.log1p(estimate.cov**2))
    quantile = math.log(bound / estimate.probability) / spread - spread / 2
    freedom = scipy.special.stdtridf(0.975, max(quantile, scipy.special.stdtrit(_FEW, 0.975)))
    return attrs.evolve(estimate, degrees_of_freedom=freedom)


def _supersedes(new: Estimate, old: Estimate | None, *, done: bool) -> bool:
    """Return whether a later estimate should replace an earlier one.

    It does, unless it is vague and agrees with a sharper earlier one. A final estimate above zero
    always does, as does one that reports a search, whose findings may be why it is vague.
    """
    if old is None or not old.probability:
        return bool(new.probability or new.trials)
    if ((done or new.search) and new.probability) or not new.cov > max(1.5 * old.cov, _VAGUE):
        return True
    low, high = new.interval(0.95)
    return not low <= old.probability <= high


class _ClosestFailure:
    """Wraps a door, and notes the distance from the origin to the closest failure."""

    def __init__(self, limit_state: Door) -> None:
        self._limit_state = limit_state
        self.closest = math.inf
        self.is_needed = True
        """True until the scheme has an estimate above zero."""

    def __getattr__(self, name: str) -> Any:
        return getattr(self._limit_state, name)

    def __call__(self, points: Points) -> Values:
        return self._noted(points, self._limit_state(points))

    def probe(self, points: Points, *, stand_in: bool = False) -> Values:
        return self._noted(points, self._limit_state.probe(points, stand_in=stand_in))

    def _noted(self, points: Points, values: Values) -> Values:
        if self.is_needed and len(rows := (values <= 0).nonzero()[0]):
            failed = np.take(points, rows, axis=0)
            squares = np.einsum("ij,ij->i", failed, failed)
            self.closest = min(self.closest, math.sqrt(squares.min()))
        return values
