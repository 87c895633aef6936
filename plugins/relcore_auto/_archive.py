"""The points evaluated so far, and their values on a scale that a surrogate can follow."""

from __future__ import annotations

import attrs
import numpy as np

from relcore import Run
from relcore.protocols import Points, Values
from relcore_auto._subspace import Subspace


def spread_out(points: Points, n: int) -> list[int]:
    """Up to `n` rows, each as far in direction from those before it as can be."""
    directions = points / np.linalg.norm(points, axis=1, keepdims=True)
    rows: list[int] = []
    nearest = np.full(len(points), -1.0)
    while len(rows) < min(n, len(points)):
        rows.append(int(nearest.argmin()))
        nearest = np.maximum(nearest, directions @ directions[rows[-1]])
    return rows


@attrs.frozen(eq=False)
class Archive:
    """The newest points come last. With a `subspace`, they are held in its coordinates."""

    points: Points
    values: Values
    subspace: Subspace | None = None

    @classmethod
    def empty(cls, run: Run, subspace: Subspace | None = None) -> Archive:
        dimension = len(subspace.basis) + 1 if subspace else run.dimension
        return cls(np.empty((0, dimension)), np.empty(0), subspace)

    @property
    def dimension(self) -> int:
        return int(self.points.shape[1])

    def plus(self, points: Points, values: Values) -> Archive:
        """With these points, given in all the inputs. Invalid ones are left out."""
        known = ~np.isnan(values)
        new = self.subspace.reduce(points[known]) if self.subspace else points[known]
        return Archive(
            np.vstack([self.points, new]), np.append(self.values, values[known]), self.subspace
        )

    def explored(self, n: int, scales: list[float], run: Run) -> Archive:
        """With `n` more points, at these deviations in turn."""
        points = np.resize(scales, n)[:, None] * run.rng.standard_normal((n, self.dimension))
        return self.probed(points, run)

    def probed(self, points: Points, run: Run) -> Archive:
        return self.plus(*self._evaluate(points[: run.affordable(len(points))], run))

    def _evaluate(self, points: Points, run: Run) -> tuple[Points, Values]:
        points = self.subspace.lift(points, run.rng) if self.subspace else points
        return points, run.limit_state.probe(points)

    def deepened(self, n: int, run: Run) -> Archive:
        """With `n` more points around the lowest, drawn in towards where the mass is."""
        lowest = self.points[np.argsort(self.values)[: n // 6]]
        centres = np.resize(run.rng.permutation(lowest), (n, self.dimension))
        return self.probed(0.95 * centres + 1.2 * run.rng.standard_normal(centres.shape), run)

    def drawn_in(self, chains: int, sweeps: int, run: Run) -> Archive:
        """With short chains on the failure domain, from failures in all its directions.

        A wide point's failure lies far from its region's mass, and tells a surrogate little.
        """
        failed = self.points[self.values <= 0]
        archive, points = self, failed[spread_out(failed, chains)]
        spreads = np.full((len(points), 1), 0.6)
        for _ in range(sweeps if len(points) else 0):
            noise = run.rng.standard_normal(points.shape)
            candidates = np.sqrt(1 - spreads**2) * points + spreads * noise
            evaluated, values = self._evaluate(candidates, run)
            archive, moved = archive.plus(evaluated, values), (values <= 0)[:, None]
            points = np.where(moved, candidates, points)
            spreads = np.minimum(spreads * np.where(moved, 1.1, 0.8), 0.7)
        return archive

    @property
    def failures(self) -> int:
        return int(np.count_nonzero(self.values <= 0))


@attrs.frozen
class Taming:
    """A monotone map of g with the same boundary, under which no value is huge or infinite."""

    zero: float
    unit: float

    @classmethod
    def of(cls, values: Values) -> Taming:
        finite = values[np.isfinite(values)]
        safe = finite[finite > 0]
        # Where g moves in steps, the boundary lies between a value of zero and the next.
        zero = float(safe.min()) / 2 if len(safe) and (finite == 0).any() else 0.0
        return cls(zero, (float(np.median(np.abs(finite - zero))) if len(finite) else 0.0) or 1.0)

    def __call__(self, values: Values) -> Values:
        with np.errstate(over="ignore"):
            scaled = ((values - self.zero) / self.unit).clip(-1e3, 1e3)
        tamed: Values = np.arcsinh(np.where(np.isinf(values), np.sign(values), scaled))
        return tamed
