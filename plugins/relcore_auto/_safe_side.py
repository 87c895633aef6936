"""Nearly certain failure: the routes estimate the small probability of no failure instead."""

from __future__ import annotations

import math
from typing import Any

import attrs
import numpy as np
import scipy

from relcore import Estimate, Progress, Run, WeightedSample
from relcore.protocols import Points, Values
from relcore_auto._shared.route import Route, Step

_MOST_FRUITLESS = 3000  # After this many runs without a safe point, plain Monte Carlo takes over.


def turned(values: Values) -> Values:
    """Return −g, but with zero made positive: g = 0 is failure, and must not count as safe."""
    return np.where(values == 0, np.finfo(float).tiny, -values)


class _Turned:
    """The limit state −g. A system is presented as its one margin, without components."""

    def __init__(self, door: Any) -> None:
        self._door, self.saw_safety = door, False

    def __getattr__(self, name: str) -> Any:
        return getattr(self._door, name)

    def _seen(self, values: Values) -> Values:
        self.saw_safety |= bool((values > 0).any())
        return turned(values)

    def __call__(self, points: Points) -> Values:
        return self._seen(self._door(points))

    def probe(self, points: Points, **options: bool) -> Values:
        return self._seen(self._door.probe(points, **options))

    def gradient(self, points: Points, values: Values | None = None) -> Points:
        return -np.asarray(self._door.gradient(points, None if values is None else -values))

    def has_components(self) -> bool:
        return False


@attrs.frozen(eq=False)
class SafeSide:
    """A route that runs `inner` on −g, and reports the complement of its estimate."""

    inner: Route
    failures: WeightedSample
    """The failures among the first Monte Carlo draws, which serve as the failure sample."""

    fallback: Route
    saw_safety: bool = False

    def step(self, run: Run) -> Step:
        door: Any = _Turned(run.limit_state)
        inner, progress = self.inner.step(attrs.evolve(run, limit_state=door))
        saw_safety, safe = self.saw_safety or door.saw_safety, progress.estimate
        costly = door.evaluations > _MOST_FRUITLESS or "expected_evaluations" in progress.figures
        if progress.stalled or (costly and not saw_safety):
            return self.fallback, Progress()
        later = attrs.evolve(self, inner=inner, saw_safety=saw_safety)
        if safe is None or not 0 < safe.probability < 1:
            return later, Progress()
        estimate = Estimate(
            1 - safe.probability,
            safe.cov * safe.probability / (1 - safe.probability),
            failures=self.failures,
            degrees_of_freedom=safe.degrees_of_freedom,
            warnings=safe.warnings,
            route=f"{safe.route}, on the safe side",
            beta=float(scipy.special.ndtri(safe.probability)),
        )
        # The target is for the safe side's probability, which is what β depends on.
        precise = safe.cov <= (run.target_cov or math.inf) or not progress.can_refine
        return later, Progress(estimate, done=progress.done and precise)
