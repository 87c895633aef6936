"""What the method's runs say about β, and about its slope."""

from __future__ import annotations

import math
from collections.abc import Callable

import attrs
import numpy as np
import scipy

from relcore._contract.place import Purpose
from relcore._results.result import Result

EXACT = 1e-4
"""How near an approximation's β must come to its target."""

# In standard errors: how far a run's β may miss its target. This is wide because the run that chose
# its position had an error of the same size.
_AGREEMENT = 3.5
_CLEAR = 8  # In standard errors: the least difference of β from which a slope is taken.
_LARGEST_CHANGE = 1.5  # In β: the largest such difference.
_SIGNIFICANT = 2.5  # In standard errors: a smaller slope or curvature is put down to chance.
_STEP = 0.06  # In positions: the first step of a finite difference of β.
_EXACT_STEP = 2e-3  # In positions: the same for a method without sampling error.
_TRIALS = 5  # The most step lengths that are tried.


@attrs.frozen(eq=False)
class Reading:
    """One run's result, read as a reliability index with a standard error."""

    result: Result
    purpose: Purpose

    @property
    def beta(self) -> float:
        """The run's β: +inf if no point failed, −inf if all did, and NaN if it shows nothing."""
        result = self.result
        if math.isnan(result.cov) or 0 < result.probability < 1:
            return result.beta
        if result.probability or result.status != "stalled":
            return -math.inf if result.probability else math.inf
        return math.inf if result.interval()[1] < 1 else math.nan

    @property
    def error(self) -> float:
        """The standard error of β; infinite with no estimate, and zero for an approximation."""
        result = self.result
        if math.isnan(result.cov):
            return 0.0
        if not (0 < result.probability < 1 and math.isfinite(result.cov)):
            return math.inf
        low, high = -scipy.special.ndtri(np.array(result.interval()[::-1]).clip(1e-300, 1 - 1e-16))
        return float(high - low) / (2 * 1.96)

    @property
    def slack(self) -> float:
        """By how much β may miss its target by chance."""
        return max(_AGREEMENT * self.error, EXACT) if math.isfinite(self.error) else 0.0


@attrs.frozen
class Parabola:
    """The change of β along one parameter."""

    slope: float
    curvature: float
    step: float
    """The step, in positions, of the finite differences that gave it."""

    is_flat: bool = False
    """Chance alone could have made the slope."""

    @classmethod
    def at(
        cls, read: Callable[[float], Reading], centre: float, bound: float, step: float | None
    ) -> Parabola:
        """Fit a parabola to readings at `centre` and a step to either side, within ± `bound`.

        The step is adjusted until β changes by clearly more than its error, but not by so much that
        the slope is no longer local.
        """
        middle = read(centre)
        step, found = step or (_STEP if middle.error else _EXACT_STEP), cls(0.0, 0.0, _STEP)
        shortest, longest = 0.0, math.inf
        for _ in range(_TRIALS * math.isfinite(middle.beta)):
            step = min(step, bound)
            ends = np.clip(centre + np.array([-step, step]), -bound, bound) - centre
            offsets = [x for x in ends.tolist() if abs(x) > step / 4]
            changes = np.array([read(centre + x).beta - middle.beta for x in offsets])
            size = (
                float(np.where(np.isnan(changes), np.inf, np.abs(changes)).sum()) * 2 / len(changes)
            )
            if size < math.inf:
                terms = np.column_stack([offsets, np.square(offsets) / 2])[:, : len(offsets)]
                slope, curvature = np.append(np.linalg.solve(terms, changes), 0)[:2].tolist()
                noise = _SIGNIFICANT * min(middle.error, 0.06)
                is_bent = abs(curvature) * step**2 > noise * 6**0.5
                is_flat = step == bound and size < noise * 2**0.5
                found = cls(slope, curvature * is_bent, step, is_flat)
            least = max(_CLEAR * 2**0.5 * min(middle.error, 0.06), 1e-9)
            if least <= size <= _LARGEST_CHANGE or (size < least and step == bound):
                break
            shortest, longest = (step, longest) if size < least else (shortest, step)
            factor = np.clip(max(2 * least, 0.02) / max(size, 1e-12), 0.2, 6)
            is_bracketed = shortest and longest < math.inf
            step = math.sqrt(shortest * longest) if is_bracketed else step * float(factor)
        return found
