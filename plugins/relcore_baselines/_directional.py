"""Directional simulation (Bjerager, 1988)."""

from __future__ import annotations

from typing import ClassVar

import attrs
import numpy as np
import scipy

from relcore import Capabilities, Progress, Run, options
from relcore.sampling import crossings
from relcore_baselines._shared import LineSample

_FARTHEST_TAIL = 1e-25  # The inputs' probability beyond a ray's end.
_ROOT_EVALUATIONS = 3  # For a ray, roughly.
_MOST_FRUITLESS = 20  # Times the least number of rays.


@attrs.frozen(kw_only=True)
class DirectionalSimulation:
    """Directional simulation: exact probabilities along random rays from the origin."""

    rays: int = options.count(400, minimum=2)
    """The least number of rays."""

    spacing: float = options.number(1.5)
    """Between the points tried on a ray. A thinner failure region may be missed."""

    capabilities: ClassVar = Capabilities()
    citation: ClassVar = """@article{bjerager1988,
  author = {Bjerager, Peter}, title = {Probability integration by directional simulation},
  journal = {Journal of Engineering Mechanics}, volume = {114}, pages = {1285--1302}, year = {1988}
}"""

    def start(self, run: Run) -> LineSample:
        return LineSample()

    def step(self, lines: LineSample, run: Run) -> tuple[LineSample, Progress]:
        d = run.dimension
        law = (lambda r: scipy.special.chdtrc(d, r**2), lambda p: scipy.special.chdtri(d, p) ** 0.5)
        nearest, farthest = np.sqrt(scipy.special.chdtri(d, [1 - 1e-6, _FARTHEST_TAIL]))
        grid = np.arange(nearest, farthest + self.spacing, self.spacing)
        count = lines.next_batch(self.rays, len(grid) + _ROOT_EVALUATIONS, run)
        rays = run.rng.standard_normal((count, d))
        rays /= np.linalg.norm(rays, axis=1, keepdims=True)
        lines = lines.plus(crossings(run, np.zeros(d), rays, grid), 0 * rays, rays, law, run)
        if not lines.probabilities.any():
            return lines, Progress(stalled=len(lines.probabilities) >= _MOST_FRUITLESS * self.rays)
        return lines, Progress(lines.estimate(), done=True, can_refine=True)
