"""The prior of a response: a quadratic in all the inputs, and any shape along a few axes."""

from __future__ import annotations

import attrs
import numpy as np

from relcore.protocols import Points, Values

# The terms, in the order of their variances.
CONSTANT, SLOPES, KNOWN, SQUARES, RADIUS, PRODUCTS, BENDS, SHAPE, LOCAL_SLOPES = range(9)
# The terms' variances before the first fit.
_FIRST_VARIANCES = (3, 1, 1, 1e-2, 1e-3, 1e-2, 1e-3, 1e-3, 1e-3)
_MOST_AXES = 10  # The most axes along which the Matérn terms vary.
_BLOCK = 256  # Rows at a time, so that their distances stay in the cache.


@attrs.frozen(eq=False)
class Kernel:
    """A sum of terms, each with its own variance."""

    variances: Values
    slopes: Values
    """Each input's weight in the linear term."""

    squares: Values
    """Each input's weight in the term of squares."""

    products: Values
    """Each input's weight in the term of products."""

    known: Points
    """Rows that are unit gradients of the true response."""

    axes: Points
    """Orthonormal columns along which the response changes most."""

    shares: Values
    """The share of the response's squared gradient that lies along each axis."""

    rates: Values
    """The inverse length scales of the Matérn terms: along the axes, and for the radius."""

    @classmethod
    def initial(cls, dimension: int) -> Kernel:
        even, count = np.full(dimension, 1 / dimension), min(dimension, _MOST_AXES)
        rates = np.append(np.full(count, 0.3 / count**0.5), 0.03)
        known, axes = np.empty((0, dimension)), np.eye(dimension, count)
        return cls(np.array(_FIRST_VARIANCES), even, even, even, known, axes, even[:count], rates)

    def knowing(self, directions: Points) -> Kernel:
        """Return the kernel with these true gradients, and the terms that use them revived."""
        if len(directions) == len(self.known):
            return self
        variances = self.variances.copy()
        for term in (KNOWN, BENDS, SHAPE):
            variances[term] = max(variances[term], _FIRST_VARIANCES[term])
        return attrs.evolve(self, known=directions, variances=variances)

    def with_waves(self, variance: float) -> Kernel:
        """Return a kernel that explains this `variance` as short waves along the main axes."""
        variances, rates = self.variances.copy(), self.rates.copy()
        variances[SHAPE], rates[: min(max(len(self.known), 3), len(self.shares))] = (
            3 * variance,
            0.6,
        )
        return attrs.evolve(self, variances=variances, rates=rates)

    def scaled(self, points: Points) -> Points:
        """Return the coordinates in which the Matérn terms have unit length scales."""
        radii = np.sqrt(1 + np.einsum("ij,ij->i", points, points))
        return np.column_stack([points @ self.axes, radii]) * self.rates

    def terms(self, first: Points, second: Points) -> tuple[Points, Points]:
        """Return each term's covariances at unit variance, and −dk/d(r²/2) of the whole kernel.

        Here r is the distance between `scaled` points. The derivative serves to tune the `rates`.
        """
        terms = np.empty((len(self.variances), len(first), len(second)))
        left, right = np.square(first) - 1, np.square(second) - 1
        terms[CONSTANT] = 1
        terms[SLOPES] = first * self.slopes @ second.T
        terms[KNOWN] = first @ self.known.T @ (self.known @ second.T)
        terms[SQUARES] = left * self.squares @ right.T
        terms[RADIUS] = np.outer(left.mean(axis=1), right.sum(axis=1))
        terms[PRODUCTS] = np.square(first * self.products @ second.T)
        terms[BENDS] = np.square(first @ (self.axes * self.shares**0.5) @ (second @ self.axes).T)
        terms[SHAPE], fall = _matern(self.scaled(first), self.scaled(second))
        terms[LOCAL_SLOPES] = terms[SHAPE] * terms[SLOPES]
        return terms, fall * (self.variances[SHAPE] + self.variances[LOCAL_SLOPES] * terms[SLOPES])

    def total(self, terms: Points) -> Points:
        return np.tensordot(self.variances, terms, 1)

    def combination(self, centres: Points, weights: Values) -> Combination:
        """Return Σ weights[j] k(·, centres[j]), with its polynomial terms multiplied out."""
        v, first = self.variances, weights @ centres
        second = centres.T * weights @ centres
        excess = np.diag(second) - weights.sum()
        squares = v[SQUARES] * self.squares * excess + v[RADIUS] * excess.mean()
        bent = self.axes * self.shares**0.5
        quadratic = v[PRODUCTS] * np.outer(self.products, self.products) * second
        quadratic += v[BENDS] * bent @ (self.axes.T @ second @ self.axes) @ bent.T
        linear = v[SLOPES] * self.slopes * first + v[KNOWN] * self.known @ first @ self.known
        local = np.full((len(centres), 1), v[SHAPE]), v[LOCAL_SLOPES] * self.slopes * centres
        constant, planes = v[CONSTANT] * weights.sum() - squares.sum(), np.hstack(local).T * weights
        quadratic += np.diag(squares)
        return Combination(self, constant, linear, quadratic, self.scaled(centres), planes.T.copy())


def _matern(first: Points, second: Points) -> tuple[Points, Points]:
    """Return Matérn's 5/2 kernel k and −dk/d(r²/2). The arithmetic is in place, for speed."""
    r = first @ (-10 * second.T)
    r += 5 * np.einsum("ij,ij->i", first, first)[:, None]
    r += 5 * np.einsum("ij,ij->i", second, second)
    np.sqrt(np.abs(r, out=r), out=r)
    decay = np.exp(-r)
    fall = (1 + r) * decay
    r *= r
    r *= decay
    r /= 3
    r += fall
    fall *= 5 / 3
    return r, fall


@attrs.frozen(eq=False)
class Combination:
    """A process's mean: a quadratic, and about each centre a plane that fades with distance."""

    _kernel: Kernel
    _constant: float
    _linear: Values
    _quadratic: Points
    _centres: Points
    _planes: Points

    def __call__(self, points: Points) -> Values:
        slopes, scaled = points @ self._quadratic + self._linear, self._kernel.scaled(points)
        means: Values = self._constant + np.einsum("ij,ij->i", slopes, points)
        for start in range(0, len(points), _BLOCK):
            rows = slice(start, start + _BLOCK)
            planes = _matern(scaled[rows], self._centres)[0] @ self._planes
            means[rows] += planes[:, 0] + np.einsum("ij,ij->i", planes[:, 1:], points[rows])
        return means

    def gradient(self, points: Points) -> Points:
        kernel, scaled = self._kernel, self._kernel.scaled(points)
        shape, fall = _matern(scaled, self._centres)
        pulls = fall * (self._planes[:, 0] + points @ self._planes[:, 1:].T)
        inner = (pulls @ self._centres - pulls.sum(axis=1)[:, None] * scaled) * kernel.rates
        outward = points * (inner[:, -1] * kernel.rates[-1] / scaled[:, -1])[:, None]
        local = shape @ self._planes[:, 1:] + inner[:, :-1] @ kernel.axes.T + outward
        gradients: Points = self._linear + 2 * points @ self._quadratic + local
        return gradients
