"""Sequential importance sampling. Equations are those of Papaioannou, Papadimitriou and Straub."""

from __future__ import annotations

import math
from typing import ClassVar, NamedTuple

import attrs
import numpy as np
from numpy.typing import NDArray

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
    Target,
    audit,
    log_smooth_indicator,
    metropolis,
    next_smoothing,
    next_threshold,
)
from relcore_sis._independent import fit_figures

_BOUNDING_SHARE = 0.02
_TOLERABLE_MISS = 0.3
_MISSED = (
    "A level may lie beyond the reach of the sample before it, as on a plateau of g, so the "
    "estimate may be far too low. Try more samples, a lower weight_cov, or the method subset."
)
_OVERFITTED = (
    "The kernel's density has many parameters for the points that it was fitted to and then moves, "
    "so the estimate is probably too low. Leave the kernel's defensive on, or use more samples."
)


class _Settings(NamedTuple):
    """All that the first run chose for a level by looking at its own sample."""

    sigma: float
    kernel: MCMCKernel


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

    past: tuple[_Settings, ...] = ()
    ahead: tuple[_Settings, ...] | None = None
    """In a run that repeats the first one's levels, those still to come."""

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

    as_published: bool = options.flag(False)
    """Draw the seeds independently of each other, as the paper does, and make no audit."""

    audit: bool = options.flag(True)
    """Check by a small sample of another kind that no main region was lost."""

    citation: ClassVar = """@misc{papaioannou-sis,
  author = {Papaioannou, Iason and Papadimitriou, Costas and Straub, Daniel},
  title = {Sequential importance sampling for structural reliability}, note = {Conference paper}
}"""
    capabilities: ClassVar = Capabilities(high_dimension=True)

    def __attrs_post_init__(self) -> None:
        if self.chains is not None and self.chains > self.samples:
            raise InputError(f"chains ({self.chains}) must not exceed samples ({self.samples}).")

    def start(self, run: Run) -> _Level:
        return _Level(self.kernel)

    def start_again(self, last: _Level, run: Run) -> _Level:
        """With levels fixed beforehand a run has no bias, which pooling would not average out."""
        # On a plateau the levels rest on a few points, and would suit no other run.
        return _Level(self.kernel, ahead=None if last.on_plateau else last.past)

    def step(self, level: _Level, run: Run) -> tuple[_Level, Progress]:
        if level.population is None:
            population = Population.draw(self.samples, run)
            tied = np.mean(population.values == population.values.max())
            level = attrs.evolve(level, population=population, on_plateau=bool(tied > 0.95))
            return level, self._progress(level, population, {}, run)

        old = level.population
        sigma = level.ahead[0].sigma if level.ahead else self._next_sigma(level, old)
        if math.isnan(sigma):
            return level, Progress(stalled=True)
        sample = level.reweighted(old, sigma)
        if sample.log_total == -math.inf:  # A repeated level can miss altogether.
            return level, Progress(Estimate(0.0, math.inf), done=True)
        genealogy = level.genealogy.advance(old.parents, sample)  # Eqs. 10 and 11

        seeds = old.seeds(self._resample(sample, run))
        if level.ahead:
            kernel = level.ahead[0].kernel
        else:
            outlined = _outlined(sample, first=math.isinf(level.sigma))
            kernel = level.kernel.calibrate(outlined, run.rng)
        dropped = self.burn_in * len(seeds)
        population, kernel, acceptance = metropolis(
            seeds,
            max(run.affordable(self.samples + dropped) - dropped, 1),
            kernel,
            Target(sigma=sigma),
            run,
            burn_in=self.burn_in,
            adapt=not level.ahead,
        )
        level = _Level(
            kernel,
            population,
            sigma,
            genealogy,
            level.log_missed + _log_drift(seeds, population),
            level.on_plateau,
            (*level.past, _Settings(sigma, kernel)),
            level.ahead and level.ahead[1:],
        )
        figures = {"sigma": sigma, "acceptance": acceptance} | fit_figures(kernel)
        return level, self._progress(level, population, figures, run)

    def _next_sigma(self, level: _Level, old: Population) -> float:
        log_weights = -log_smooth_indicator(old.values, level.sigma)
        return next_smoothing(old.values, log_weights, level.sigma, self.weight_cov)  # Eq. 16

    def _resample(self, sample: WeightedSample, run: Run) -> NDArray[np.intp]:
        chains = self.chains or max(self.samples // 10, 2)
        if self.as_published:
            return run.rng.choice(len(sample), chains, p=sample.weights)
        return sample.resample(chains, run.rng)

    def _progress(
        self, level: _Level, population: Population, figures: dict[str, float], run: Run
    ) -> Progress:
        """Done once the weights that lead to the failure domain itself are even enough."""
        short = len(population) < self.samples  # The budget has run out.
        if level.ahead is not None:
            if short or level.ahead:
                return Progress(stalled=short, figures=figures)
            estimate = _estimate(level, population) or Estimate(0.0, math.inf)
            return Progress(estimate, done=True, figures=figures)
        found = _estimate(level, population)
        if found is None and math.isfinite(run.limit_state.remaining):
            figures |= _bound(level, population)
        if found is not None and figures.get("overfit", 0) > found.cov:
            found = attrs.evolve(found, warnings=(*found.warnings, _OVERFITTED))
        even_size = level.reweighted(population, 0.0)[population.values <= 0].effective_size
        done = not short and len(population) <= (1 + self.weight_cov**2) * even_size
        if done and found and self.audit and not self.as_published:
            audit(found, run)
        distance = max(float(np.quantile(population.values, 0.1, method="lower")), 0)
        return Progress(found, done=done, stalled=short, distance=distance, figures=figures)


def _estimate(level: _Level, population: Population, threshold: float = 0.0) -> Estimate | None:
    """Of P[g ≤ threshold], by importance sampling from the level."""
    if math.isinf(level.sigma):
        return population.monte_carlo_estimate()
    log_weights = -log_smooth_indicator(population.values, level.sigma)
    log_weights[population.values > threshold] = -np.inf
    sample = WeightedSample(population.points, log_weights)
    if (estimate := level.genealogy.estimate(population.parents, sample)) is None:
        return None
    missed = level.on_plateau or level.log_missed > max(_TOLERABLE_MISS, 1.5 * estimate.cov)
    return attrs.evolve(estimate, warnings=(_MISSED,) * missed)


def _bound(level: _Level, population: Population) -> dict[str, float]:
    """For a budget that ends the run here: the lowest values' domain holds the failures."""
    reached = _estimate(level, population, next_threshold(population.values, _BOUNDING_SHARE))
    return {"upper_bound": reached.interval(0.9)[1]} if reached and not reached.warnings else {}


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
