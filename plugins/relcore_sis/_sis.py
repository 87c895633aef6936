"""Sequential importance sampling. Equations are those of Papaioannou, Papadimitriou and Straub."""

from __future__ import annotations

import math
from functools import partial
from typing import ClassVar

import attrs
import numpy as np

from relcore import (
    Capabilities,
    Estimate,
    InputError,
    MCMCKernel,
    Progress,
    Run,
    WeightedSample,
    options,
)
from relcore.sampling import (
    Genealogy,
    Population,
    log_smooth_indicator,
    metropolis,
    next_smoothing,
)

_TOLERABLE_MISS = 0.3
_MISSED = (
    "A level may lie beyond the reach of the sample before it, as on a plateau of g, so the "
    "estimate may be far too low. Try more samples, a lower weight_cov, or the method subset."
)


@attrs.frozen(eq=False)
class _Level:
    kernel: MCMCKernel
    population: Population | None = None
    """A sample of Φ(−g/σ) φ; None before the first step."""

    sigma: float = math.inf
    genealogy: Genealogy = attrs.field(factory=Genealogy)
    log_missed: float = 0.0
    """By how much, at a guess, the logarithm of the product so far is too low."""

    on_plateau: bool = False
    """Nearly all of the first sample had one value, which gives the chains no slope to follow."""

    def reweighted(self, population: Population, sigma: float) -> WeightedSample:
        """The population as a sample of the level with a smaller σ (Eq. 9)."""
        return WeightedSample(
            population.points,
            log_smooth_indicator(population.values, sigma)
            - log_smooth_indicator(population.values, self.sigma),
        )


@attrs.frozen(kw_only=True)
class SequentialImportanceSampling:
    """Sequential importance sampling: Markov chains through a smoothed failure indicator."""

    samples: int = options.count(2000, minimum=10)
    """Points per level."""

    chains: int | None = options.count(None, minimum=2)
    """The number of chains on each level. By default, a tenth of `samples`."""

    burn_in: int = options.count(0, minimum=0)
    """States dropped from the start of each chain."""

    weight_cov: float = options.number(1.5)
    """δ, the CoV of the weights from one level to the next."""

    kernel: MCMCKernel = options.kernel("conditional")

    capabilities: ClassVar = Capabilities(high_dimension=True)

    def __attrs_post_init__(self) -> None:
        if self.chains is not None and self.chains > self.samples:
            raise InputError(f"chains ({self.chains}) must not exceed samples ({self.samples}).")

    def start(self, run: Run) -> _Level:
        return _Level(self.kernel)

    def step(self, level: _Level, run: Run) -> tuple[_Level, Progress]:
        if level.population is None:
            population = Population.draw(self.samples, run)
            tied = np.mean(population.values == population.values.max())
            level = attrs.evolve(level, population=population, on_plateau=bool(tied > 0.95))
            return level, self._progress(level, population, {})

        old = level.population
        log_weights = -log_smooth_indicator(old.values, level.sigma)
        sigma = next_smoothing(old.values, log_weights, level.sigma, self.weight_cov)  # Eq. 16
        if math.isnan(sigma):
            return level, Progress(stalled=True)
        sample = level.reweighted(old, sigma)
        genealogy = level.genealogy.advance(old.parents, sample)  # Eqs. 10 and 11

        seeds = old.seeds(sample.resample(self.chains or max(self.samples // 10, 2), run.rng))
        population, kernel, acceptance = metropolis(
            seeds,
            self.samples,
            level.kernel.calibrate(_outlined(sample, first=math.isinf(level.sigma)), run.rng),
            partial(log_smooth_indicator, sigma=sigma),
            run,
            burn_in=self.burn_in,
        )
        log_missed = level.log_missed + _log_drift(seeds, population)
        level = _Level(kernel, population, sigma, genealogy, log_missed, level.on_plateau)
        return level, self._progress(level, population, {"sigma": sigma, "acceptance": acceptance})

    def _progress(
        self, level: _Level, population: Population, figures: dict[str, float]
    ) -> Progress:
        """Done once the weights that lead to the failure domain itself are even enough."""
        final = level.reweighted(population, 0.0)
        if math.isinf(level.sigma):
            estimate: Estimate | None = population.monte_carlo_estimate()
        elif estimate := level.genealogy.estimate(population.parents, final):
            missed = level.on_plateau or level.log_missed > max(_TOLERABLE_MISS, 1.5 * estimate.cov)
            estimate = attrs.evolve(estimate, warnings=(_MISSED,) * missed)
        even_size = final[population.values <= 0].effective_size
        done = len(final) <= (1 + self.weight_cov**2) * even_size
        lowest_tenth = float(np.quantile(population.values, 0.1, method="lower"))
        return Progress(estimate, done=done, distance=max(lowest_tenth, 0), figures=figures)


def _outlined(sample: WeightedSample, *, first: bool) -> WeightedSample:
    """Add the ranges of weights in which a mixture counts regions (Geyer et al., Section 5)."""
    low, high = (0.7, 0.95) if first else (0.5, 1.0)
    rows = np.argsort(sample.log_weights)[int(low * len(sample)) : math.ceil(high * len(sample))]
    return attrs.evolve(sample, outline=sample[rows])


def _log_drift(seeds: Population, moved: Population) -> float:
    """How much the chains thinned out the seeds' safer half; zero if the seeds had their target.

    Mass that the chains find elsewhere is mass that the sample before them, and so Eq. 10, missed.
    """
    middle = np.quantile(seeds.values, 0.5, method="lower")
    after = max(float(np.mean(moved.values >= middle)), 1 / len(moved))
    allowance = 0.7 / math.sqrt(len(seeds))  # For chance, which would add up over the levels.
    return math.log(np.mean(seeds.values >= middle) / after) - allowance
