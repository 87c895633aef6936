"""Markov kernels. Equations are those of Papaioannou, Papadimitriou and Straub."""

from __future__ import annotations

import math

import attrs
import numpy as np

from relcore import MCMCKernel, WeightedSample, options
from relcore.protocols import Points, Values

_BEST_ACCEPTANCE = 0.44


@attrs.frozen(kw_only=True)
class Conditional:
    """Conditional sampling: a correlated normal draw, which works in any dimension."""

    rho: float | None = options.number(None, above=-1, below=1)
    """The correlation between a point and its candidate. By default it adapts."""

    def calibrate(self, sample: WeightedSample, rng: np.random.Generator) -> MCMCKernel:
        return self

    def propose(self, points: Points, rng: np.random.Generator) -> tuple[Points, Values]:
        return _conditional_draw(points, 0.8 if self.rho is None else self.rho, rng)

    def adapt(self, acceptance: float) -> MCMCKernel:
        return _Steered(0.6).adapt(acceptance) if self.rho is None else self


@attrs.frozen
class _Steered:
    """Conditional sampling whose spread, √(1 − ρ²), follows the acceptance rate."""

    spread: float
    sweeps: int = 0

    def calibrate(self, sample: WeightedSample, rng: np.random.Generator) -> MCMCKernel:
        return _Steered(self.spread)

    def propose(self, points: Points, rng: np.random.Generator) -> tuple[Points, Values]:
        return _conditional_draw(points, math.sqrt(1 - self.spread**2), rng)

    def adapt(self, acceptance: float) -> MCMCKernel:
        # The steps shrink within a level, so that the chains settle on one kernel.
        change = math.exp((acceptance - _BEST_ACCEPTANCE) / math.sqrt(self.sweeps + 1))
        return _Steered(min(max(self.spread * change, 1e-6), 1.0), self.sweeps + 1)


def _conditional_draw(
    points: Points, rho: float, rng: np.random.Generator
) -> tuple[Points, Values]:
    """Eq. 18. It leaves the standard normal invariant, so its ratio is one (Eq. 19)."""
    candidates = rng.standard_normal(points.shape)
    candidates *= math.sqrt(1 - rho**2)
    candidates += rho * points
    return candidates, np.zeros(len(points))
