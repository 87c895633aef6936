"""A Langevin kernel, preconditioned by the target that g's tangent plane would give.

With one more normal w, the target is the standard normal where g + σw ≤ threshold. A map along the
gradient turns the half-space behind the tangent plane into all of space. There, the Langevin
diffusion for the standard normal can be stepped exactly. On a plane every candidate is accepted.
"""

from __future__ import annotations

import math

import attrs
import numpy as np
import scipy

from relcore import MCMCKernel, Run, WeightedSample, options
from relcore.protocols import Points, Values
from relcore.sampling import Population, Target

_BEST_ACCEPTANCE = 0.57  # Roberts and Rosenthal (1998)
_FIRST_STEP = 0.9
_FARTHEST = 30.0


@attrs.frozen(eq=False)
class _Tangents:
    """For each chain, the half-space normal · (u, w) ≤ bound. With no slope, it is all of space."""

    points: Points
    normals: Points
    log_masses: Values

    @classmethod
    def at(cls, chains: Population, extra: Values, target: Target) -> _Tangents:
        assert chains.gradients is not None
        points = np.column_stack([chains.points, extra])
        gradients = np.column_stack([chains.gradients, np.full(len(extra), target.sigma)])
        with np.errstate(all="ignore"):
            slopes = np.hypot.reduce(gradients, axis=1)
            normals = gradients / slopes[:, None]
            bounds = _dot(normals, points) - _excess(chains, extra, target) / slopes
        usable = np.abs(bounds) < _FARTHEST
        normals = np.where(usable[:, None], normals, 0)
        return cls(points, normals, scipy.special.log_ndtr(np.where(usable, bounds, np.inf)))

    def freed(self, points: Points) -> Points:
        """The map. It gives NaN beyond the plane."""
        along = _dot(self.normals, points)
        scores = scipy.special.ndtri_exp(scipy.special.log_ndtr(along) - self.log_masses)
        return np.asarray(points + (scores.clip(max=8) - along)[:, None] * self.normals)

    def confined(self, free: Points) -> Points:
        """Its inverse."""
        scores = _dot(self.normals, free)
        along = scipy.special.ndtri_exp(scipy.special.log_ndtr(scores) + self.log_masses)
        return np.asarray(free + (along - scores)[:, None] * self.normals)

    def log_move(self, ends: Points, step: float) -> Values:
        """log[q(end | start) / φ(end)], but for a constant."""
        free = self.freed(ends)
        noise = (free - math.sqrt(1 - step**2) * self.freed(self.points)) / step
        return (_dot(free, free) - _dot(noise, noise)) / 2 - self.log_masses


def _dot(first: Points, second: Points) -> Values:
    return np.asarray(np.einsum("ij,ij->i", first, second))


def _excess(chains: Population, extra: Values, target: Target) -> Values:
    return chains.values + target.sigma * extra - target.threshold


def _diffused(points: Points, step: float, rng: np.random.Generator) -> Points:
    return math.sqrt(1 - step**2) * points + step * rng.standard_normal(points.shape)


@attrs.frozen(eq=False)
class _Tuned:
    step: float
    adapts: bool
    sweeps: int = 0

    def calibrate(self, sample: WeightedSample, rng: np.random.Generator) -> MCMCKernel:
        return _Tuned(self.step, self.adapts)

    def propose(self, points: Points, rng: np.random.Generator) -> tuple[Points, Values]:
        """For a scheme that shows no target: the same step for φ alone."""
        return _diffused(points, self.step, rng), np.zeros(len(points))

    def propose_for(
        self, chains: Population, target: Target, run: Run
    ) -> tuple[Population, Values]:
        logs = target(chains.values)
        extra = scipy.special.ndtri_exp(logs - run.rng.standard_exponential(len(logs)))  # Given u.
        here = _Tangents.at(chains, extra, target)
        ends = here.confined(_diffused(here.freed(here.points), self.step, run.rng))
        moved = chains.moved_to(ends[:, :-1], run)
        back = _Tangents.at(moved, ends[:, -1], target).log_move(here.points, self.step)
        possible = (_excess(moved, ends[:, -1], target) <= 0) & ~np.isnan(back)
        # The condition on w has done the work of the target's own ratio, which the caller adds.
        ratios = back - here.log_move(ends, self.step) + logs - target(moved.values)
        return moved, np.where(possible, ratios, -np.inf)

    def adapt(self, acceptance: float) -> MCMCKernel:
        change = math.exp(self.adapts * (acceptance - _BEST_ACCEPTANCE) / (self.sweeps + 1) ** 0.5)
        return _Tuned(min(max(self.step * change, 1e-4), 1.0), self.adapts, self.sweeps + 1)


@attrs.frozen(kw_only=True)
class Langevin:
    """Langevin steps that follow the gradient of g; any number of inputs, if that is supplied."""

    step: float | None = options.number(None, below=1)
    """The share of a candidate's deviation that is new. By default it adapts."""

    @property
    def _first(self) -> _Tuned:
        return _Tuned(self.step or _FIRST_STEP, self.step is None)

    def calibrate(self, sample: WeightedSample, rng: np.random.Generator) -> MCMCKernel:
        return self._first

    def propose(self, points: Points, rng: np.random.Generator) -> tuple[Points, Values]:
        return self._first.propose(points, rng)

    def propose_for(
        self, chains: Population, target: Target, run: Run
    ) -> tuple[Population, Values]:
        return self._first.propose_for(chains, target, run)

    def adapt(self, acceptance: float) -> MCMCKernel:
        return self
