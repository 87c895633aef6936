"""Multifidelity cross entropy, after Peherstorfer, Kramer and Willcox (2018)."""

from __future__ import annotations

import math
from typing import ClassVar

import attrs
import numpy as np

import relcore
from relcore import Distribution, Fitter, Progress, Run, WeightedSample, options
from relcore.sampling import Gaussian, Mixture, StandardNormal, Tally, defended, next_threshold

RELCORE_GIVES_WAY = ("multifidelity-ce",)

_ADVANCE = 0.4  # The share of each level that is drawn wide, to reach beyond the last one.
_MOST_LEVELS = 12  # On one cheap model.
_MOST_OF_BUDGET = 0.25  # For one level of a cheap model.


@relcore.hookimpl
def relcore_methods() -> dict[str, type]:
    return {"multifidelity-ce": MultifidelityCrossEntropy}


@attrs.frozen(eq=False)
class _State:
    models: tuple[int, ...]
    """The positions of the cheap models that are still to be used. After them comes g."""

    density: Distribution | None = None
    inherited: Distribution | None = None
    """The density with which the present model began."""

    thresholds: tuple[float, ...] = ()
    """Those of the present model."""

    final: Tally | None = None
    guide: int | None = None
    """The cheap model that `inherited` came from."""


@attrs.frozen(kw_only=True)
class MultifidelityCrossEntropy:
    """Cross entropy on each cheap model in turn, and last on g, each from the density before."""

    samples: int = options.count(1000, minimum=10)
    """Points per level."""

    level_probability: float = options.number(0.1, below=1)
    """ρ, the share of each level's points to which the next density is fitted."""

    fitter: Fitter = options.fitter("gaussian")

    citation: ClassVar = """@article{peherstorfer2018,
  author = {Peherstorfer, Benjamin and Kramer, Boris and Willcox, Karen},
  title = {Multifidelity preconditioning of the cross-entropy method for rare event simulation and
    failure probability estimation},
  journal = {SIAM/ASA Journal on Uncertainty Quantification}, volume = {6}, year = {2018}
}"""

    def start(self, run: Run) -> _State:
        return _State(tuple(sorted(range(len(run.cheap)), key=lambda k: run.cheap[k].cost)))

    def step(self, state: _State, run: Run) -> tuple[_State, Progress]:
        if final := state.final:  # Only g gives the estimate, from a sample that chose nothing.
            final = final.refine(run) if final.draws else final.draw(self.samples, run)
            progress = Progress(final.estimate(), done=final.draws >= self.samples, can_refine=True)
            return attrs.evolve(state, final=final), progress

        cheap = run.cheap[state.models[0]] if state.models else None
        skipped = (
            attrs.evolve(state, models=state.models[1:], density=state.inherited, thresholds=()),
            Progress(),
        )
        if cheap and self.samples > _MOST_OF_BUDGET * cheap.remaining:
            return skipped
        prior = StandardNormal(run.dimension)
        points = run.draw(density := state.density or prior, self.samples)
        values = np.fmin((cheap or run.limit_state)(points), math.inf)  # A NaN counts as safe.
        threshold = next_threshold(values, self.level_probability)
        sample = WeightedSample(points, prior.logpdf(points) - density.logpdf(points))
        elite, figures = sample[values <= threshold], {"threshold": threshold}

        if cheap:
            is_stuck = threshold >= min(state.thresholds[:-1], default=math.inf)
            is_common = threshold == 0 and state.density is None
            if not elite or is_stuck or is_common or len(state.thresholds) == _MOST_LEVELS:
                cheap.report("Its levels led to no rare failure, so it was set aside.")
                return skipped
        elif not elite:
            return state, Progress(stalled=True, figures=figures)
        elif state.guide is not None and not state.thresholds:
            share = np.mean(values <= 0)
            run.cheap[state.guide].report(
                f"Of the points drawn by its density, g failed at {share:.0%}."
            )

        fitted = defended(self.fitter.fit(elite, run.rng), elite)
        wide = Mixture([fitted, Gaussian.covering(elite)], [1 - _ADVANCE, _ADVANCE])
        if cheap and threshold == 0:
            # g may fail where the cheap model does not, so some of its first points lie all round.
            around = Gaussian(
                np.zeros(run.dimension), 1 + elite.weights @ np.square(elite.points).mean(axis=1)
            )
            wide = Mixture([wide, around], [0.7, 0.3])
            return _State(state.models[1:], wide, wide, guide=state.models[0]), Progress(
                figures=figures
            )
        if cheap:
            return attrs.evolve(
                state, density=wide, thresholds=(*state.thresholds, threshold)
            ), Progress(figures=figures)
        estimate = Tally(state.density).add(sample[values <= 0], len(sample)).estimate()
        is_common = state.density is None and estimate.probability > self.level_probability
        final = Tally(None if is_common else fitted) if threshold == 0 else None
        state = _State((), wide, state.inherited, (*state.thresholds, threshold), final)
        return state, Progress(estimate, distance=threshold, figures=figures)
