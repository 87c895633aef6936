"""Population Monte Carlo. Steps and equations are those of Torii et al."""

from __future__ import annotations

from typing import ClassVar

import attrs
import numpy as np
from numpy.typing import NDArray

from relcore import Capabilities, Estimate, Progress, Run, WeightedSample, options
from relcore.protocols import Points, Values
from relcore.sampling import (
    FailureSearch,
    Gaussian,
    KernelMixture,
    StandardNormal,
    importance_estimate,
)

_MOST_ISOLATION = 0.1
_ISOLATED = (
    "The weights rest on single proposals, each of which covers only part of the failure domain, "
    "so the estimate is usually too low and its error bar too small. Try dm-pmc in up to about "
    "three dimensions, or the method ice."
)


@attrs.frozen(eq=False)
class _State:
    search: FailureSearch
    seeds: WeightedSample | None = None
    """The failures to resample from; None until the search has found some."""

    initial: tuple[WeightedSample, ...] = ()
    """The initial sample's failures, if it counts in the estimate."""

    later: tuple[WeightedSample, ...] = ()
    """Each iteration's failures."""


@attrs.frozen(eq=False)
class _Draws:
    """Points from Gaussian proposals (Eq. 22), of which a share is centred on each seed."""

    points: Points
    parents: NDArray[np.intp]
    seeds: Points
    shares: Values
    kernel: Gaussian

    @property
    def log_own(self) -> Values:
        return self.kernel.logpdf(self.points - self.seeds[self.parents])

    @property
    def log_mixture(self) -> Values:
        """The mean of the proposals; the paper prints their sum."""
        used = self.shares > 0
        centres = WeightedSample(self.seeds[used], np.log(self.shares[used]))
        return KernelMixture(centres, self.kernel).logpdf(self.points)


@attrs.frozen(kw_only=True)
class PopulationMonteCarlo:
    """Population Monte Carlo: each point is weighted by its own proposal."""

    samples: int = options.count(400, minimum=10)
    """n, the points per iteration."""

    iterations: int = options.count(4)
    """T, the iterations after the initial sample."""

    initial_scale: float = options.number(2.0)
    """k⁽⁰⁾, the initial sample's deviation in standard space."""

    scale: float = options.number(0.5, above=1e-3)
    """k, each proposal's deviation."""

    include_initial: bool = options.flag(True)
    """Average the initial sample in, as the paper does, if it holds ten failures."""

    capabilities: ClassVar = Capabilities(unbiased=False, several_regions=False)

    def _log_denominator(self, drawn: _Draws) -> tuple[Values, Values]:
        """The logarithms of each weight's denominator, and of its own proposal's part in that."""
        return drawn.log_own, drawn.log_own  # Eq. 23

    def start(self, run: Run) -> _State:
        return _State(FailureSearch(self.samples, self.initial_scale))

    def step(self, state: _State, run: Run) -> tuple[_State, Progress]:
        if state.seeds is None:  # Step a
            search, progress = state.search.step(run)
            at_once = self.include_initial and search.steps == 1
            initial = (search.found,) if search.found and at_once else ()
            return _State(search, search.found, initial), progress

        parents = state.seeds.resample(self.samples, run.rng)  # Step d
        kernel = Gaussian(np.zeros(run.dimension), self.scale**2)
        points = state.seeds.points[parents] + kernel.sample(self.samples, run.rng)  # Step c
        failed = run.limit_state(points) <= 0
        shares = np.bincount(parents, minlength=len(state.seeds)) / self.samples
        drawn = _Draws(points[failed], parents[failed], state.seeds.points, shares, kernel)
        log_denominator, log_own_part = self._log_denominator(drawn)
        log_target = StandardNormal(run.dimension).logpdf(drawn.points)  # Eq. 27
        failures = WeightedSample(drawn.points, log_target - log_denominator)

        state = attrs.evolve(state, seeds=failures or state.seeds, later=(*state.later, failures))
        isolation = float(np.exp(log_own_part - log_denominator) @ failures.weights)
        return state, Progress(
            self._estimate(state, isolation),
            done=len(state.later) == self.iterations,
            figures={"effective_size": failures.effective_size, "isolation": isolation},
        )

    def _estimate(self, state: _State, isolation: float) -> Estimate:
        def average(samples: tuple[WeightedSample, ...]) -> Estimate:  # Eq. 29
            together = WeightedSample.concatenate(samples)
            return importance_estimate(together, self.samples * len(samples))

        # Beside the others, the wide initial sample's weights would pass for a heavy tail.
        warnings = average(state.later).warnings
        if isolation > _MOST_ISOLATION:
            warnings = (_ISOLATED, *warnings)
        return attrs.evolve(average(state.initial + state.later), warnings=warnings)


@attrs.frozen(kw_only=True)
class DeterministicMixturePMC(PopulationMonteCarlo):
    """Population Monte Carlo in which each point is weighted by the mixture of all proposals."""

    capabilities: ClassVar = Capabilities()

    def _log_denominator(self, drawn: _Draws) -> tuple[Values, Values]:
        own_part = drawn.log_own + np.log(drawn.shares[drawn.parents])
        return drawn.log_mixture, own_part  # Eq. 26
