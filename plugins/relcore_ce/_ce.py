"""The cross-entropy method. Equations are those of Geyer, Papaioannou and Straub (2019)."""

from __future__ import annotations

import math
from typing import ClassVar

import attrs
import numpy as np

from relcore import Distribution, Estimate, Fitter, Progress, Run, options
from relcore.sampling import Gaussian, Mixture, Tally, defended, next_threshold
from relcore_ce._level import Level, components, finish

_ADVANCE = 0.4


@attrs.frozen(eq=False)
class _State:
    density: Distribution | None = None
    levels: int = 0
    final: Tally | None = None
    """The sample that gives the estimate, once the threshold has reached zero."""

    widenings: int = 0


@attrs.frozen(kw_only=True)
class CrossEntropy:
    """Cross entropy: importance sampling from a density refitted at each level of g."""

    samples: int = options.count(1000, minimum=10)
    """Points per level."""

    level_probability: float = options.number(0.1, below=1)
    """ρ, the share of each level's points to which the next density is fitted."""

    fitter: Fitter = options.fitter("gaussian")

    defensive: bool = options.flag(True)
    """Draw part of each sample from wide Gaussians. The paper does not."""

    citation: ClassVar = """@article{geyer2019,
  author = {Geyer, Sebastian and Papaioannou, Iason and Straub, Daniel},
  title = {Cross entropy-based importance sampling using {Gaussian} densities revisited},
  journal = {Structural Safety}, volume = {76}, pages = {15--27}, year = {2019}
}"""

    def start(self, run: Run) -> _State:
        return _State()

    def step(self, state: _State, run: Run) -> tuple[_State, Progress]:
        if state.final is not None:
            tally, progress = finish(state.final, self.samples, run)
            checked = progress.estimate and self._checked(progress.estimate, state.levels)
            return attrs.evolve(state, final=tally), attrs.evolve(progress, estimate=checked)

        level = Level.draw(state.density, self.samples, run)
        estimate = self._checked(level.estimate(run), state.levels)
        threshold = next_threshold(level.values, self.level_probability)
        figures = {"threshold": threshold} | level.bound(run)
        if state.density is None and estimate.probability > self.level_probability:
            # Failure is not rare. This sample was chosen for showing that, so it must not count.
            return _State(final=Tally()), Progress(estimate, figures=figures)
        if self.defensive and not state.levels and (wider := level.widened(state.widenings, run)):
            state = _State(wider, widenings=state.widenings + 1)
            return state, Progress(estimate, distance=threshold, figures=figures)

        elite = level.to_fit(np.where(level.values <= threshold, 0.0, -np.inf))  # Eq. 15
        if not elite:
            return state, Progress(estimate, stalled=True, figures=figures)
        density = self.fitter.fit(elite, run.rng)  # Eq. 16
        figures["components"] = components(density)
        if self.defensive:
            density = defended(density, elite)
        final = Tally(density) if threshold == 0 else None
        if self.defensive and final is None:
            # The next level lies beyond the points of this one, where a fit to them has died out.
            density = Mixture([density, Gaussian.covering(elite)], [1 - _ADVANCE, _ADVANCE])
        progress = Progress(estimate, distance=threshold, figures=figures)
        return _State(density, state.levels + 1, final), progress

    def _checked(self, estimate: Estimate, levels: int) -> Estimate:
        """A sound level lowers the probability by at least the factor ρ."""
        if not 0 < estimate.probability < 1:
            return estimate
        needed = math.ceil(math.log(estimate.probability) / math.log(self.level_probability))
        if levels <= needed + 2:
            return estimate
        collapse = (
            f"The fitted density collapsed: it took {levels} levels where {needed} should do, so "
            "parts of the failure domain may be lost. Try more samples, or the method ice."
        )
        return attrs.evolve(estimate, warnings=(collapse, *estimate.warnings))
