"""Lines through a surrogate's failure domain, along which probability is a sum over cells.

A *line* passes through a random point in or near that domain. The integral of the inputs' density
over its failing part, divided by the chance of drawing the line, estimates the failure probability.
A *crossing* is where a line meets the boundary, and a *place* is a signed distance along it.

The *blur* is the error that the surrogate's boundary is assumed to have. Lines are also drawn
through points that would fail with such an error.
"""

from __future__ import annotations

import math
from functools import cached_property

import attrs
import numpy as np
import scipy

from relcore import WeightedSample
from relcore.protocols import Points, Values
from relcore_auto._loop.draws import Draws, Testable
from relcore_auto._shared.runs import Indices, Mask, Runs

# The places that divide a line into cells. They are densest at the point it was drawn through.
_NODES = 7 * np.sinh(np.linspace(-3.5, 3.5, 64)) / math.sinh(3.5)
_STEPS = np.diff(_NODES)  # The lengths of the cells.
_MIDDLE = len(_NODES) // 2 - 1  # The cell that holds the place zero.
_BEHIND = 5.0  # A region's lines fan out from the point at minus this multiple of its centre.
_MOST_EXCESS = 2.5  # The blur is reduced until it raises the probability by less than this factor.
# Lines are drawn through points up to this many blurs outside the failure domain.
BLURRED_REACH = 2.5

_EVEN = 0.15  # About this share of the lines is spread more evenly over the regions.
_POWER = 0.3  # That share goes by this power of the regions' probabilities.
_NEAR = 0.7  # The share of the checks that lie near a crossing.
_FAR = 0.18  # The share that scatter widely about a crossing.
_BEHIND_SHARE = 0.12  # The share that lie anywhere on the failing part of a line.
LEAST_WIDTH = 0.005  # The least mean distance of a near check from its crossing.
_FAR_WIDTH = 0.5  # The mean distance of a far check, and the most for a near one.


@attrs.frozen(eq=False)
class Lines:
    surrogate: Testable
    origins: Points
    directions: Points
    columns: Points
    """The surrogate's columns at each line's nodes."""

    residuals: Points
    """What each line's own run adds to its columns."""

    log_densities: Points
    """The log of the inputs' density at the nodes.

    It is divided by the surrogate's probability, and by the chance of drawing the line.
    """

    @classmethod
    def through(cls, draws: Draws, blur: float, n: int, rng: np.random.Generator) -> Lines:
        """Draw `n` lines through points of the sample, as if the surrogate erred by `blur`.

        The regions share out each point's density, and each region has its own lines.
        """
        surrogate, centres, sample = draws.solved.surrogate, draws.solved.centres, draws.sample
        failing = sample[draws.margins <= 0].log_total
        while True:
            with np.errstate(divide="ignore"):
                blurred = sample.log_weights + np.log(_blurred(draws.margins / blur))
            if scipy.special.logsumexp(blurred) < failing + math.log(_MOST_EXCESS) or blur < 1e-9:
                break
            blur /= 1.5

        def memberships(points: Points) -> Points:
            offsets = centres.log_weights - np.square(centres.points).sum(axis=1) / 2
            return np.asarray(scipy.special.log_softmax(points @ centres.points.T + offsets, 1))

        logs = memberships(sample.points)
        owners = (logs + rng.gumbel(size=logs.shape)).argmax(axis=1)
        # A lesser region gets more than its share, since the surrogate may underrate it.
        logs = centres.log_weights - centres.log_total
        boosts = np.logaddexp(0, math.log(_EVEN) + scipy.special.log_softmax(_POWER * logs) - logs)
        boosted = WeightedSample(sample.points, blurred + boosts[owners])
        rows = np.argsort(owners, kind="stable")
        rows = rows[boosted[rows].resample(n, rng)]
        origins, owners = sample.points[rows], owners[rows]
        rays = origins + _BEHIND * centres.points[owners]
        radii = np.linalg.norm(rays, axis=1, keepdims=True)

        columns, densities = [], []
        for origin, ray, radius, owner in zip(origins, rays, radii, owners, strict=True):
            points = origin + _NODES[:, None] * ray / radius
            columns.append(surrogate.columns(points))
            fan = scipy.special.xlogy(len(ray) - 1, np.abs(radius + _NODES))
            fan[radius + _NODES <= 0] = -1e4
            logs = memberships(points)[:, owner] + fan - np.square(points).sum(axis=1) / 2
            densities.append((logs - logs.max()).clip(min=-600))
        unmoved = np.zeros((len(origins), 1))
        lines = cls(
            surrogate, origins, rays / radii, np.array(columns), unmoved, np.array(densities)
        )
        steps = _blurred(lines._margins / blur)
        chances = (lines._masses * (steps[:, 1:] + steps[:, :-1])).sum(axis=1) / 2
        scales = boosted.log_total - failing - boosts[owners] - np.log(chances.clip(min=1e-30))
        return attrs.evolve(lines, log_densities=lines.log_densities + scales[:, None])

    def __getitem__(self, rows: slice | Indices) -> Lines:
        parts = (self.origins, self.directions, self.columns, self.residuals, self.log_densities)
        return Lines(self.surrogate, *(part[rows] for part in parts))

    def probabilities(self) -> Values:
        """Return each line's estimate of the probability, as a multiple of the surrogate's."""
        ends, parts = self._margins, self._parts
        logs, falls = self.log_densities[:, :-1], np.diff(self.log_densities, axis=1)
        first = np.exp(logs + np.log(scipy.special.exprel(parts * falls))) * parts * _STEPS
        found = first * (ends[:, :-1] <= 0) + (self._masses - first) * (ends[:, 1:] <= 0)
        return np.asarray(found.sum(axis=1))

    def crossings(self, rng: np.random.Generator) -> tuple[Values, Values]:
        """Return one crossing of each line, drawn by its density, and the margin's slope there."""
        cells, rows = _choice(self._crossing_chances, rng), np.arange(len(self.origins))
        slopes = np.abs(np.diff(self._margins, axis=1))[rows, cells] / _STEPS[cells]
        return _NODES[cells] + self._parts[rows, cells] * _STEPS[cells], slopes

    def at(self, places: Values) -> Points:
        points: Points = self.origins + places[:, None] * self.directions
        return points

    def moved(self, runs: Runs) -> tuple[Lines, Values]:
        """Return the lines shifted to agree with their runs, and the change in margin there."""
        residuals, columns = self.surrogate.residuals(runs), self.surrogate.columns(runs.points)
        gaps = self.surrogate.margin(columns + residuals) - self.surrogate.margin(columns)
        return attrs.evolve(self, residuals=residuals), gaps

    def checks(
        self, widths: Values, rng: np.random.Generator
    ) -> tuple[Values, Values, Mask, Values]:
        """Draw a place on each line for a check, mostly about `widths` from a crossing.

        Returns the places, their distances from the nearest crossing, whether failure is predicted
        there, and their importance weights.
        """
        n, crossings = len(widths), _NODES[:-1] + self._parts * _STEPS
        rows, chances = np.arange(n), self._crossing_chances
        widths = widths.clip(LEAST_WIDTH, _FAR_WIDTH)
        behind = self._masses * (self._margins[:, 1:] <= 0) + 1e-9 * self._masses + 1e-300
        behind /= behind.sum(axis=1, keepdims=True)
        kinds, cells = rng.choice(3, n, p=[_NEAR, _FAR, _BEHIND_SHARE]), _choice(behind, rng)
        around = crossings[rows, _choice(chances, rng)] + rng.laplace(
            0, np.where(kinds, _FAR_WIDTH, widths)
        )
        places = np.where(kinds == 2, _NODES[cells] + rng.random(n) * _STEPS[cells], around)

        cells = (np.searchsorted(_NODES, places) - 1).clip(0, len(_STEPS) - 1)
        offsets, inside = np.abs(places[:, None] - crossings), np.abs(places) < _NODES[-1]
        densities = _BEHIND_SHARE * behind[rows, cells] / _STEPS[cells]
        for share, width in ((_NEAR, widths[:, None]), (_FAR, _FAR_WIDTH)):
            densities += share * (chances * np.exp(-offsets / width) / (2 * width)).sum(axis=1)
        falls = (np.diff(self.log_densities) / _STEPS)[rows, cells]
        logs = self.log_densities[rows, cells] + (places - _NODES[cells]) * falls
        nearest = np.where(chances > 0.01, offsets, np.inf).min(axis=1)
        return places, nearest, self.fails(places), inside * np.exp(inside * logs) / densities

    def fails(self, places: Values) -> Mask:
        """Return whether each line fails at its place, as `probabilities` counts it."""
        rows = np.arange(len(places))
        cells = (np.searchsorted(_NODES, places) - 1).clip(0, len(_STEPS) - 1)
        is_past = places > _NODES[cells] + self._parts[rows, cells] * _STEPS[cells]
        return np.asarray(self._margins[rows, cells + is_past] <= 0)

    @property
    def _margins(self) -> Points:
        flat = (self.columns + self.residuals[:, None]).reshape(-1, self.columns.shape[-1])
        return self.surrogate.margin(flat).reshape(self.columns.shape[:2])

    @property
    def _masses(self) -> Points:
        """The integral of the density over each cell, within which it is taken as exponential."""
        logs = self.log_densities
        tops, falls = np.maximum(logs[:, 1:], logs[:, :-1]), np.abs(np.diff(logs, axis=1))
        masses: Points = np.exp(tops) * scipy.special.exprel(-falls) * _STEPS
        return masses

    @cached_property
    def _parts(self) -> Points:
        """The share of each cell that lies before its change of sign; a half if it has none."""
        changes = np.diff(fails := self._margins <= 0, axis=1)
        parts, (rows, cells) = np.full(changes.shape, 0.5), np.nonzero(changes)
        crossed = self[rows]
        for step in 0.5 ** np.arange(2, 12 * bool(len(rows))):
            columns = self.surrogate.columns(
                crossed.at(_NODES[cells] + parts[changes] * _STEPS[cells])
            )
            is_before = (self.surrogate.margin(columns + crossed.residuals) <= 0) == fails[
                rows, cells
            ]
            parts[changes] += np.where(is_before, step, -step)
        return parts

    @property
    def _crossing_chances(self) -> Points:
        """The chance of picking each cell's crossing, in proportion to the density there.

        A line without a crossing that matters gets its middle cell instead.
        """
        chances = self._masses / _STEPS * np.diff(self._margins <= 0, axis=1)
        chances[:, _MIDDLE] += 1e-3 * np.exp(self.log_densities[:, _MIDDLE]) + 1e-300
        return np.asarray(chances / chances.sum(axis=1, keepdims=True))


def _blurred(errors: Points) -> Points:
    """Return a smooth step that falls from about one to exactly zero at `BLURRED_REACH`."""
    return np.maximum(scipy.special.ndtr(-errors) - scipy.special.ndtr(-BLURRED_REACH), 0)  # type: ignore[no-any-return]


def _choice(weights: Points, rng: np.random.Generator) -> Indices:
    """Draw a column for each row, in proportion to the row's weights."""
    sums = np.cumsum(weights, axis=1)
    return np.asarray((sums >= rng.random((len(sums), 1)) * sums[:, -1:]).argmax(axis=1))
