"""The same searches by SciPy's SLSQP: better on sharp curvature, but cubic in the dimension."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from relcore._base.arrays import Points, Values
from relcore.sampling._design_points import FARTHEST, Surface, SurfacePoints

_OUT_OF_BOUNDS = 1e3


class _Scaled:
    """The surface at one point at a time, in units of its slope at the start, evaluated once."""

    def __init__(self, surface: Surface, start: SurfacePoints) -> None:
        self._surface = surface
        self._unit = float(start.slopes[0])
        self._values = {start.points[0].tobytes(): float(start.values[0])}
        self._gradients = {start.points[0].tobytes(): start.gradients[0]}

    def raw_value(self, x: Values) -> float:
        if x.tobytes() not in self._values:
            usable = np.linalg.norm(x) < FARTHEST + len(x) ** 0.5
            self._values[x.tobytes()] = float(self._surface(x[None])[0]) if usable else np.nan
        return self._values[x.tobytes()]

    def raw_gradient(self, x: Values) -> Values:
        if not np.isfinite(value := self.raw_value(x)):
            return np.full(len(x), np.nan)
        if x.tobytes() not in self._gradients:
            self._gradients[x.tobytes()] = self._surface.gradient(x[None], np.array([value]))[0]
        gradient: Values = self._gradients[x.tobytes()]
        return gradient

    def value(self, x: Values) -> float:
        value = self.raw_value(x)
        return value / self._unit if np.isfinite(value) else _OUT_OF_BOUNDS

    def gradient(self, x: Values) -> Values:
        return np.nan_to_num(self.raw_gradient(x) / self._unit, posinf=0, neginf=0)


def _each(
    surface: Surface,
    starts: SurfacePoints,
    iterations: int,
    programme: Callable[[_Scaled, Values], dict[str, Any]],
) -> SurfacePoints:
    from scipy.optimize import minimize

    found = starts[np.arange(len(starts))]
    for row in np.flatnonzero(np.isfinite(starts.slopes)):
        scaled, start = _Scaled(surface, starts[np.array([row])]), starts.points[row]
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="scipy.optimize")
            options = {"maxiter": iterations, "ftol": 1e-7}
            x = minimize(x0=start, method="SLSQP", options=options, **programme(scaled, start)).x
        if np.isfinite(scaled.raw_value(x)):
            found.points[row], found.values[row] = x, scaled.raw_value(x)
            found.gradients[row] = scaled.raw_gradient(x)
    return found


def _beyond(kind: str, radius: float) -> dict[str, Any]:
    def excess(x: Points) -> float:
        return float(x @ x - radius**2) / (2 * radius)

    return {"type": kind, "fun": excess, "jac": lambda x: x / radius}


def slsqp_closest_failures(
    surface: Surface, starts: SurfacePoints, *, iterations: int, inner: float = 0.0
) -> SurfacePoints:
    """From each start in turn, find the failure nearest the origin by SciPy's SLSQP.

    It does better than `closest_failures` on sharp curvature, but its cost is cubic in the
    dimension.

    Args:
        surface: The `Surface` to search.
        starts: The evaluated starts, from `SurfacePoints.at`.
        iterations: The most iterations from each start.
        inner: Only failures at least so far from the origin count.

    Returns:
        The `SurfacePoints` at which the searches ended.
    """

    def programme(g: _Scaled, start: Values) -> dict[str, Any]:
        fails = {"type": "ineq", "fun": lambda x: -g.value(x), "jac": lambda x: -g.gradient(x)}
        constraints = [fails, *([_beyond("ineq", inner)] if inner else [])]
        return {"fun": lambda x: x @ x / 2, "jac": lambda x: x.copy(), "constraints": constraints}

    return _each(surface, starts, iterations, programme)


def slsqp_lowest_on_sphere(
    surface: Surface, starts: SurfacePoints, *, iterations: int
) -> SurfacePoints:
    """From each start in turn, minimise the surface at its radius by SciPy's SLSQP.

    It does better than `lowest_on_sphere` on sharp curvature, but its cost is cubic in the
    dimension.

    Args:
        surface: The `Surface` to search.
        starts: The evaluated starts. Each keeps its own distance from the origin.
        iterations: The most iterations from each start.

    Returns:
        The `SurfacePoints` at which the searches ended.
    """

    def programme(g: _Scaled, start: Values) -> dict[str, Any]:
        sphere = _beyond("eq", float(np.linalg.norm(start)))
        return {"fun": g.value, "jac": g.gradient, "constraints": [sphere]}

    return _each(surface, starts, iterations, programme)
