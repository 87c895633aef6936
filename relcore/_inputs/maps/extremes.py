"""Closed-form maps of the extreme-value families. Parameters may be arrays."""

from __future__ import annotations

import math

import attrs
import numpy as np
import scipy

from relcore._base.arrays import Array
from relcore._inputs.maps.transforms import Gumbel, Parameter, Weibull

LARGEST_EXPONENT = 600.0
"""A heavy tail stops growing here, so that a model still gets a finite number."""

_GUMBEL, _EXPONENTIAL = Gumbel(0.0, 1.0, -1.0), Weibull(0.0, 1.0, 1.0)


def _grown(y: Array, shape: Parameter) -> Array:
    """(exp(ξ y) − 1)/ξ, which is y at ξ = 0."""
    y = y.clip(-1e3, 1e3)
    grown: Array = y * scipy.special.exprel(np.minimum(shape * y, LARGEST_EXPONENT))
    return grown


def _shrunk(x: Array, shape: Parameter) -> Array:
    return np.where(shape == 0, x, np.log1p(shape * x) / np.where(shape == 0, 1, shape))


def _growth(y: Array, shape: Parameter) -> Array:
    growth: Array = np.exp(np.minimum(shape * y, LARGEST_EXPONENT))
    return growth


def frechet_moments(inverse: Parameter) -> tuple[Array, Array]:
    """The mean and the deviation of exp(ξ Y) for a standard Gumbel Y; infinite if it has none."""
    first, second = (scipy.special.gammaln(np.maximum(1 - k * inverse, 0)) for k in (1, 2))
    with np.errstate(invalid="ignore"):
        cov = np.where(inverse < 0.5, np.sqrt(np.expm1(second - 2 * first)), np.inf)
    return np.exp(first), np.exp(first) * cov


def gev_moments(shape: Parameter) -> tuple[Array, Array]:
    """At location 0 and scale 1. Near ξ = 0 the closed form cancels, so a series takes over."""
    small = np.abs(shape) < 1e-4
    away = np.where(small, 0.1, shape)
    mean, std = frechet_moments(away)
    gumbel, zeta = math.pi / math.sqrt(6), float(scipy.special.zeta(3))
    mean_near = np.euler_gamma + (np.euler_gamma**2 + gumbel**2) / 2 * shape
    std_near = gumbel * (1 + (np.euler_gamma + zeta / gumbel**2) * shape)
    return (
        np.where(small, mean_near, (mean - 1) / away),
        np.where(small, std_near, std / np.abs(away)),
    )


def pareto_moments(shape: Parameter) -> tuple[Array, Array]:
    with np.errstate(divide="ignore"):
        mean = 1 / np.maximum(1 - shape, 0)
        return mean, mean / np.sqrt(np.maximum(1 - 2 * shape, 0))


@attrs.frozen(eq=False)
class Frechet:
    location: Parameter
    scale: Parameter
    shape: Parameter

    def to_physical(self, u: Array) -> Array:
        return self.location + self.scale * _growth(_GUMBEL.to_physical(u), 1 / self.shape)

    def to_standard(self, x: Array) -> Array:
        return _GUMBEL.to_standard(self.shape * np.log((x - self.location) / self.scale))

    def slope(self, u: Array) -> Array:
        growth = _growth(_GUMBEL.to_physical(u), 1 / self.shape)
        return self.scale / self.shape * growth * _GUMBEL.slope(u)

    def moments(self) -> tuple[float, float]:
        mean, std = frechet_moments(1 / self.shape)
        return float(self.location + self.scale * mean), float(self.scale * std)


@attrs.frozen(eq=False)
class Generalised:
    """The generalised extreme value law, in Coles's form: a shape above zero is a heavy tail."""

    location: Parameter
    scale: Parameter
    shape: Parameter

    @property
    def _base(self) -> Gumbel | Weibull:
        return _GUMBEL

    def to_physical(self, u: Array) -> Array:
        return self.location + self.scale * _grown(self._base.to_physical(u), self.shape)

    def to_standard(self, x: Array) -> Array:
        return self._base.to_standard(_shrunk((x - self.location) / self.scale, self.shape))

    def slope(self, u: Array) -> Array:
        return self.scale * _growth(self._base.to_physical(u), self.shape) * self._base.slope(u)

    def moments(self) -> tuple[float, float]:
        mean, std = (gev_moments if self._base is _GUMBEL else pareto_moments)(self.shape)
        return float(self.location + self.scale * mean), float(self.scale * std)


@attrs.frozen(eq=False)
class Pareto(Generalised):
    """The generalised Pareto law is to the exponential what that one is to Gumbel's."""

    @property
    def _base(self) -> Gumbel | Weibull:
        return _EXPONENTIAL
