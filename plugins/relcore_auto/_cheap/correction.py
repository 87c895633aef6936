"""From a cheap model's values to those of g: a straight line through runs of both."""

from __future__ import annotations

import attrs
import numpy as np
import scipy

from relcore import Place, Run
from relcore.protocols import Points, Values
from relcore_auto._shared.elsewhere import Elsewhere
from relcore_auto._shared.runs import Runs

# Pairs within this many standard deviations of g from the boundary count about alike in a fit.
_BOUNDARY = 0.15
_REACH = 0.2  # Beyond this distance from the present parameter values, a pair's weight falls off.


@attrs.frozen(eq=False)
class Pairs:
    """Runs of g and of the cheap model at the same points, which end in a question's parameters.

    The values are those before a quantile's offset is taken off.
    """

    points: Points
    fine: Points
    cheap: Points

    @classmethod
    def of(cls, fine: Runs, cheap: Points, place: Place) -> Pairs:
        points = Elsewhere(place.values).joint(fine.points)
        tables = np.broadcast_arrays(fine.table + place.offset, cheap + place.offset)
        valid = np.isfinite(np.hstack(tables)).all(axis=1)
        return cls(points[valid], tables[0][valid], tables[1][valid])

    def __add__(self, other: Pairs) -> Pairs:
        both = zip(attrs.astuple(self), attrs.astuple(other), strict=True)
        return Pairs(*map(np.vstack, both))

    @property
    def correlation(self) -> float:
        """The absolute correlation of g with the cheap model, if the pairs are Monte Carlo draws.

        For a system it is a mean in which the components nearest to failure count most.
        """
        if len(self.points) < 4:
            return 0.0
        fine, cheap = (_scores(x) for x in (self.fine, self.cheap))
        indices = self.fine.mean(axis=0) / _spreads(self.fine)
        weights = scipy.special.softmax(-indices.clip(-50, 50) - 100 * ~fine.any(axis=0))
        return float(weights @ np.abs(np.mean(fine * cheap, axis=0)))


@attrs.frozen(eq=False)
class Correction:
    """g ≈ intercept + slope · cheap + parameters @ trends, for each component."""

    intercept: Values
    slope: Values
    trends: Points
    spreads: Values
    """The standard deviation of each component of g over the first Monte Carlo draws."""

    @classmethod
    def first(cls, plain: Pairs, place: Place) -> Correction:
        """Return the line that matches the mean and the spread of g over the first draws.

        If the correlation is positive but loose, the line keeps the cheap model's own boundary.
        """
        products = np.mean(_scores(plain.fine) * _scores(plain.cheap), axis=0)
        slope = np.where(products < 0, -1, 1) * _spreads(plain.fine) / _spreads(plain.cheap)
        intercept = plain.fine.mean(axis=0) - slope * plain.cheap.mean(axis=0)
        is_rough = (products > 0) & (products < 0.98) & (plain.cheap.mean(axis=0) > place.offset)
        intercept = np.where(is_rough, place.offset * (1 - slope), intercept)
        trends = np.zeros((len(place.values), len(slope)))
        return cls(intercept, slope, trends, _spreads(plain.fine))

    def refitted(self, pairs: Pairs, place: Place) -> Correction:
        """Refit by least squares, weighting pairs near the boundary and these parameters most."""
        count = len(place.values)
        apart = pairs.points[:, pairs.points.shape[1] - count :] - place.values
        nearness = 1 / np.hypot(1, np.linalg.norm(apart, axis=1) / _REACH)
        now, changes = self(pairs.points, pairs.cheap), []
        for fine, own, spread in zip(pairs.fine.T, now.T, self.spreads, strict=True):
            heights = np.minimum(*np.abs(np.array([fine, own]) - place.offset)) / spread
            weights = nearness / np.hypot(1, heights / _BOUNDARY)
            rows = np.column_stack([np.ones(len(own)), (own - place.offset) / spread, apart])
            rows = np.vstack([weights[:, None] * rows, 0.02 * np.eye(2 + count)[1:]])
            errors = np.append(weights * (fine - own) / spread, np.zeros(1 + count))
            changes.append(np.linalg.lstsq(rows, errors)[0])
        shift, gain, *trends = np.transpose(changes)
        gain, more = gain.clip(-0.7, 3), np.reshape(trends, self.trends.shape) * self.spreads
        intercept = self.intercept + shift * self.spreads + gain * (self.intercept - place.offset)
        intercept -= place.values @ more
        return Correction(
            intercept, self.slope * (1 + gain), self.trends * (1 + gain) + more, self.spreads
        )

    def _base(self, joint: Points) -> Points:
        return self.intercept + joint[:, joint.shape[1] - len(self.trends) :] @ self.trends

    def __call__(self, joint: Points, cheap: Points) -> Points:
        return self._base(joint) + self.slope * cheap

    def undone(self, joint: Points, corrected: Points) -> Points:
        return (corrected - self._base(joint)) / self.slope


def as_runs(points: Points, table: Points, run: Run) -> Runs:
    return Runs.of(points, table if run.limit_state.has_components() else table[:, 0], run)


def _spreads(table: Points) -> Values:
    """Return each column's standard deviation; for a constant column, its size or else one."""
    sizes = np.abs(table).max(axis=0).clip(min=1e-300)
    spreads: Values = sizes * (table / sizes).std(axis=0)
    return np.where(spreads > 1e-13 * sizes, spreads, np.where(sizes > 1e-300, sizes, 1))


def _scores(table: Points) -> Points:
    """Return the columns standardised."""
    offsets = table - table[:1]  # Exactly zero for a constant.
    return np.asarray((offsets - offsets.mean(axis=0)) / _spreads(table))
