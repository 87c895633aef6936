"""Working in a few coordinates, and leaving all others to the inputs' own law."""

from __future__ import annotations

import attrs
import numpy as np
import scipy

from relcore.protocols import Points

_TINY = 1e-300


@attrs.frozen(eq=False)
class Subspace:
    """Coordinates along an orthonormal `basis`, and one for the distance from its span, if any.

    The last is that distance's normal quantile, so all are independent standard normals. The
    direction away from the span is drawn as the inputs would, and needs no weight.
    """

    basis: Points

    @classmethod
    def spanning(cls, vectors: Points, least: float = 1e-4, most: int | None = None) -> Subspace:
        """Return the span of the vectors' principal axes, up to `most` of them.

        An axis counts only if the vectors' squared projections on it sum to more than `least`.
        """
        _, sizes, axes = np.linalg.svd(vectors, full_matrices=False)
        return cls(axes[sizes**2 > least][:most])

    @property
    def _shape(self) -> float:
        """The shape parameter of the gamma law of half the squared distance from the span."""
        return (int(self.basis.shape[1]) - len(self.basis)) / 2

    def reduce(self, points: Points) -> Points:
        if not self._shape:
            return points @ self.basis.T
        half_squares = np.square(self.away(points)).sum(axis=1) / 2
        below = scipy.special.gammainc(self._shape, half_squares).clip(min=_TINY)
        above = scipy.special.gammaincc(self._shape, half_squares).clip(min=_TINY)
        quantiles = np.where(below < above, scipy.special.ndtri(below), -scipy.special.ndtri(above))
        return np.column_stack([points @ self.basis.T, quantiles])

    def lift(self, reduced: Points, rng: np.random.Generator) -> Points:
        """Return points in all the inputs, with a random direction away from the span."""
        if not self._shape:
            return self.along(reduced)
        tails, inner = scipy.special.ndtr(-abs(reduced[:, -1])).clip(_TINY), reduced[:, -1] < 0
        half_squares = np.empty(len(reduced))
        half_squares[inner] = scipy.special.gammaincinv(self._shape, tails[inner])
        half_squares[~inner] = scipy.special.gammainccinv(self._shape, tails[~inner])
        ways = self.away(rng.standard_normal((len(reduced), self.basis.shape[1])))
        lengths = np.sqrt(2 * half_squares) / np.linalg.norm(ways, axis=1)
        points: Points = self.along(reduced) + lengths[:, None] * ways
        return points

    def along(self, reduced: Points) -> Points:
        """Return the part of reduced points that lies within the span, in all the inputs."""
        return reduced[:, : len(self.basis)] @ self.basis

    def away(self, points: Points) -> Points:
        """Return the part of each point that is orthogonal to the span."""
        return points - points @ self.basis.T @ self.basis
