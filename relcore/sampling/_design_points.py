"""Gradient searches from many starts at once, at a cost linear in the dimension."""

from __future__ import annotations

from collections.abc import Callable

import attrs
import numpy as np

from relcore._base.arrays import Indices, Mask, Points, Values
from relcore._contract.run import Run

FARTHEST = 37.0
"""Beyond this distance from the bulk of the inputs, probabilities underflow."""

_SHORTEST = 2**-8
_CHECK_STEP = 1e-4
_WRONG_GRADIENT = (
    "The supplied gradient disagrees with finite differences of the limit state, so the search "
    "may have missed failure regions. Check it, or leave it out."
)


class Surface:
    """The limit state as a gradient search sees it.

    Calling it with points gives the values of `run.limit_state.probe`, times `sign`. A supplied
    gradient is checked against finite differences at its first use, and the result warns if the two
    disagree.

    Args:
        run: The `Run` that the scheme was given.
        stand_in: Use the problem's smooth stand-in, if it has one.
        sign: With −1, g is turned over, so that a search from an origin that fails looks for the
            safe side.
    """

    def __init__(self, run: Run, *, stand_in: bool = False, sign: float = 1.0) -> None:
        self._run, self._sign = run, sign
        self._stand_in = stand_in
        self._unchecked = run.limit_state.has_gradient(stand_in=stand_in)

    def __call__(self, points: Points) -> Values:
        return self._sign * self._run.limit_state.probe(points, stand_in=self._stand_in)

    def gradient(self, points: Points, values: Values) -> Points:
        """Evaluate the surface's gradient.

        Args:
            points: The points, of shape (n, d).
            values: The surface's values at those points.

        Returns:
            The gradients, of shape (n, d).
        """
        door, sign = self._run.limit_state, self._sign
        gradients = sign * door.gradient(points, sign * values, stand_in=self._stand_in)
        if self._unchecked:
            # Symmetric problems have a kink at the origin, which is no fault of the gradient.
            for row in np.flatnonzero(points.any(axis=1) & np.isfinite(gradients).all(axis=1))[:1]:
                self._check(points[row], gradients[row])
        return gradients

    def _check(self, point: Values, gradient: Values) -> None:
        """Along the gradient for its length, and along a random direction for the rest."""
        self._unchecked = False
        length = float(np.linalg.norm(gradient))
        directions = np.array([gradient / (length or 1), self._run.rng.standard_normal(len(point))])
        ahead, behind = np.split(
            Surface.__call__(self, point + _CHECK_STEP * np.vstack([directions, -directions])), 2
        )
        with np.errstate(invalid="ignore"):
            errors = np.abs((ahead - behind) / (2 * _CHECK_STEP) - directions @ gradient)
        if (np.isfinite(errors) & (errors > 0.05 * length + 1e-9 * np.abs(ahead))).any():
            self._run.warn(_WRONG_GRADIENT)


@attrs.frozen(eq=False)
class SurfacePoints:
    """Points with the values and gradients of a `Surface`.

    `found[rows]` selects some of them, by a mask or by row numbers.

    Attributes:
        points: The points, of shape (n, d).
        values: The surface's value at each.
        gradients: Its gradient at each, of shape (n, d).
    """

    points: Points
    values: Values
    gradients: Points

    @classmethod
    def at(cls, surface: Surface, points: Points) -> SurfacePoints:
        """Evaluate a surface and its gradient.

        Args:
            surface: The `Surface`.
            points: The points, of shape (n, d).

        Returns:
            The evaluated points. A gradient is NaN where the value is not finite.
        """
        found = cls(points.copy(), surface(points), np.full(points.shape, np.nan))
        _update_gradients(found, surface, np.flatnonzero(np.isfinite(found.values)))
        return found

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: Mask | Indices) -> SurfacePoints:
        return SurfacePoints(self.points[rows], self.values[rows], self.gradients[rows])

    @property
    def radii(self) -> Values:
        """Each point's distance from the origin."""
        radii: Values = np.linalg.norm(self.points, axis=1)
        return radii

    @property
    def slopes(self) -> Values:
        """The gradients' lengths; NaN where there is no gradient to follow."""
        slopes = np.linalg.norm(self.gradients, axis=1)
        return np.where((slopes > 0) & (slopes < np.inf), slopes, np.nan)

    @property
    def gaps(self) -> Values:
        """The distance to the boundary, to first order; negative inside the failure domain."""
        return self.values / self.slopes

    @property
    def misalignment(self) -> Values:
        """The distance between the unit vectors of the point and of steepest descent."""
        outwards = self.points / self.radii.clip(min=1e-300)[:, None]
        chords: Values = np.linalg.norm(outwards + self.gradients / self.slopes[:, None], axis=1)
        return np.where(self.radii < 1e-6, 0 * chords, chords)

    def are_design_points(self, tolerance: float) -> Mask:
        """Test which points lie on the boundary with their gradient pointing at the origin.

        Args:
            tolerance: The largest `misalignment` allowed. The gap may be a tenth of it.

        Returns:
            True or false for each point.
        """
        return (np.abs(self.gaps) <= tolerance / 10) & (self.misalignment <= tolerance)


def _update_gradients(found: SurfacePoints, surface: Surface, rows: Indices) -> None:
    if len(rows):
        found.gradients[rows] = surface.gradient(found.points[rows], found.values[rows])


_Merit = Callable[[Points, Values, Indices], Values]


def closest_failures(
    surface: Surface, starts: SurfacePoints, *, tolerance: float, iterations: int
) -> SurfacePoints:
    """Move each start to a local design point, as far as it gets.

    This is the iteration of Hasofer, Lind, Rackwitz and Fiessler, with steps shortened until a
    merit function falls. All starts move together, at a cost linear in the dimension.

    Args:
        surface: The `Surface` to search.
        starts: The evaluated starts, from `SurfacePoints.at`.
        tolerance: A point stops once it passes `are_design_points` with this tolerance.
        iterations: The most steps that a point may take.

    Returns:
        The `SurfacePoints` at which the searches ended. Check them with `are_design_points`.
    """

    def plan(now: SurfacePoints) -> tuple[Points, Points, _Merit]:
        normals = now.gradients / now.slopes[:, None]
        # A nearly flat spot would otherwise throw the point far beyond the boundary.
        longest = np.maximum(now.radii, 4.0)
        gaps = now.gaps.clip(-longest, longest)
        penalty = 2 * (now.radii + np.abs(gaps)) / now.slopes

        def merit(points: Points, values: Values, rows: Indices) -> Values:
            merits: Values = np.square(points).sum(axis=1) / 2 + penalty[rows] * np.abs(values)
            return merits

        return (
            -gaps[:, None] * normals,
            _dots(normals, now.points)[:, None] * normals - now.points,
            merit,
        )

    def finished(now: SurfacePoints) -> Mask:
        lost: Mask = now.radii > FARTHEST + now.points.shape[1] ** 0.5
        return now.are_design_points(tolerance) | lost

    return _descend(surface, starts, plan, finished, lambda points: points, iterations)


def lowest_on_sphere(
    surface: Surface, starts: SurfacePoints, *, tolerance: float, iterations: int
) -> SurfacePoints:
    """Move each start to a local minimum of the surface on a sphere around the origin.

    Args:
        surface: The `Surface` to search.
        starts: The evaluated starts, which all lie on that sphere.
        tolerance: A point stops once its `misalignment` is at most this.
        iterations: The most steps that a point may take.

    Returns:
        The `SurfacePoints` at which the searches ended.
    """
    radius = float(starts.radii.max(initial=0.0))

    def plan(now: SurfacePoints) -> tuple[Points, Points, _Merit]:
        steps = -radius * now.gradients / now.slopes[:, None] - now.points
        return np.zeros_like(steps), steps, lambda points, values, rows: values

    def onto_sphere(points: Points) -> Points:
        lengths = np.linalg.norm(points, axis=1, keepdims=True).clip(min=1e-300)
        scaled: Points = points * (radius / lengths)
        return scaled

    return _descend(
        surface, starts, plan, lambda now: now.misalignment <= tolerance, onto_sphere, iterations
    )


def _dots(first: Points, second: Points) -> Values:
    dots: Values = np.einsum("ij,ij->i", first, second)
    return dots


def _descend(
    surface: Surface,
    starts: SurfacePoints,
    plan: Callable[[SurfacePoints], tuple[Points, Points, _Merit]],
    finished: Callable[[SurfacePoints], Mask],
    place: Callable[[Points], Points],
    iterations: int,
) -> SurfacePoints:
    """Step all points together. One drops out when it is finished or no shorter step helps.

    `plan` gives a step towards the constraint, a step along it, and what both must lower. Both
    steps are exact for a plane. Curvature makes the second overshoot or fall short, so it is
    scaled by how the last one fared (Barzilai and Borwein's secant rule).
    """
    active = np.arange(len(starts))
    state = starts[active]
    scales, last_along = np.ones(len(starts)), np.zeros_like(starts.points)
    for _ in range(iterations):
        active = active[~finished(state[active]) & np.isfinite(state.slopes[active])]
        if not len(active):
            break
        now = state[active]
        towards, along, merit = plan(now)
        last = last_along[active]
        left_over = _dots(along, last) / _dots(last, last).clip(min=1e-12)
        scales[active] = (scales[active] / (1 - left_over).clip(0.25, 10)).clip(1e-3, 4)
        steps, last_along[active] = towards + scales[active, None] * along, along

        trying, length = np.arange(len(now)), 1.0
        to_beat = merit(now.points, now.values, trying)
        while len(trying) and length > _SHORTEST:
            points = place(now.points[trying] + length * steps[trying])
            values = surface(points)
            better = np.isfinite(values) & (merit(points, values, trying) < to_beat[trying])
            moved = active[trying[better]]
            state.points[moved], state.values[moved] = points[better], values[better]
            scales[moved] *= length
            trying, length = trying[~better], length / 2
        active = np.delete(active, trying)
        _update_gradients(state, surface, active)
    return state
