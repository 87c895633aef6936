"""The components' gradients, by finite differences that suit the digits which g prints."""

from __future__ import annotations

import attrs
import numpy as np

from relcore import Run
from relcore.protocols import Points, Values
from relcore_auto._planes.half_spaces import Planes
from relcore_auto._planes.spans import descents
from relcore_auto._shared.route import Unsuited
from relcore_auto._shared.runs import Runs

# The standard deviation of the point for the first gradients. At the origin itself, c − |x| has a
# kink and x² no slope.
_OFF_ORIGIN = 0.1
# A tiny step in each input. A smooth component changes by about this share of its spread.
_NUDGE = 1e-6
_NOISY = 1000  # A change of more than this multiple of that is noise, since no slope explains it.
_VARIED = 0.3  # A component with this share of distinct values is no plateau.
# The step for a g with few digits. Three digits then give a direction well enough.
_COARSE_STEP = 0.5


@attrs.frozen
class Differences:
    coarse: bool
    """Whether g prints too few digits for the problem's own difference step."""

    @classmethod
    def suited_to(cls, first: Runs, plain: Runs, run: Run) -> Differences:
        """Choose the step by nudging the first point, and raise `Unsuited` if g is noisy.

        There are two nudges, since one may happen to cross a step of the last digit.
        """
        nudged = first.points + _NUDGE * run.rng.standard_normal((2, run.dimension))
        ordered = np.sort(np.nan_to_num(plain.table, posinf=0, neginf=0), axis=0)
        varied = (np.diff(ordered, axis=0) > 0).mean(axis=0) > _VARIED
        with np.errstate(invalid="ignore"):
            changes = np.abs(Runs.at(nudged, run).table - first.table).min(axis=0)[varied]
        if (changes > _NOISY * _NUDGE * np.ptp(ordered, axis=0)[varied]).any():
            raise Unsuited
        return cls(bool(2 * np.count_nonzero(changes == 0) > len(changes)))

    def __call__(self, point: Values, values: Values, run: Run) -> Points:
        if not self.coarse:
            return run.limit_state.jacobian(point, values)
        moved = Runs.at(point + _COARSE_STEP * np.eye(run.dimension), run)
        with np.errstate(invalid="ignore"):
            gradients: Points = (moved.table - values).T / _COARSE_STEP
        return gradients


@attrs.frozen(eq=False)
class Tangents:
    """The gradients of all components, at one run near the origin."""

    first: Runs
    differences: Differences
    gradients: Points

    @classmethod
    def of(cls, plain: Runs, run: Run) -> Tangents:
        first = Runs.at(_OFF_ORIGIN * run.rng.standard_normal((1, run.dimension)), run)
        differences = Differences.suited_to(first, plain, run)
        return cls(first, differences, differences(first.points[0], first.table[0], run))

    def probability(self, run: Run) -> float:
        """Return roughly the system's probability if each component were its tangent plane."""
        assert run.limit_state.system
        planes = Planes(run.limit_state.system, run.dimension)
        normals, betas = tangent_planes(self.first, self.gradients)
        planes.add(np.arange(len(betas)), normals, betas, settled=True)
        return (
            float(np.exp(planes.surrogate().draw(200, run.rng).log_total) / 200)
            if len(planes.betas)
            else 0.0
        )


def tangent_planes(at: Runs, gradients: Points) -> tuple[Points, Values]:
    """Return each component's unit normal and β at a run; β is infinite without a slope."""
    normals, slopes = descents(gradients)
    with np.errstate(all="ignore"):
        return normals, np.where(slopes > 0, normals @ at.points[0] + at.table[0] / slopes, np.inf)
