"""Planes as a surrogate of the components, which lines can test."""

from __future__ import annotations

import attrs
import numpy as np
import scipy

from relcore import Run, WeightedSample
from relcore.protocols import Points, Values
from relcore.sampling import LinearSystem
from relcore_auto._loop.lines import BLURRED_REACH
from relcore_auto._loop.testing import Test
from relcore_auto._shared.route import Unsuited
from relcore_auto._shared.runs import Runs

_DRAWS = 1000  # The size of one importance sample.
_MOST_CENTRES = 1000  # The most planes of a series that get their own fan of lines.
_REMOTE = 50.0  # Distances from failure are capped at this.
_NEAR = 1.0  # Further from its planes, a component's value is not in proportion to the distance.
_SECANTS = 5  # A component's slope comes from this many runs, those nearest its planes.
_TRUST = 2.0  # In a component's shift, the common shift of all components counts as this many runs.


@attrs.frozen(eq=False)
class PlaneSurrogate:
    """A surrogate whose columns are each component's distance from its nearest half-space."""

    planes: LinearSystem
    slopes: Values
    """Each component's change of value per unit distance."""

    counts: Values
    """For each component, the number of runs by which its planes have been moved."""

    @classmethod
    def of(cls, planes: LinearSystem, runs: Runs, run: Run) -> PlaneSurrogate:
        if not planes.draw(300, run.rng).log_total > -600:
            raise Unsuited
        distances = planes.components(runs.points).clip(-_REMOTE, _REMOTE)
        with np.errstate(all="ignore"):
            secants = runs.table / distances
        usable = np.isfinite(secants) & (secants > 0) & (np.abs(distances) > 0.2)
        rows = np.argsort(np.where(usable, np.abs(distances), np.inf), axis=0)[:_SECANTS]
        slopes = np.median(np.take_along_axis(np.where(usable, secants, 1.0), rows, axis=0), axis=0)
        return cls(planes, slopes, np.zeros(len(slopes)))

    def columns(self, points: Points) -> Points:
        return self.planes.components(points).clip(max=_REMOTE)

    def margin(self, columns: Points) -> Values:
        return self.planes.system.margin(columns)

    def __call__(self, points: Points) -> Values:
        return self.margin(self.columns(points))

    def residuals(self, runs: Runs) -> Points:
        columns = self.columns(runs.points)
        values = (runs.table / self.slopes).clip(-_REMOTE, _REMOTE)
        telling = (np.abs(columns) < _NEAR) | (values * columns <= 0)
        return np.where(telling & ~np.isnan(values), values - columns, 0.0).clip(-3, 3)

    def adjusted(self, test: Test) -> PlaneSurrogate:
        """Move each component's planes by its mean residual, shrunk towards the common one."""
        assert test.runs
        columns = self.columns(test.runs.points)
        near = np.abs(columns - self.margin(columns)[:, None]) < 0.1
        near &= np.abs(columns) < _NEAR
        residuals = self.residuals(test.runs).clip(-0.5, 0.5) * near
        common = residuals.sum() / max(near.sum() + self.counts.sum(), 1)
        counts = self.counts + near.sum(axis=0)
        moves = common + (residuals - common * near).sum(axis=0) / (counts + _TRUST)
        planes = attrs.evolve(self.planes, betas=self.planes.betas + moves[self.planes.owners])
        return PlaneSurrogate(planes, self.slopes, counts)

    def solved(self, blur: float) -> SolvedPlanes:
        planes = self.planes
        # Where several must fail together, lines from the origin cross all of their planes.
        centres = WeightedSample.equal(0 * planes.normals[:1])
        if planes.system.least == 1:
            rows = np.argsort(planes.betas)[:_MOST_CENTRES]
            points = planes.betas[rows, None].clip(min=1) * planes.normals[rows]
            centres = WeightedSample(points, scipy.special.log_ndtr(-planes.betas[rows]))
        wider = attrs.evolve(planes, betas=planes.betas - BLURRED_REACH * blur)
        return SolvedPlanes(self, centres, wider)


@attrs.frozen(eq=False)
class SolvedPlanes:
    surrogate: PlaneSurrogate
    centres: WeightedSample
    _wider: LinearSystem

    def draw(self, rng: np.random.Generator) -> tuple[WeightedSample, Values, int]:
        sample = self._wider.draw(_DRAWS, rng)
        return sample, self.surrogate(sample.points), _DRAWS
