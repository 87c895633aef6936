"""Elliptical laws: keep a standard normal point's direction, and match its radius by quantile.

The map is monotone in the radius, so a radial cut-off or a direction means the same on both sides.
"""

from __future__ import annotations

import math
from typing import Any

import attrs
import numpy as np
import scipy

from relcore._base.arrays import Array, Points, Values
from relcore._base.errors import InputError
from relcore._base.labels import in_order, matrix_in_order
from relcore._inputs.joint_laws import Affine
from relcore._inputs.maps import transforms
from relcore._inputs.maps.transforms import Transform


@attrs.frozen(eq=False)
class EllipticalInputs:
    """What `elliptical` describes."""

    radius: Any
    dispersion: Array
    location: Array


def elliptical(radius: Any, dispersion: Any, location: Any = 0.0) -> EllipticalInputs:
    """Describe all the inputs by one elliptical law, X = location + R A T.

    A Aᵀ is the dispersion matrix, T is uniform on the unit sphere, and R is the radius.

    Args:
        radius: The law of R, which must be continuous and without negative values.
        dispersion: The dispersion matrix, of shape (d, d).
        location: The centre, as one number or one for each input.

    Returns:
        The `inputs` of a `Problem`, whose limit state then takes one (n, d) array.

    Raises:
        InputError: If the shapes do not agree; and when a `Problem` takes the law, if the radius
            can be negative or is discrete.
    """
    if hasattr(dispersion, "columns"):
        location = in_order(location, list(dispersion.columns), "location")
    dispersion = matrix_in_order(dispersion, None, "dispersion")
    try:
        matrix = np.array(dispersion, dtype=float, ndmin=2)
        centre = np.broadcast_to(np.array(location, dtype=float), matrix.shape[:1])
        valid = matrix.shape == (len(matrix),) * 2 and np.isfinite(matrix + centre).all()
    except (TypeError, ValueError):
        valid = False
    if not valid:
        raise InputError(
            "dispersion must be a square matrix of finite numbers, and location one number or one "
            "for each of its rows."
        )
    return EllipticalInputs(radius, matrix, centre)


@attrs.frozen
class StudentRadius:
    """The radius of a standard multivariate t. With B beta distributed, R² = ν B / (1 − B)."""

    dimension: int
    freedom: float

    @property
    def _beta(self) -> transforms.Beta:
        return transforms.Beta(0.0, 1.0, self.dimension / 2, self.freedom / 2)

    def to_physical(self, u: Array) -> Array:
        inset = np.maximum(self._beta.inset(u)[0], transforms.TINY)
        odds = inset / (1 - inset)
        radius: Array = np.sqrt(self.freedom * np.where(u < 0, odds, 1 / odds))
        return radius

    def to_standard(self, x: Array) -> Array:
        a, b, total = self.dimension / 2, self.freedom / 2, x**2 + self.freedom
        return transforms.from_tails(
            scipy.special.betainc(a, b, x**2 / total),
            scipy.special.betainc(b, a, self.freedom / total),
        )

    def slope(self, u: Array) -> Array:
        radius = self.to_physical(u)
        return self._beta.slope(u) * (radius**2 + self.freedom) ** 2 / (2 * self.freedom * radius)


class Elliptical:
    """The joint law."""

    def __init__(self, radius: Transform, affine: Affine) -> None:
        if isinstance(radius, transforms.Discrete) or radius.to_physical(np.array([-8.0]))[0] < 0:
            raise InputError("An elliptical law's radius must be continuous, and never negative.")
        self.dimension = affine.dimension
        self.radius = radius
        self.inner = affine
        self._half_square = transforms.Gamma(0.0, 1.0, self.dimension / 2)
        # Inside this, where the chi law has no mass to speak of, the map goes on linearly.
        self._least = max(math.sqrt(2 * self._half_square.to_physical(np.array([-30.0]))[0]), 1e-8)

    def _lengths(self, points: Points) -> tuple[Values, Values]:
        """Each point's length, and the standard normal value of the same quantile."""
        lengths = np.maximum(np.linalg.norm(points, axis=1), self._least)
        return lengths, np.minimum(self._half_square.to_standard(lengths**2 / 2), 37.0)

    def to_spherical(self, points: Points) -> Points:
        lengths, quantiles = self._lengths(points)
        return points * (self.radius.to_physical(quantiles) / lengths)[:, None]

    def to_physical(self, points: Points) -> Points:
        return self.inner.to_physical(self.to_spherical(points))

    def log_density_slopes(self, spherical: Points) -> tuple[Array, Array]:
        """The first two derivatives of the spherical log-density by R²/2, as columns."""
        u = self.radius.to_standard(np.linalg.norm(spherical, axis=1)).clip(-8, 30)
        u = u + np.array([[-0.01], [0.0], [0.01]])
        radii = self.radius.to_physical(u)
        logs = transforms.log_phi(u) - np.log(self.radius.slope(u))
        logs -= (self.dimension - 1) * np.log(radii)
        slopes = np.diff(logs, axis=0) / np.diff(radii**2 / 2, axis=0)
        bends = 4 * (slopes[1] - slopes[0]) / (radii[2] ** 2 - radii[0] ** 2)
        return slopes.mean(axis=0)[:, None], bends[:, None]

    def marginal_quantiles(self, scores: Values) -> Values:
        """Of one spherical coordinate, at these normal scores."""
        u = np.linspace(-7, 7, 281)
        radii, mass = self.radius.to_physical(u), scipy.special.softmax(-(u**2) / 2)
        x = np.geomspace(radii[140] / 1000 / self.dimension**0.5, radii[-10], 400)
        cosines = np.minimum(x[:, None] / radii.clip(min=x[0]), 1)
        beyond = scipy.special.betainc(max(self.dimension - 1, 1e-9) / 2, 0.5, 1 - cosines**2)
        found = -scipy.special.ndtri((beyond @ mass / 2).clip(min=transforms.TINY))
        quantiles: Values = np.sign(scores) * np.interp(np.abs(scores), found, x)
        return quantiles

    def to_standard(self, physical: Points) -> Points:
        spherical = self.inner.to_standard(physical)
        radii = np.maximum(np.linalg.norm(spherical, axis=1), 1e-100)
        lengths = np.sqrt(2 * self._half_square.to_physical(self.radius.to_standard(radii)))
        points: Points = spherical * (lengths / radii)[:, None]
        return points

    def pull_back(self, points: Points, gradient: Points) -> Points:
        gradient = self.inner.pull_back(points, gradient)
        lengths, quantiles = self._lengths(points)
        across = self.radius.to_physical(quantiles) / lengths
        along = self.radius.slope(quantiles) * lengths / self._half_square.slope(quantiles)
        extra = np.where(lengths > self._least, along - across, 0) / lengths**2
        radial = np.einsum("ij,ij->i", gradient, points)
        pulled: Points = across[:, None] * gradient + (extra * radial)[:, None] * points
        return pulled
