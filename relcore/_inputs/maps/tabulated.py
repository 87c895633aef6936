"""The map of a smooth law whose cdf is exact but whose quantiles are costly."""

from __future__ import annotations

import functools
from collections.abc import Callable

import numpy as np
import scipy

from relcore._base.arrays import Array
from relcore._inputs.built.mixtures import KNOTS

_WIDEST = 200.0


class Tabulated:
    """A spline of asinh(x) against u, in which light and heavy tails are both smooth.

    `score` gives Φ⁻¹(F(x)) for a law with its bulk near zero and a scale near one. The map stops at
    |x| = 1e86.
    """

    def __init__(self, score: Callable[[Array], Array]) -> None:
        from scipy.interpolate import CubicSpline

        y = np.sinh(np.linspace(-1, 1, 201) * np.arcsinh(_WIDEST))
        # The first round finds where the second's knots must be, to lie evenly in u.
        for _ in range(2):
            with np.errstate(all="ignore"):
                u = score(np.sinh(y))
            y, u = y[np.abs(u) < 37.5], u[np.abs(u) < 37.5]
            known = y, u
            y = np.interp(KNOTS[(u[0] < KNOTS) & (u[-1] > KNOTS)], u, y)
        y, u = known
        self._ends = (u[0], u[-1]), (y[0], y[-1])
        self._forward, self._back = CubicSpline(u, y), CubicSpline(y, u)

    def to_physical(self, u: Array) -> Array:
        x: Array = np.sinh(self._forward(u.clip(*self._ends[0])))
        return x

    def to_standard(self, x: Array) -> Array:
        y = np.arcsinh(x)
        return np.where(np.isinf(x), x, self._back(y.clip(*self._ends[1])))

    def slope(self, u: Array) -> Array:
        u = u.clip(*self._ends[0])
        slope: Array = np.cosh(self._forward(u)) * self._forward(u, 1)
        return slope


@functools.lru_cache(maxsize=256)
def student(freedom: float) -> Tabulated:
    """SciPy's own quantile function takes microseconds a point."""

    def score(t: Array) -> Array:
        u: Array = -np.sign(t) * scipy.special.ndtri(scipy.special.stdtr(freedom, -np.abs(t)))
        return u

    return Tabulated(score)
