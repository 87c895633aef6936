"""Kernels that take local steps. Equations are those of Papaioannou, Papadimitriou and Straub."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import attrs
import numpy as np

from relcore import MCMCKernel, WeightedSample, options
from relcore.protocols import Points, Values
from relcore.sampling import StandardNormal


def _conditional(points: Points, rho: float, rng: np.random.Generator) -> tuple[Points, Values]:
    """Eq. 18. It leaves the standard normal invariant, so its ratio is one (Eq. 19)."""
    candidates = rng.standard_normal(points.shape)
    candidates *= math.sqrt(1 - rho**2)
    candidates += rho * points
    return candidates, np.zeros(len(points))


def _conditional_by_spread(
    points: Points, spread: float, rng: np.random.Generator
) -> tuple[Points, Values]:
    return _conditional(points, math.sqrt(1 - spread**2), rng)


def _walk(points: Points, scale: float, rng: np.random.Generator) -> tuple[Points, Values]:
    """A symmetric proposal, so only the ratio of the standard normal densities is left."""
    candidates = points + scale * rng.standard_normal(points.shape)
    prior = StandardNormal(points.shape[1])
    return candidates, prior.logpdf(candidates) - prior.logpdf(points)


class _Steered(NamedTuple):
    """A move whose size follows the acceptance rate."""

    move: Callable[[Points, float, np.random.Generator], tuple[Points, Values]]
    size: float
    largest: float
    best_acceptance: float
    sweeps: int = 0

    def calibrate(self, sample: WeightedSample, rng: np.random.Generator) -> MCMCKernel:
        return self._replace(sweeps=0)

    def propose(self, points: Points, rng: np.random.Generator) -> tuple[Points, Values]:
        return self.move(points, self.size, rng)

    def adapt(self, acceptance: float) -> MCMCKernel:
        # The changes shrink within a level, so that the chains settle on one kernel.
        change = math.exp((acceptance - self.best_acceptance) / math.sqrt(self.sweeps + 1))
        size = min(max(self.size * change, 1e-6), self.largest)
        return _Steered(self.move, size, self.largest, self.best_acceptance, self.sweeps + 1)


@attrs.frozen(kw_only=True)
class Conditional:
    """Conditional sampling: a correlated normal draw, which works in any dimension."""

    rho: float | None = options.number(None, above=-1, below=1)
    """The correlation between a point and its candidate. By default it adapts."""

    def calibrate(self, sample: WeightedSample, rng: np.random.Generator) -> MCMCKernel:
        return _Steered(_conditional_by_spread, 0.6, 1.0, 0.44) if self.rho is None else self

    def propose(self, points: Points, rng: np.random.Generator) -> tuple[Points, Values]:
        return _conditional(points, 0.8 if self.rho is None else self.rho, rng)

    def adapt(self, acceptance: float) -> MCMCKernel:
        return self


@attrs.frozen(kw_only=True)
class RandomWalk:
    """Random-walk Metropolis: a normal step from the current point; for few dimensions."""

    scale: float | None = options.number(None)
    """The step's deviation in each coordinate. By default it adapts."""

    def calibrate(self, sample: WeightedSample, rng: np.random.Generator) -> MCMCKernel:
        first = min(1.5 / math.sqrt(sample.points.shape[1]), 1.0)
        return _Steered(_walk, first, 10.0, 0.3) if self.scale is None else self

    def propose(self, points: Points, rng: np.random.Generator) -> tuple[Points, Values]:
        return _walk(points, self.scale or 1.0, rng)

    def adapt(self, acceptance: float) -> MCMCKernel:
        return self
