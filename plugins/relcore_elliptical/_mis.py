"""Algorithms 2 and 3 of Chiron, Genest, Morio and Dubreuil (2023)."""

from __future__ import annotations

from typing import ClassVar

import attrs
import numpy as np

from relcore import Capabilities, Estimate, Progress, Run, options
from relcore_elliptical._radius import beyond, important_ring
from relcore_elliptical._regions import Batch, Candidate, Region, log_densities, pooled_estimate
from relcore_elliptical._search import BulgedSurface, search

_REGION_COV = 0.1
_MOST_SAMPLES = 10
_MOST_EMPTY_SAMPLES = 4
_MOST_REGIONS = 12
_NEGLIGIBLE = 1e-3
_SLSQP_DIMENSION = 50


@attrs.frozen(eq=False)
class _State:
    surface: BulgedSurface
    ring: tuple[float, float]
    regions: tuple[Region, ...] = ()
    queue: tuple[Candidate, ...] = ()
    """L, the representative points that wait for their turn."""

    complete: bool = False
    """A search has found nothing new."""

    @property
    def batches(self) -> list[Batch]:
        return [batch for region in self.regions for batch in region.batches]


@attrs.frozen(kw_only=True)
class EllipticalMIS:
    """Elliptical multiple importance sampling: one density for each region that a search finds."""

    samples: int = options.count(1000, minimum=10)
    """N, the points in each sample."""

    kappa0: float | None = options.number(None)
    """κ₀, the first concentration. By default it follows from the dimension and the region."""

    starts: int = options.count(10)
    """The starting points of each search."""

    slsqp: bool | None = options.flag(None)
    """Search with SLSQP, as the paper does, or with lighter steps. By default up to d = 50."""

    capabilities: ClassVar = Capabilities(high_dimension=True)

    def start(self, run: Run) -> _State:
        return _State(BulgedSurface(run), important_ring(run.dimension))

    def step(self, state: _State, run: Run) -> tuple[_State, Progress]:
        """Search for regions, or sample the next one, or with all sampled, sharpen the estimate."""
        if state.complete:
            state = self._sharpen(state, run)
        elif state.queue:
            region = self._sample(state.queue[0], run)
            state = attrs.evolve(state, regions=(*state.regions, region), queue=state.queue[1:])
        else:
            state.surface.known = [region.candidate for region in state.regions]
            slsqp = run.dimension <= _SLSQP_DIMENSION if self.slsqp is None else self.slsqp
            found = search(state.surface, self.starts, state.ring[0], run, slsqp=slsqp)
            state = attrs.evolve(state, queue=tuple(found), complete=True)

        estimate = _estimate(state) if state.regions else None
        queue = tuple(c for c in state.queue if _is_new(c, state, estimate))
        if queue and len(state.regions) >= _MOST_REGIONS:
            run.warn(
                f"The search stopped at {_MOST_REGIONS} failure regions, and there are more, so "
                "the estimate may be too low. Try the method ice or subset."
            )
            state, queue = attrs.evolve(state, complete=True), ()
        state = attrs.evolve(state, queue=queue, complete=state.complete and not queue)
        figures = {"regions": len(estimate.regions) if estimate else 0}
        if state.complete and not (estimate and estimate.probability):
            run.warn("The search found no failure region. It needs a slope of g to follow.")
            return state, Progress(stalled=True, figures=figures)
        return state, Progress(estimate, done=state.complete, can_refine=True, figures=figures)

    def _sample(self, candidate: Candidate, run: Run) -> Region:
        """Section 2.3: update κ until the region's CoV is small, then draw once more."""
        region = Region.around(candidate, self.kappa0)
        while region.cov >= _REGION_COV and len(region.batches) < _MOST_SAMPLES:
            region = region.sampled(self.samples, run)
            if len(region.batches) == _MOST_EMPTY_SAMPLES and not region.has_failures:
                return region
        return region.sampled(self.samples, run)

    def _sharpen(self, state: _State, run: Run) -> _State:
        """A quarter more samples in each region."""
        regions = tuple(
            region.sampled(sum(batch.size for batch in region.batches) // 4 + 1, run)
            if region.has_failures
            else region
            for region in state.regions
        )
        return attrs.evolve(state, regions=regions)


def _is_new(candidate: Candidate, state: _State, estimate: Estimate | None) -> bool:
    if estimate is not None and not candidate.on_ring:
        most = beyond(candidate.radius, len(candidate.point))
        outside = candidate.radius > state.ring[1]
        if most < (10 * _NEGLIGIBLE if outside else _NEGLIGIBLE) * estimate.probability:
            return False
    return not any(region.holds(candidate) for region in state.regions)


def _estimate(state: _State) -> Estimate:
    """Section 2.6. Each failure counts towards the region whose densities favour it most."""
    estimate = pooled_estimate(state.batches)
    if not estimate.failures:
        return estimate
    owners = np.repeat(np.arange(len(state.regions)), [len(r.batches) for r in state.regions])
    nearest = owners[log_densities(state.batches).argmax(axis=0)]
    shares = np.bincount(nearest, estimate.failures.weights, len(state.regions))
    regions = zip(
        (region.candidate.point for region in state.regions), shares.tolist(), strict=True
    )
    return attrs.evolve(estimate, regions=tuple(region for region in regions if region[1] > 0))
