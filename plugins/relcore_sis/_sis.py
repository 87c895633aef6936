"""Sequential importance sampling. Equations are those of Papaioannou, Papadimitriou and Straub."""

from __future__ import annotations

import math
from functools import partial

import attrs
import numpy as np

from relcore import InputError, MCMCKernel, Progress, Run, WeightedSample, options
from relcore.sampling import (
    Genealogy,
    Population,
    log_smooth_indicator,
    metropolis,
    next_smoothing,
)


@attrs.frozen(eq=False)
class _Level:
    kernel: MCMCKernel
    population: Population | None = None
    """A sample of Φ(−g/σ) φ; None before the first step."""

    sigma: float = math.inf
    genealogy: Genealogy = attrs.field(factory=Genealogy)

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

    def __attrs_post_init__(self) -> None:
        if self.chains is not None and self.chains > self.samples:
            raise InputError(f"chains ({self.chains}) must not exceed samples ({self.samples}).")

    def start(self, run: Run) -> _Level:
        return _Level(self.kernel)

    def step(self, level: _Level, run: Run) -> tuple[_Level, Progress]:
        if level.population is None:
            population = Population.draw(self.samples, run)
            level = attrs.evolve(level, population=population)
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
            level.kernel.calibrate(sample, run.rng),
            partial(log_smooth_indicator, sigma=sigma),
            run,
            burn_in=self.burn_in,
        )
        level = _Level(kernel, population, sigma, genealogy)
        return level, self._progress(level, population, {"sigma": sigma, "acceptance": acceptance})

    def _progress(
        self, level: _Level, population: Population, figures: dict[str, float]
    ) -> Progress:
        """Done once the weights that lead to the failure domain itself are even enough."""
        final = level.reweighted(population, 0.0)
        estimate = (
            population.monte_carlo_estimate()
            if math.isinf(level.sigma)
            else level.genealogy.estimate(population.parents, final)
        )
        done = len(final) <= (1 + self.weight_cov**2) * final[population.values <= 0].effective_size
        lowest_tenth = float(np.quantile(population.values, 0.1, method="lower"))
        return Progress(estimate, done=done, distance=max(lowest_tenth, 0), figures=figures)
