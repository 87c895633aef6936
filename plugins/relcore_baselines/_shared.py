"""Design points, and the estimate from exact probabilities along lines."""

from __future__ import annotations

from collections.abc import Callable

import attrs
import numpy as np

from relcore import Estimate, Run, WeightedSample
from relcore.protocols import Points, Values
from relcore.sampling import (
    Crossings,
    Surface,
    SurfacePoints,
    closest_failures,
    importance_estimate,
)

_TOLERANCE, _ITERATIONS = 0.03, 25
_MOST_KEPT_NUMBERS = 200_000
NO_DESIGN_POINT = "The search found no design point. g may have steps, noise or a corner."


def design_points(starts: Points, run: Run) -> SurfacePoints:
    """Those of the searches that arrive, the closest first."""
    surface = Surface(run)
    ends = closest_failures(
        surface, SurfacePoints.at(surface, starts), tolerance=_TOLERANCE, iterations=_ITERATIONS
    )
    # A rough one does, since it only guides the sampling.
    ends = ends[np.flatnonzero((np.abs(ends.gaps) < 0.1) & (ends.misalignment < 0.5))]
    return ends[np.argsort(ends.radii)]


@attrs.frozen(eq=False)
class LineSample:
    """Each line's probability, and for the first lines a point that is drawn given failure."""

    probabilities: Values = attrs.field(factory=lambda: np.empty(0))
    failures: tuple[WeightedSample, ...] = ()

    def next_batch(self, least: int, each: int, run: Run) -> int:
        """As many lines as the budget has room for, at about `each` evaluations."""
        wanted = max(least, len(self.probabilities) // 4)
        return max(run.affordable(wanted * each) // each, 1)

    def plus(
        self,
        found: Crossings,
        starts: Points,
        directions: Points,
        law: tuple[Callable[[Values], Values], Callable[[Values], Values]],
        run: Run,
    ) -> LineSample:
        """`law` is the tail probability of the distance along a line, and its inverse."""
        chances, failures = found.probabilities(law[0]), self.failures
        rows = np.flatnonzero(chances > 0)
        if len(rows) and sum(x.points.size for x in failures) < _MOST_KEPT_NUMBERS:
            tails = _failing_tails(found, law[0], chances * (1 - run.rng.random(len(chances))))
            points = (starts + law[1](tails.clip(1e-300, 1 - 1e-16))[:, None] * directions)[rows]
            failures += (WeightedSample(points, np.log(chances[rows])),)
        return LineSample(np.append(self.probabilities, chances), failures)

    def estimate(self) -> Estimate:
        logs = np.log(self.probabilities[self.probabilities > 0])
        weights = WeightedSample(np.empty((len(logs), 0)), logs)
        estimate = importance_estimate(weights, len(self.probabilities))
        failures = WeightedSample.concatenate(self.failures) if self.failures else None
        # The roots have a tolerance, so even a plane is not exact.
        return attrs.evolve(estimate, cov=float(np.hypot(estimate.cov, 1e-3)), failures=failures)


def _failing_tails(found: Crossings, tail: Callable[[Values], Values], beyond: Values) -> Values:
    """For each line, the tail probability at which so much of its failure lies further out."""
    tails, order = tail(found.distances), np.arange(len(found.lines))[::-1]
    ranks = np.searchsorted(found.lines, found.lines, "right") - np.arange(len(order)) - 1
    reached, tails_found = np.zeros(len(beyond)), beyond.copy()
    for rank in range(ranks.max(initial=-1) + 1):  # From the far end, skipping each safe stretch.
        rows = order[ranks[order] == rank]
        lines = found.lines[rows]
        skipped = ~found.entering[rows] & (tails_found[lines] > reached[lines])
        tails_found[lines] += skipped * (tails[rows] - reached[lines])
        reached[lines] = tails[rows]
    return tails_found
