"""Inputs of many values: independent repeats of a law, and random fields."""

from __future__ import annotations

import contextlib
import functools
from typing import Any

import attrs
import numpy as np

from relcore._base.arrays import Array
from relcore._base.errors import InputError, describe
from relcore._base.labels import matrix_in_order
from relcore._base.numbers import between, whole
from relcore._base.surroundings import as_user, members_with_own_errors
from relcore._inputs.dependent.nataf import leading_factor
from relcore._inputs.maps.described import Described, label, to_transform
from relcore._inputs.maps.parameters import Setting
from relcore._inputs.maps.transforms import Transform

MAX_POINTS = 5_000
MAX_REPEATS = 20_000
_ROUNDING = 0.01  # What rounding a table to three decimals may add to a variance.


def repeated(law: Any, n: int) -> Described:
    """Describe `n` independent draws of a law under one name, such as a load in each year.

    The limit state receives the input as an array with a row for each point and `n` columns.

    Args:
        law: The law of each draw. Its parameters may be arrays of `n` values.
        n: The number of draws, at most 20,000.

    Returns:
        A law for the named `inputs` of a `Problem`. Its `cdf` and `ppf` are those of one draw.

    Raises:
        InputError: When a `Problem` takes the law, if `n` is no whole number in that range.

    Examples:
        >>> import relcore as rc
        >>> loads = rc.repeated(rc.gumbel(mean=300, cov=0.15), 50)
        >>> rc.Problem(lambda Q: 800 - Q.max(axis=1), {"Q": loads}).dimension
        50
    """
    return Repeated(law, n)


def field(law: Any, points: Any, correlation: Any, *, tolerance: float = 1e-6) -> Field:
    """Describe a random field or process by its law and its correlation at some points.

    The field is made from the fewest terms of its Karhunen–Loève expansion that meet the tolerance.
    The limit state receives it as an array with a column for each of the k points.

    Args:
        law: The law at each point. Its parameters may be arrays, with one value for each point.
        points: Up to 5,000 positions along a line, or coordinates of shape (k, 2) or (k, 3).
        correlation: The correlation of the field's normal scores: a function of an array of
            distances, a matrix, a covariance model of GSTools, or a kernel of scikit-learn.
        tolerance: The share of the variance that may be dropped at any point, to save dimensions.

    Returns:
        A law for the named `inputs` of a `Problem`. Its `dimension` is the number of terms kept,
        and its `dropped_variance` is the largest share of a point's variance that they leave out.

    Raises:
        InputError: When a `Problem` takes the law, if the points are wrong or no field has this
            correlation.

    Examples:
        >>> import relcore as rc
        >>> import numpy as np
        >>> soil = rc.field(
        ...     rc.lognormal(mean=30, cov=0.25),
        ...     np.linspace(0, 20, 81),
        ...     correlation=lambda distance: np.exp(-((distance / 4) ** 2)),
        ...     tolerance=0.01,
        ... )
        >>> rc.Problem(lambda cu: cu.mean(axis=1) - 20, {"cu": soil}).dimension
        9
    """
    return Field(law, points, correlation, tolerance)


class Vector(Described):
    """`cdf` and `ppf` are those of one element."""

    __slots__ = ()
    _law: Any

    def _parts(self) -> tuple[Any, ...]:
        return (self._law,)

    def _element(self, setting: Setting) -> Transform:
        return to_transform(self._law, setting)

    def _transform(self, setting: Setting) -> Transform:
        raise InputError(
            "repeated and field make an input of many values, so they come outermost, under a "
            "name: field(truncated(law, ...), ...), not truncated(field(law, ...))."
        )

    def _layout(self) -> Layout:
        raise NotImplementedError


@attrs.frozen(eq=False)
class Layout:
    law: Any
    positions: Array
    """Of the elements: a field's points, or else their numbers from one."""

    factor: Array | None = None
    """A field's normal scores, from fewer independent ones."""

    dropped: float = 0.0

    @property
    def dimension(self) -> int:
        return len(self.positions) if self.factor is None else self.factor.shape[1]


def layout_of(law: Any) -> Layout | None:
    return law._layout() if isinstance(law, Vector) else None  # noqa: SLF001


@attrs.frozen(eq=False, repr=False)
class Repeated(Vector):
    _law: Any
    _n: Any

    def __repr__(self) -> str:
        return f"repeated({label(self._law)}, {self._n})"

    def _layout(self) -> Layout:
        if (count := whole("the number of repeats", self._n, 1)) > MAX_REPEATS:
            raise InputError(f"it may have at most {MAX_REPEATS:,} repeats, not {count:,}.")
        return Layout(self._law, np.arange(1.0, count + 1))


@members_with_own_errors
@attrs.frozen(eq=False, repr=False)
class Field(Vector):
    """What `field` returns."""

    _law: Any
    _points: Any
    _correlation: Any
    _tolerance: Any

    @property
    def dimension(self) -> int:
        """The number of independent normals that it is made from."""
        return self._expanded.dimension

    @property
    def dropped_variance(self) -> float:
        """The largest share of a point's variance that those leave out, before it is rescaled."""
        return self._expanded.dropped

    def __repr__(self) -> str:
        try:
            layout = self._expanded
        except InputError:
            return f"field({label(self._law)}, …)"
        return (
            f"field of {label(self._law)} at {len(layout.positions):,} points, in "
            f"{layout.dimension:,} dimensions; {layout.dropped:.2g} of the variance is dropped"
        )

    def _layout(self) -> Layout:
        return self._expanded

    @functools.cached_property
    def _expanded(self) -> Layout:
        """Karhunen and Loève's expansion."""
        tolerance = between("tolerance", self._tolerance, 0, 0.5)
        points = checked_points(self._points)
        matrix = _checked_matrix(self._matrix(points.reshape(len(points), -1)), len(points))
        eigenvalues, vectors = np.linalg.eigh(matrix)
        negative = eigenvalues < 0
        if (np.square(vectors[:, negative]) @ -eigenvalues[negative]).max() > _ROUNDING:
            raise InputError(
                "no field has this correlation: at these points its matrix is not positive "
                f"semi-definite (an eigenvalue of {eigenvalues[0]:.3g}). Use a valid model, such "
                "as exp(-distance / length)."
            )
        lost = np.cumsum(np.square(vectors) * eigenvalues.clip(min=0), axis=1).max(axis=0)
        # What rounding has made negative shows how much of the positive part is rounding too.
        idle = int(np.count_nonzero((lost <= tolerance) | (eigenvalues < -eigenvalues[0])))
        if not idle:  # Unlike eigenvectors, this factor is the same on every machine.
            return Layout(self._law, points, np.asarray(np.linalg.cholesky(matrix), dtype=float))
        factor = leading_factor(eigenvalues[idle:], vectors[:, idle:])
        return Layout(self._law, points, factor, float(lost[idle - 1]))

    def _matrix(self, points: Array) -> Any:
        from scipy.spatial.distance import cdist

        model = self._correlation
        if hasattr(model, "isometrize") and hasattr(model, "cov_nugget"):
            if points.shape[1] != model.field_dim:
                raise InputError(
                    f"its covariance model has {model.field_dim} coordinates, and its points have "
                    f"{points.shape[1]}."
                )
            points = model.isometrize(points.T).T
            return model.cov_nugget(cdist(points, points)) / model.sill
        if not callable(model):
            # A table of the points may name them.
            names = [x for x in getattr(self._points, "axes", [()])[0] if isinstance(x, str)]
            positions = points[:, 0].tolist() if points.shape[1] == 1 else None
            return matrix_in_order(model, names or positions, "its correlation")
        try:
            if hasattr(model, "diag") and hasattr(model, "get_params"):  # It takes the points.
                deviations = np.sqrt(model.diag(points))
                return model(points) / np.outer(deviations, deviations)
            return _by_distance(model, cdist(points, points))
        except InputError:
            raise
        except Exception as error:
            raise InputError(
                f"its correlation raised {describe(error)}. It receives one array of distances, "
                "so use NumPy's functions, such as np.exp."
            ) from error


def _by_distance(function: Any, distances: Array) -> Any:
    """A kernel of points would take the rows of distances for coordinates, and seem valid."""
    matrix, part = as_user(function, distances.copy()), np.empty((0, 0))
    with contextlib.suppress(Exception):
        part = np.asarray(as_user(function, distances[:2, :2].copy()), float)
    if (
        np.shape(matrix) == distances.shape
        and np.shape(part) == (2, 2)
        and not np.allclose(part, np.asarray(matrix, float)[:2, :2], equal_nan=True)
    ):
        raise InputError(
            "its correlation is no function of each distance by itself. If it is a kernel of "
            "points, give its matrix at the points instead."
        )
    return matrix


def check_size(count: int) -> None:
    if count > MAX_POINTS:
        raise InputError(
            f"a field may have at most {MAX_POINTS:,} points, not {count:,}. Use a coarser mesh, "
            "and interpolate within the limit state."
        )


def checked_points(given: Any) -> Array:
    with contextlib.suppress(TypeError):
        check_size(len(given))
    try:
        points = np.array(given, dtype=float)
    except (TypeError, ValueError):
        points = np.empty(0)
    if points.ndim not in (1, 2) or not points.size or not np.isfinite(points).all():
        raise InputError(
            f"points must be finite numbers, of shape (k,) or (k, coordinates), not {given!r:.60}."
        )
    if points.ndim == 2 and points.shape[1] > max(len(points), 4):
        raise InputError(f"points must have one row a point, not shape {points.shape}.")
    return points[:, 0] if points.shape[1:] == (1,) else points


def _checked_matrix(given: Any, count: int) -> Array:
    try:
        matrix = np.array(np.broadcast_to(given, (count, count)), dtype=float)
    except (TypeError, ValueError):
        matrix = np.empty(0)
    if np.shape(given) != (count, count) or not matrix.size:
        raise InputError(
            "correlation must be a function of the distance, as lambda distance: "
            f"np.exp(-distance / 2), or a matrix of shape {(count, count)}."
        )
    for wrong, why in (
        (~np.isfinite(matrix), "must be finite"),
        (
            np.diag(np.abs(np.diag(matrix) - 1) > 1e-9),
            "must be 1 at distance 0; it is no covariance",
        ),
        (np.abs(matrix) > 1 + 1e-9, "must be from -1 to 1"),
        (np.abs(matrix - matrix.T) > 1e-9, "must be symmetric"),
    ):
        if wrong.any():
            raise InputError(f"its correlation {why}. It has the value {matrix[wrong][0]:.6g}.")
    return matrix
