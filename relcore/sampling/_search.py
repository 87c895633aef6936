"""Finding the failure domain without a gradient, and without favouring one region."""

from __future__ import annotations

import math

import attrs
import numpy as np

from relcore._contract.reports import Progress
from relcore._contract.run import Run
from relcore._contract.weighted import WeightedSample
from relcore.protocols import Distribution
from relcore.sampling._gaussian import Gaussian, StandardNormal
from relcore.sampling._importance import importance_estimate
from relcore.sampling._levels import next_threshold
from relcore.sampling._mixture import KernelMixture

_LEVEL_SHARE = 0.1
_LEAST_FAILURES = 10
_WIDEST = 6.0


@attrs.frozen(eq=False)
class FailureSearch:
    """A search for the failure domain that needs no gradient, and favours no region.

    It draws a widened sample. If too few of its points fail, it approaches failure by levels of g,
    each of which samples unit Gaussians around the lowest tenth of the last. On a plateau, where
    there is no lowest tenth, the first sample is drawn again, wider. Call `step` until `found` is
    set.

    Attributes:
        samples: The number of points in each step.
        scale: The first sample's standard deviation in standard space.
        steps: The number of steps taken.
        found: The failures among the last step's points, as a `WeightedSample` with their
            importance weights. It is None until there are enough.
    """

    samples: int
    scale: float = 2.0
    steps: int = attrs.field(default=0, kw_only=True)
    found: WeightedSample | None = attrs.field(default=None, kw_only=True)
    _density: Distribution | None = attrs.field(default=None, kw_only=True)

    def step(self, run: Run) -> tuple[FailureSearch, Progress]:
        """Draw and evaluate one sample.

        Args:
            run: The `Run` that the scheme was given.

        Returns:
            The search after this step, and a `Progress` that the scheme can report as its own.
        """
        origin = np.zeros(run.dimension)
        density = self._density or Gaussian(origin, self.scale**2)
        points = run.draw(density, self.samples)
        values = run.limit_state(points)
        log_weights = StandardNormal(run.dimension).logpdf(points) - density.logpdf(points)
        sample = WeightedSample(points, log_weights)
        failures = sample[values <= 0]
        estimate = importance_estimate(failures, len(points))
        threshold = next_threshold(values, _LEVEL_SHARE)
        elite = sample[values <= threshold]
        search = attrs.evolve(self, steps=self.steps + 1)

        enough = min(_LEAST_FAILURES, math.ceil(_LEVEL_SHARE * self.samples))
        if len(failures) >= enough and (threshold == 0 or self.steps == 0):
            return attrs.evolve(search, found=failures), Progress(
                estimate, figures={"threshold": 0}
            )
        if elite:
            # Flatter weights keep a lesser region alive until it has shown what it holds.
            centres = WeightedSample(elite.points, elite.log_weights / 2)
            search = attrs.evolve(search, density=KernelMixture(centres, Gaussian(origin)))
        else:
            search = attrs.evolve(search, scale=1.5 * self.scale, density=None)
        stalled = not elite and search.scale > _WIDEST
        figures = {"threshold": threshold}
        if elite and not (reached := importance_estimate(elite, len(points))).warnings:
            figures["upper_bound"] = reached.interval(0.9)[1]
        return search, Progress(estimate, stalled=stalled, distance=threshold, figures=figures)
