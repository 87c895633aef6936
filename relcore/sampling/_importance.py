"""Importance sampling: from weighted failures to an estimate with its diagnosis."""

from __future__ import annotations

import math
from collections.abc import Sequence

import attrs
import numpy as np

from relcore._base.arrays import Values
from relcore._contract.reports import Estimate
from relcore._contract.run import Run
from relcore._contract.weighted import MOST_FAILURE_NUMBERS, WeightedSample, log_sum
from relcore.protocols import Distribution
from relcore.sampling._diagnosis import reach_warnings, weight_warnings
from relcore.sampling._gaussian import StandardNormal

_BATCH_NUMBERS = 2**19


def importance_estimate(failures: WeightedSample, draws: int) -> Estimate:
    """Make the importance-sampling estimate from weights that you computed.

    Args:
        failures: The points that failed. Their log-weights are log φ − log q, where φ is the
            standard normal density and q the density that they came from.
        draws: The number of independent points that were drawn, failed or not.

    Returns:
        An `Estimate`, which carries a warning if the weights have degenerated or have a heavy tail.
    """
    return _estimate(failures.log_weights, draws, failures)


def _estimate(log_weights: Values, draws: int, failures: WeightedSample | None) -> Estimate:
    log_total = log_sum(log_weights)
    probability = math.exp(log_total - math.log(draws))
    if probability == 0:
        return Estimate(0.0, math.inf)
    weights = np.exp(log_weights - log_total)
    squares = float(weights @ weights)
    return Estimate(
        probability,
        math.sqrt(max(draws * squares - 1, 0) / (draws - 1)) if draws > 1 else math.inf,
        failures=failures,
        degrees_of_freedom=max(1 / squares - 1, 1),
        warnings=weight_warnings(weights),
    )


@attrs.frozen(eq=False)
class Tally:
    """A growing importance sample from one density, of which only the failures are kept.

    A tally is immutable, so `draw`, `add` and `refine` each return a new one.

    Attributes:
        density: The `Distribution` to draw from. With None the points come from the inputs' own,
            which is plain Monte Carlo, and memory does not grow with the number of draws.
        draws: The number of points so far.
    """

    density: Distribution | None = None
    draws: int = 0
    _failed: int = 0
    _log_weights: tuple[Values, ...] = ()
    _failures: tuple[WeightedSample, ...] = ()

    def draw(self, n: int, run: Run) -> Tally:
        """Draw and evaluate more points.

        Args:
            n: The number of points. Fewer are drawn if the budget has fewer left.
            run: The `Run` that the scheme was given.

        Returns:
            The tally with those points added.
        """
        return self._draw([n], run)

    def _draw(self, blocks: Sequence[int], run: Run) -> Tally:
        """Draw the blocks one by one, and evaluate them together as far as memory allows."""
        prior = StandardNormal(run.dimension)
        most = max(_BATCH_NUMBERS // run.dimension, 1)
        sizes = [min(most, block - start) for block in blocks for start in range(0, block, most)]
        tally, pending, left = self, [], run.affordable(sum(blocks))
        for number, size in enumerate(sizes, start=1):
            pending.append((self.density or prior).sample(size, run.rng)[:left])
            left -= len(pending[-1])
            if not left or sum(map(len, pending)) + sizes[number] > most:
                drawn, pending = np.concatenate(pending), []
                points = drawn[run.limit_state(drawn) <= 0]
                log_weights = np.zeros(len(points))
                if self.density is not None and len(points):
                    log_weights = prior.logpdf(points) - self.density.logpdf(points)
                tally = tally.add(WeightedSample(points, log_weights), len(drawn))
            if not left:
                break
        return tally

    def add(self, failures: WeightedSample, draws: int) -> Tally:
        """Count points of the same density that were evaluated elsewhere.

        Args:
            failures: Those that failed, with their log-weights log φ − log q.
            draws: The number of points, failed or not.

        Returns:
            The tally with those points added.
        """
        room = MOST_FAILURE_NUMBERS - sum(kept.points.size for kept in self._failures)
        kept = failures[np.arange(min(len(failures), max(room // failures.points.shape[1], 0)))]
        weights = () if self.density is None else (failures.log_weights,)
        return Tally(
            self.density,
            self.draws + draws,
            self._failed + len(failures),
            (*self._log_weights, *weights),
            (*self._failures, kept) if kept else self._failures,
        )

    def estimate(self) -> Estimate:
        """Return the `Estimate` from all draws so far, with any warnings about its weights."""
        failures = WeightedSample.concatenate(self._failures) if self._failures else None
        if self.density is None:
            return Estimate.from_counts(self._failed, self.draws, failures)
        estimate = _estimate(np.concatenate(self._log_weights), self.draws, failures)
        if estimate.warnings or not estimate.failures:
            return estimate
        log_total = math.log(estimate.probability * self.draws)
        return attrs.evolve(
            estimate, warnings=reach_warnings(estimate.failures, self.density, log_total)
        )

    def refine(self, run: Run) -> Tally:
        """Draw as many more points as the run's `target_cov` seems to need.

        That is from a twentieth of the draws so far, up to about as many again.

        Args:
            run: The `Run` that the scheme was given.

        Returns:
            The tally with those points added.
        """
        excess = (self.estimate().cov / run.target_cov) ** 2 - 1 if run.target_cov else 1.0
        # The blocks do not depend on the target, so a tighter one finds them in the journal.
        blocks = [self.draws // 20 + 1]
        while sum(blocks) < self.draws * min(excess, 1.0):
            blocks.append((self.draws + sum(blocks)) // 20 + 1)
        return self._draw(blocks, run)
