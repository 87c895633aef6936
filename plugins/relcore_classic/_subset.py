"""Subset simulation (Au and Beck, 2001)."""

from __future__ import annotations

import math
from typing import ClassVar

import attrs
import numpy as np

from relcore import Capabilities, Estimate, MCMCKernel, Progress, Run, WeightedSample, options
from relcore.protocols import Values
from relcore.sampling import Genealogy, Population, metropolis, next_threshold

_LEAST_SEEDS = 10
_MOST_GROWTH = 32


@attrs.frozen(eq=False)
class _Level:
    kernel: MCMCKernel
    seeds: Population | None = None
    """The previous level's points within the threshold; None before the first level."""

    threshold: float = math.inf
    genealogy: Genealogy = attrs.field(factory=Genealogy)


@attrs.frozen(kw_only=True)
class SubsetSimulation:
    """Subset simulation: Markov chains through nested levels of g."""

    samples: int = options.count(2000, minimum=10)
    """Points per level."""

    level_probability: float = options.number(0.1, below=1)
    """p₀, the share of each level's points that seeds the next."""

    kernel: MCMCKernel = options.kernel("conditional")

    capabilities: ClassVar = Capabilities(high_dimension=True)

    def start(self, run: Run) -> _Level:
        return _Level(self.kernel)

    def step(self, level: _Level, run: Run) -> tuple[_Level, Progress]:
        population, kernel, figures = self._populate(level, run)
        share = self.level_probability * min(self.samples / len(population), 1)
        threshold = next_threshold(population.values, share)
        figures |= {"threshold": threshold}
        rows = (population.values <= threshold).nonzero()[0]
        estimate = self._estimate(level, population)
        if threshold == 0 or not len(rows):
            failed = bool((population.values <= 0).any())
            return level, Progress(estimate, done=failed, stalled=not failed, figures=figures)

        genealogy = level.genealogy.advance(population.parents, _within(population, threshold))
        level = _Level(kernel, population.seeds(run.rng.permutation(rows)), threshold, genealogy)
        return level, Progress(estimate, distance=threshold, figures=figures)

    def _estimate(self, level: _Level, population: Population) -> Estimate | None:
        """The product of the levels so far and this level's share of failures."""
        if level.seeds is None:
            return population.monte_carlo_estimate()
        return level.genealogy.estimate(population.parents, _within(population, 0))

    def _populate(self, level: _Level, run: Run) -> tuple[Population, MCMCKernel, dict[str, float]]:
        """Sample the level. On a plateau, go on until enough points have left it."""
        kernel, figures = level.kernel, {}
        if level.seeds is None:
            population = Population.draw(self.samples, run)
        else:
            kernel = kernel.calibrate(WeightedSample.equal(level.seeds.points), run.rng)
            population = level.seeds
        tips = population
        while missing := self._missing(population):
            if level.seeds is None:
                if run.limit_state.remaining < 1:
                    break
                more = Population.draw(missing, run)
                more = attrs.evolve(more, parents=more.parents + len(population))
            else:
                more, kernel, figures["acceptance"] = metropolis(
                    tips, missing, kernel, lambda g: _log_indicator(g, level.threshold), run
                )
                last = slice(-len(tips), None)
                tips = Population(more.points[last], more.values[last], more.parents[last])
            population = Population.concatenate([population, more])
        return population, kernel, figures

    def _missing(self, population: Population) -> int:
        if len(population) < self.samples:
            return self.samples - len(population)
        values = population.values
        below = np.count_nonzero((values < values.max()) | (values <= 0))
        enough = below >= min(_LEAST_SEEDS, self.level_probability * self.samples)
        return 0 if enough or len(population) >= _MOST_GROWTH * self.samples else len(population)


def _log_indicator(values: Values, threshold: float) -> Values:
    return np.where(values <= threshold, 0.0, -np.inf)


def _within(population: Population, threshold: float) -> WeightedSample:
    return WeightedSample(population.points, _log_indicator(population.values, threshold))
