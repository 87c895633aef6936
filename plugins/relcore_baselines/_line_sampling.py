"""Line sampling (Koutsourelakis, Pradlwarter and Schuëller, 2004)."""

from __future__ import annotations

from typing import ClassVar

import attrs
import numpy as np
import scipy

from relcore import Capabilities, Progress, Run, options
from relcore.protocols import Values
from relcore.sampling import audit, crossings
from relcore_baselines._shared import NO_DESIGN_POINT, LineSample, design_points

_GRID = np.array([-6.0, -1.0, 1.0, 4.0])  # About the design point. Beyond, little is left.
_PER_LINE = 8
_NORMAL = (lambda t: scipy.special.ndtr(-t), lambda tails: -scipy.special.ndtri(tails))


@attrs.frozen(eq=False)
class _State:
    direction: Values
    beta: float
    lines: LineSample


@attrs.frozen(kw_only=True)
class LineSampling:
    """Line sampling: exact probabilities along lines parallel to the design point's direction."""

    lines: int = options.count(100, minimum=2)
    """The least number of lines."""

    audit: bool = options.flag(True)
    """Check by a small sample of another kind that no main region was lost."""

    capabilities: ClassVar = Capabilities(several_regions=False, high_dimension=True)
    citation: ClassVar = """@article{koutsourelakis2004,
  author = {Koutsourelakis, P. S. and Pradlwarter, H. J. and Schu{\\"e}ller, G. I.},
  title = {Reliability of structures in high dimensions, part {I}: algorithms and applications},
  journal = {Probabilistic Engineering Mechanics}, volume = {19}, pages = {409--417}, year = {2004}
}"""

    def start(self, run: Run) -> _State | None:
        return None

    def step(self, state: _State | None, run: Run) -> tuple[_State | None, Progress]:
        if state is None:
            start = run.rng.normal(0, 0.1 / run.dimension**0.5, (1, run.dimension))
            if not len(found := design_points(start, run)):
                run.warn(NO_DESIGN_POINT)
                return None, Progress(stalled=True)
            direction = -found.gradients[0] / found.slopes[0]
            return _State(direction, float(found.points[0] @ direction), LineSample()), Progress()
        points = run.rng.normal(
            size=(state.lines.next_batch(self.lines, _PER_LINE, run), run.dimension)
        )
        feet = points - np.outer(points @ state.direction, state.direction)
        crossed = crossings(run, feet, state.direction, state.beta + _GRID)
        lines = state.lines.plus(crossed, feet, state.direction, _NORMAL, run)
        if self.audit and not len(state.lines.probabilities):
            audit(lines.estimate(), run)
        progress = Progress(lines.estimate(), done=True, can_refine=True)
        return attrs.evolve(state, lines=lines), progress
