"""The cross-entropy method. Equations are those of Geyer, Papaioannou and Straub (2019)."""

from __future__ import annotations

import math

import attrs

from relcore import Distribution, Estimate, Fitter, Progress, Run, WeightedSample, options
from relcore.sampling import (
    Gaussian,
    Mixture,
    StandardNormal,
    Tally,
    importance_estimate,
    next_threshold,
)


@attrs.frozen(eq=False)
class _State:
    density: Distribution
    levels: int = 0
    final: Tally | None = None
    """The sample that gives the estimate, once the threshold has reached zero."""


@attrs.frozen(kw_only=True)
class CrossEntropy:
    """Cross entropy: importance sampling from a density refitted at each level of g."""

    samples: int = options.count(1000, minimum=10)
    """Points per level."""

    level_probability: float = options.number(0.1, below=1)
    """ρ, the share of each level's points to which the next density is fitted."""

    fitter: Fitter = options.fitter("gaussian")

    defensive: bool = options.flag(True)
    """Draw a quarter of the final sample from a wide Gaussian. The paper does not."""

    def start(self, run: Run) -> _State:
        return _State(StandardNormal(run.dimension))

    def step(self, state: _State, run: Run) -> tuple[_State, Progress]:
        if state.final is not None:
            final = (
                state.final.refine(run)
                if state.final.draws
                else state.final.draw(self.samples, run)
            )
            estimate = self._checked(final.estimate(), state.levels)
            progress = Progress(estimate, done=final.draws >= self.samples, can_refine=True)
            return attrs.evolve(state, final=final), progress

        points = state.density.sample(run.affordable(self.samples), run.rng)
        values = run.limit_state(points)
        log_weights = StandardNormal(run.dimension).logpdf(points) - state.density.logpdf(points)
        sample = WeightedSample(points, log_weights)  # Eq. 12
        threshold = next_threshold(values, self.level_probability)
        figures = {"threshold": threshold}
        failures = sample[values <= 0]
        if state.levels == 0:
            tally = Tally().add(failures, len(sample))
            estimate = tally.estimate()
            if estimate.probability > self.level_probability:
                return attrs.evolve(state, final=tally), Progress(
                    estimate, done=True, can_refine=True, figures=figures
                )
        else:
            estimate = self._checked(importance_estimate(failures, len(sample)), state.levels)
        elite = sample[values <= threshold]
        if not elite:
            return state, Progress(estimate, stalled=True, figures=figures)
        density = self.fitter.fit(elite, run.rng)  # Eq. 16
        if threshold == 0 and self.defensive:
            density = Mixture([density, Gaussian.covering(elite)], [0.75, 0.25])
        state = _State(density, state.levels + 1, Tally(density) if threshold == 0 else None)
        return state, Progress(estimate, distance=threshold, figures=figures)

    def _checked(self, estimate: Estimate, levels: int) -> Estimate:
        """A sound level lowers the probability by at least the factor ρ."""
        if estimate.probability == 0:
            return estimate
        needed = math.ceil(math.log(estimate.probability) / math.log(self.level_probability))
        if levels <= needed + 2:
            return estimate
        collapse = (
            f"The fitted density collapsed: it took {levels} levels where {needed} should do, so "
            "parts of the failure domain may be lost. Try more samples, or another method."
        )
        return attrs.evolve(estimate, warnings=(collapse, *estimate.warnings))
