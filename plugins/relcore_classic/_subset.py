"""Subset simulation (Au and Beck, 2001)."""

from __future__ import annotations

import math
from typing import ClassVar, NamedTuple

import attrs
import numpy as np
from numpy.typing import NDArray

from relcore import Capabilities, Estimate, MCMCKernel, Progress, Run, WeightedSample, options
from relcore.sampling import Genealogy, Population, Target, audit, metropolis, next_threshold

_LEAST_SEEDS = 10
_MOST_GROWTH = 32
_BOUNDING_SHARE = 0.02


class _Settings(NamedTuple):
    """All that the first run chose for a level by looking at its own sample."""

    chains: int
    samples: int
    kernel: MCMCKernel
    threshold: float


@attrs.frozen(eq=False)
class _Level:
    kernel: MCMCKernel
    seeds: Population | None = None
    """The previous level's points within the threshold; None before the first level."""

    threshold: float = math.inf
    genealogy: Genealogy = attrs.field(factory=Genealogy)
    past: tuple[_Settings, ...] = ()
    ahead: tuple[_Settings, ...] = ()
    """In a run that repeats the first one's levels, those still to come."""


@attrs.frozen(kw_only=True)
class SubsetSimulation:
    """Subset simulation: Markov chains through nested levels of g."""

    samples: int = options.count(2000, minimum=10)
    """Points per level."""

    level_probability: float = options.number(0.1, below=1)
    """p₀, the share of each level's points that seeds the next."""

    kernel: MCMCKernel = options.kernel("conditional")

    audit: bool = options.flag(True)
    """Check by a small sample of another kind that no main region was lost."""

    citation: ClassVar = """@article{au2001,
  author = {Au, Siu-Kui and Beck, James L.},
  title = {Estimation of small failure probabilities in high dimensions by subset simulation},
  journal = {Probabilistic Engineering Mechanics}, volume = {16}, pages = {263--277}, year = {2001}
}"""
    capabilities: ClassVar = Capabilities(high_dimension=True)

    def start(self, run: Run) -> _Level:
        return _Level(self.kernel)

    def start_again(self, last: _Level, run: Run) -> _Level:
        """With levels fixed beforehand a run has no bias, which pooling would not average out."""
        return _Level(self.kernel, ahead=last.past)

    def step(self, level: _Level, run: Run) -> tuple[_Level, Progress]:
        if level.ahead:
            return self._repeat(level, run)
        population, kernel, figures = self._populate(level, run)
        share = self.level_probability * min(self.samples / len(population), 1)
        threshold = next_threshold(population.values, share)
        figures |= {"threshold": threshold}
        estimate = self._estimate(level, population)
        if estimate is None and math.isfinite(run.limit_state.remaining):
            figures |= _bound(level, population)
        chains = len(level.seeds) if level.seeds else 0
        past = (*level.past, _Settings(chains, len(population), kernel, threshold))
        level = attrs.evolve(level, kernel=kernel, past=past)
        if len(population) < self.samples:  # The budget has run out.
            return level, Progress(estimate, stalled=True, distance=threshold, figures=figures)
        rows = (population.values <= threshold).nonzero()[0]
        if threshold == 0 or not len(rows):
            failed = bool((population.values <= 0).any())
            if estimate and self.audit:
                audit(estimate, run)
            return level, Progress(estimate, done=failed, stalled=not failed, figures=figures)
        level = _descend(level, population, threshold, run.rng.permutation(rows))
        return level, Progress(estimate, distance=threshold, figures=figures)

    def _repeat(self, level: _Level, run: Run) -> tuple[_Level, Progress]:
        (_, samples, kernel, threshold), ahead = level.ahead[0], level.ahead[1:]
        if level.seeds is None:
            population = Population.draw(samples, run)
        else:
            seeds, target = _prepared(level.seeds, kernel, run), Target(level.threshold)
            moved = metropolis(seeds, samples - len(seeds), kernel, target, run, adapt=False)[0]
            population = Population.concatenate([seeds, moved])
        figures = {"threshold": threshold}
        if len(population) < samples:  # The budget has run out.
            return level, Progress(stalled=True, figures=figures)
        if not ahead or population.values.min() > threshold:
            estimate = self._estimate(level, population) or Estimate(0.0, math.inf)
            return level, Progress(estimate, done=True, figures=figures)
        rows = _within(population, threshold).resample(ahead[0].chains, run.rng)
        level = _descend(attrs.evolve(level, ahead=ahead), population, threshold, rows)
        return level, Progress(figures=figures)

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
            population = _prepared(level.seeds, kernel, run)
        tips = first = population
        while missing := self._missing(population):
            if (level.seeds is None or population is not first) and run.limit_state.remaining < 1:
                break
            missing = run.affordable(missing)
            if level.seeds is None:
                more = Population.draw(missing, run)
                more = attrs.evolve(more, parents=more.parents + len(population))
            else:
                more, kernel, figures["acceptance"] = metropolis(
                    tips, missing, kernel, Target(level.threshold), run
                )
                last = np.arange(len(more))[-len(tips) :]
                tips = attrs.evolve(more.seeds(last), parents=more.parents[last])
            population = Population.concatenate([population, more])
        return population, kernel, figures

    def _missing(self, population: Population) -> int:
        if len(population) < self.samples:
            return self.samples - len(population)
        values = population.values
        below = np.count_nonzero((values < values.max()) | (values <= 0))
        enough = below >= min(_LEAST_SEEDS, self.level_probability * self.samples)
        return 0 if enough or len(population) >= _MOST_GROWTH * self.samples else len(population)


def _descend(
    level: _Level, population: Population, threshold: float, rows: NDArray[np.intp]
) -> _Level:
    genealogy = level.genealogy.advance(population.parents, _within(population, threshold))
    return attrs.evolve(
        level, seeds=population.seeds(rows), threshold=threshold, genealogy=genealogy
    )


def _bound(level: _Level, population: Population) -> dict[str, float]:
    """For a budget that ends the run here: the lowest values' domain holds the failures."""
    lowest = _within(population, next_threshold(population.values, _BOUNDING_SHARE))
    reached = level.genealogy.estimate(population.parents, lowest)
    return {"upper_bound": reached.interval(0.9)[1]} if reached else {}


def _prepared(seeds: Population, kernel: MCMCKernel, run: Run) -> Population:
    """The seeds stay in the level, so they keep any gradients that the kernel needs of them."""
    needs = hasattr(kernel, "propose_for") and getattr(kernel, "uses_gradients", True)
    return seeds.with_gradients(run) if needs else seeds


def _within(population: Population, threshold: float) -> WeightedSample:
    return WeightedSample(population.points, Target(threshold)(population.values))
