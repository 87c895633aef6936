"""The routes that assume nothing smooth: improved cross entropy, and then subset simulation."""

from __future__ import annotations

import math
from typing import Any

import attrs

import relcore
from relcore import AdaptiveScheme, Progress, Run
from relcore_auto._route import FEW_DIMENSIONS, Step, named

_MOST_ICE_STEPS = 25
_MOST_DOUBTS = 3
_MOST_NUMBERS = 10_000_000
_SUBSET_SAMPLES = 2000


@attrs.frozen(eq=False)
class Ice:
    scheme: AdaptiveScheme[Any]
    state: Any
    steps: int = 0
    doubts: int = 0
    """How often the final sample has drawn a warning, which a small one may outgrow."""

    @classmethod
    def begin(cls, run: Run, regions: int = 1) -> Ice:
        if run.dimension <= FEW_DIMENSIONS:
            samples, fitter = 2000, relcore.fitter("gaussian-mixture")
        elif regions > 1:
            samples = max(min(10 * regions * run.dimension, _MOST_NUMBERS // run.dimension), 1000)
            fitter = relcore.fitter("vmfn-mixture", components=regions)
        else:
            samples, fitter = max(2 * run.dimension, 600), relcore.fitter("vmfn-mixture")
        scheme = relcore.method("ice", samples=samples, fitter=fitter)
        return cls(scheme, scheme.start(run))

    def step(self, run: Run) -> Step:
        state, progress = self.scheme.step(self.state, run)
        estimate = progress.estimate
        doubtful = progress.done and (
            estimate is None or bool(estimate.warnings) or math.isinf(estimate.cov)
        )
        stuck = not progress.done and (progress.stalled or self.steps >= _MOST_ICE_STEPS)
        if stuck or (doubtful and self.doubts == _MOST_DOUBTS):
            return _Subset.begin(_SUBSET_SAMPLES, run), Progress()
        # Its distance is withheld, or the driver would end a run that has a route left.
        progress = attrs.evolve(
            progress,
            estimate=named(estimate, "ice"),
            done=progress.done and not doubtful,
            distance=None,
        )
        return Ice(self.scheme, state, self.steps + 1, self.doubts + doubtful), progress


@attrs.frozen(eq=False)
class _Subset:
    scheme: AdaptiveScheme[Any]
    state: Any
    samples: int

    @classmethod
    def begin(cls, samples: int, run: Run) -> _Subset:
        scheme = relcore.method("subset", samples=samples)
        return cls(scheme, scheme.start(run), samples)

    def step(self, run: Run) -> Step:
        state, progress = self.scheme.step(self.state, run)
        estimate = named(progress.estimate, "subset")
        if progress.done and estimate and run.target_cov and self.samples == _SUBSET_SAMPLES:
            # One larger run costs less than many pooled ones, each of which would explore anew.
            growth = min(
                1.2 * (estimate.cov / run.target_cov) ** 2,
                run.limit_state.remaining / run.limit_state.evaluations,
            )
            samples = int(min(growth * self.samples, _MOST_NUMBERS / run.dimension))
            if estimate.cov > run.target_cov and samples > self.samples:
                return _Subset.begin(samples, run), Progress(estimate)
        if self.samples > _SUBSET_SAMPLES and not progress.done:
            estimate = None  # The smaller run's stands until this one has finished.
        return _Subset(self.scheme, state, self.samples), attrs.evolve(progress, estimate=estimate)
