"""A response as the least or the largest of smooth pieces, such as the modes within one margin."""

from __future__ import annotations

import attrs
import numpy as np
import scipy

from relcore.protocols import Points, Values
from relcore_auto._shared.runs import Indices
from relcore_auto._surrogate.process import Observations, Process, beyond

_LEAST_RUNS = 6  # The fewest runs from which a new piece is made.
_MOST_PIECES = 6
_LEAST_ERROR = 0.01  # No piece is believed to place the boundary more precisely than this distance.
_IDLE = 3.0  # A bound that a piece clears by so many of its deviations is left out of its fit.
_SPLITTING_FITS = 3  # How often the runs are reassigned and the pieces refitted after a split.
_ALIKE = 0.95  # From this cosine with a piece's gradients, a true gradient belongs to that piece.
_FREEDOM = 4  # The degrees of freedom of the Student law of a piece's errors.


@attrs.frozen(eq=False)
class Tangent:
    """The tangent plane of a true response at a point."""

    response: int
    """The response's position in `Surrogate.smooth`."""

    point: Values
    value: float
    normal: Values
    """The unit vector along which the response falls fastest."""

    slope: float

    @property
    def distance(self) -> float:
        """The signed distance from the origin to where the plane is zero."""
        return float(self.normal @ self.point + self.value / self.slope)


@attrs.frozen(eq=False)
class Pieces:
    """A process for each piece. A run gives one piece's value, and a bound on the others."""

    processes: tuple[Process, ...]
    side: float = 1.0
    """1 if the response is the least of the pieces, and −1 if it is the largest."""

    rival: Pieces | None = None
    """The fit without its newest piece, until fresh runs have chosen between the two."""

    @classmethod
    def fit(cls, seen: Observations, earlier: Pieces | None) -> Pieces:
        if earlier is None:
            return cls((Process.fit(seen, seen.points[:0], None),))
        if rival := earlier.rival:
            fresh = seen[seen.ids > max(process.seen.ids[-1] for process in rival.processes)]
            if len(fresh.ids) < 2 * _LEAST_RUNS:
                return earlier
            earlier = earlier if earlier.score(fresh) > rival.score(fresh) else rival
        return earlier.refitted(seen, earlier.known)

    @property
    def known(self) -> list[Points]:
        """The true unit gradients that each piece has been given."""
        return [process.kernel.known for process in self.processes]

    def columns(self, points: Points) -> Points:
        """Return each piece's mean over its slope, which is roughly the distance from failure."""
        return np.column_stack([x.mean(points) / x.slope for x in self.processes])

    def deviations(self, points: Points) -> Points:
        return np.column_stack([x.deviations(points) / x.slope for x in self.processes])

    def join(self, columns: Points) -> Values:
        joined: Values = columns.min(axis=1) if self.side > 0 else columns.max(axis=1)
        return joined

    def residuals(self, seen: Observations) -> Points:
        """Return what each new run adds to each column.

        Where the run gives only a bound, the column moves to its mean given that bound.
        """
        gaps, deviations, logs = self._compared(seen)
        sides = self._sides(seen, logs.argmax(axis=1))
        moves = sides * deviations * beyond(sides * gaps / deviations)[0]
        return np.where(sides == 0, gaps, moves)

    def told(self, tangent: Tangent, seen: Observations, may_split: bool) -> Pieces:
        """Refit with a true gradient, as a known direction of a piece or as a new piece."""
        at = Observations(np.array([-1]), tangent.point[None], *np.array([[tangent.value], [0]]))
        owner, known, told = self._compared(at)[2].argmax(), self.known, self.known
        told[owner] = np.vstack([known[owner], tangent.normal])
        whole = self.refitted(seen, told)

        distances = tangent.distance - seen.points @ tangent.normal
        above = np.where(seen.sides == 0, seen.values / tangent.slope - distances, np.nan)
        misfits = np.abs(above) / (1 + distances**2)
        near = np.sort(misfits[(np.abs(distances) < 2) & (misfits < 1)])
        process = self.processes[owner]
        usual = process.mean.gradient(process.seen.points[process.seen.sides == 0][-30:])
        alike = np.mean(-usual @ tangent.normal >= _ALIKE * np.linalg.norm(usual, axis=1)) > 0.5
        if alike or not may_split or len(near) < _LEAST_RUNS or len(self.processes) == _MOST_PIECES:
            return whole
        own = misfits <= near[max(len(near) // 4, _LEAST_RUNS - 1)]
        # The least of several pieces lies below the tangent of each.
        side = self.side if len(known) > 1 else -1.0 if np.nanmean(np.tanh(above)) > 0 else 1.0
        new = Process.fit(seen[own], tangent.normal[None], None)
        split = Pieces((*self.processes, new), side)
        owners = np.where(own, len(known), self._compared(seen)[2].argmax(axis=1))
        for fit in range(_SPLITTING_FITS):
            split = split.refitted(seen, split.known, None if fit else owners)
        is_better = len(split.processes) > len(known) and split.score(seen) > whole.score(seen) + 5
        return attrs.evolve(split, rival=whole) if is_better else whole

    def refitted(
        self, seen: Observations, known: list[Points], owners: Indices | None = None
    ) -> Pieces:
        """Assign each run to its owner, by default the likeliest piece, and refit all pieces.

        A piece that owns too few runs is dropped.
        """
        if len(self.processes) == 1:
            return Pieces((Process.fit(seen, known[0], self.processes[0]),))
        gaps, deviations, logs = self._compared(seen)
        sides = self._sides(seen, logs.argmax(axis=1) if owners is None else owners)
        kept = np.count_nonzero(sides == 0, axis=0) >= _LEAST_RUNS // 2
        if not kept.all():
            rows = np.flatnonzero(kept) if kept.any() else [0]
            fewer = Pieces(tuple(self.processes[k] for k in rows), self.side)
            return fewer.refitted(seen, [known[k] for k in rows])
        wanted = (sides == 0) | (sides * gaps > -_IDLE * deviations)
        own = (attrs.evolve(seen, sides=x)[rows] for x, rows in zip(sides.T, wanted.T, strict=True))
        return Pieces(tuple(map(Process.fit, own, known, self.processes)), self.side)

    def _sides(self, seen: Observations, owners: Indices) -> Points:
        """Return `Observations.sides` for each run and piece, given which piece owns each run."""
        own = owners[:, None] == np.arange(len(self.processes))
        return np.where(own, seen.sides[:, None], self.side)

    def _compared(self, seen: Observations) -> tuple[Points, Points, Points]:
        """Return three tables with a row for each run and a column for each piece.

        They hold the residual and the predictive standard deviation, both in the units of
        `columns`, and the log-density of the run's value if that piece governs.
        """
        found = []
        for process in self.processes:
            values, slopes = process.warp.with_slopes(seen.values)
            means, deviations = process.forecasts(seen)
            found.append(np.array([values - means, deviations, slopes]) / process.slope)
        gaps, deviations, slopes = np.transpose(found, (1, 2, 0))
        widths = np.hypot(deviations, _LEAST_ERROR)
        errors = (gaps / widths).clip(-1e6, 1e6)
        densities = np.log(slopes / widths) - (_FREEDOM + 1) / 2 * np.log1p(errors**2 / _FREEDOM)
        cleared = np.log(scipy.special.stdtr(_FREEDOM, -self.side * errors))
        densities *= seen.sides[:, None] == 0
        return gaps, deviations, densities + cleared.sum(axis=1, keepdims=True) - cleared

    def score(self, seen: Observations) -> float:
        """Return the sum of the leave-one-out log-densities of the exact values."""
        return float(np.logaddexp.reduce(self._compared(seen[seen.sides == 0])[2], axis=1).sum())
