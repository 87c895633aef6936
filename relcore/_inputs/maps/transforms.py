"""Closed-form maps between a standard normal u and the common families.

Each is exact in both tails: none computes 1 − Φ(u). Parameters may be arrays, one entry a
column, so that many inputs of one family are mapped in a single call.
"""

from __future__ import annotations

import math
from typing import Protocol, TypeAlias

import attrs
import numpy as np
import scipy

from relcore._base.arrays import Array

Parameter: TypeAlias = float | Array

TINY = 1e-300
"""The least tail probability, at |u| = 37. Quantile functions give infinity at zero."""


class Transform(Protocol):
    """A non-decreasing map from a standard normal to one input."""

    def to_physical(self, u: Array) -> Array: ...

    def to_standard(self, x: Array) -> Array: ...

    def slope(self, u: Array) -> Array:
        """dx/du."""


def log_phi(u: Array) -> Array:
    """The logarithm of the standard normal density."""
    return -0.5 * (u * u + math.log(2 * math.pi))


def tail(u: Array) -> Array:
    """Φ(−|u|), the probability beyond u on its own side."""
    probability: Array = np.maximum(scipy.special.ndtr(-np.abs(u)), TINY)
    return probability


def from_tails(below: Array, above: Array) -> Array:
    """The u that has these probabilities below and above it, from the smaller of the two."""
    u = scipy.special.ndtri(np.minimum(below, above))
    return np.asarray(np.where(below < above, u, -u))


def _log_hazard(u: Array) -> Array:
    """log(−log Φ(−u)): the logarithm of the unit exponential that matches u."""
    # Within ±3 the quicker form keeps thirteen digits.
    log_hazard: Array = np.log(-np.log(scipy.special.ndtr(-u.clip(-3, 3))))
    if (far := np.abs(u) > 3).any():
        u = u[far]
        near = np.log(-scipy.special.log_ndtr(-np.maximum(u, -8)))
        # Below −8, −log(1 − p) equals p to the last bit, and p may underflow.
        log_hazard[far] = np.where(u < -8, scipy.special.log_ndtr(u), near)
    return log_hazard


def _log_hazard_slope(u: Array) -> Array:
    slope: Array = np.exp(log_phi(u) - scipy.special.log_ndtr(-u) - _log_hazard(u))
    return slope


def _from_log_hazard(log_hazard: Array) -> Array:
    near = -scipy.special.ndtri_exp(-np.exp(log_hazard))
    u: Array = np.where(log_hazard < -35, scipy.special.ndtri_exp(np.minimum(log_hazard, 0)), near)
    return u


@attrs.frozen(eq=False)
class Normal:
    location: Parameter
    scale: Parameter

    def to_physical(self, u: Array) -> Array:
        return self.location + self.scale * u

    def to_standard(self, x: Array) -> Array:
        return (x - self.location) / self.scale

    def slope(self, u: Array) -> Array:
        return self.scale * np.ones_like(u)


@attrs.frozen(eq=False)
class Lognormal:
    location: Parameter
    scale: Parameter
    shape: Parameter

    def to_physical(self, u: Array) -> Array:
        return self.location + self.scale * np.exp(self.shape * u)

    def to_standard(self, x: Array) -> Array:
        return np.log((x - self.location) / self.scale) / self.shape

    def slope(self, u: Array) -> Array:
        return self.shape * self.scale * np.exp(self.shape * u)


@attrs.frozen(eq=False)
class Gumbel:
    """Of minima when `side` is 1, and of maxima when it is −1."""

    location: Parameter
    scale: Parameter
    side: Parameter

    def to_physical(self, u: Array) -> Array:
        return self.location + self.side * self.scale * _log_hazard(self.side * u)

    def to_standard(self, x: Array) -> Array:
        return self.side * _from_log_hazard(self.side * (x - self.location) / self.scale)

    def slope(self, u: Array) -> Array:
        return self.scale * _log_hazard_slope(self.side * u)


@attrs.frozen(eq=False)
class Weibull:
    """Also the exponential, at a shape of one."""

    location: Parameter
    scale: Parameter
    shape: Parameter

    def to_physical(self, u: Array) -> Array:
        return self.location + self.scale * np.exp(_log_hazard(u) / self.shape)

    def to_standard(self, x: Array) -> Array:
        return _from_log_hazard(self.shape * np.log((x - self.location) / self.scale))

    def slope(self, u: Array) -> Array:
        return self.scale / self.shape * np.exp(_log_hazard(u) / self.shape) * _log_hazard_slope(u)


@attrs.frozen(eq=False)
class Uniform:
    lower: Parameter
    upper: Parameter

    def to_physical(self, u: Array) -> Array:
        inset = (self.upper - self.lower) * tail(u)
        return np.where(u < 0, self.lower + inset, self.upper - inset)

    def to_standard(self, x: Array) -> Array:
        width = self.upper - self.lower
        return from_tails((x - self.lower) / width, (self.upper - x) / width)

    def slope(self, u: Array) -> Array:
        return (self.upper - self.lower) * np.exp(log_phi(u))


@attrs.frozen(eq=False)
class Gamma:
    location: Parameter
    scale: Parameter
    shape: Parameter

    def _unit(self, u: Array) -> Array:
        shape, probability, low = np.broadcast_to(self.shape, u.shape), tail(u), u < 0
        unit = np.empty_like(u)
        unit[low] = scipy.special.gammaincinv(shape[low], probability[low])
        unit[~low] = scipy.special.gammainccinv(shape[~low], probability[~low])
        return unit

    def to_physical(self, u: Array) -> Array:
        return self.location + self.scale * self._unit(u)

    def to_standard(self, x: Array) -> Array:
        unit = (x - self.location) / self.scale
        return from_tails(
            scipy.special.gammainc(self.shape, unit), scipy.special.gammaincc(self.shape, unit)
        )

    def slope(self, u: Array) -> Array:
        unit = self._unit(u)
        log_pdf = (
            scipy.special.xlogy(self.shape - 1, unit) - unit - scipy.special.gammaln(self.shape)
        )
        slope: Array = self.scale * np.exp(log_phi(u) - log_pdf)
        return slope


@attrs.frozen(eq=False)
class Beta:
    lower: Parameter
    upper: Parameter
    a: Parameter
    b: Parameter

    def inset(self, u: Array) -> tuple[Array, Array, Array]:
        """The distance from the bound on u's side, and the shapes as seen from that bound."""
        near, far = np.where(u < 0, self.a, self.b), np.where(u < 0, self.b, self.a)
        probability = tail(u)
        inset = scipy.special.betaincinv(near, far, probability)
        # SciPy's root finder gives up far out, where the series' first term is exact.
        first_term = np.exp((np.log(probability * near) + scipy.special.betaln(near, far)) / near)
        return np.where(np.isnan(inset) | (first_term < 1e-20), first_term, inset), near, far

    def to_physical(self, u: Array) -> Array:
        inset = (self.upper - self.lower) * self.inset(u)[0]
        return np.where(u < 0, self.lower + inset, self.upper - inset)

    def to_standard(self, x: Array) -> Array:
        width = self.upper - self.lower
        return from_tails(
            scipy.special.betainc(self.a, self.b, (x - self.lower) / width),
            scipy.special.betainc(self.b, self.a, (self.upper - x) / width),
        )

    def slope(self, u: Array) -> Array:
        inset, near, far = self.inset(u)
        log_pdf = scipy.special.xlogy(near - 1, inset) + scipy.special.xlog1py(far - 1, -inset)
        slope: Array = np.exp(log_phi(u) - log_pdf + scipy.special.betaln(near, far))
        return (self.upper - self.lower) * slope


CLOSED_FORMS = (Normal, Lognormal, Gumbel, Weibull, Uniform, Gamma, Beta)


class Discrete:
    """Increasing values, each taken on an interval of u."""

    has_atoms = True

    def __init__(self, values: Array, probabilities: Array) -> None:
        possible = probabilities > 0
        self.values = values[possible]
        self.probabilities = probabilities[possible] / probabilities.sum()
        below = np.cumsum(self.probabilities)[:-1]
        above = np.cumsum(self.probabilities[::-1])[::-1][1:]
        self.edges = from_tails(below, above)

    def to_physical(self, u: Array) -> Array:
        return self.values[np.searchsorted(self.edges, u)]

    def score(self, x: Array) -> Array:
        scores = np.concatenate([[-np.inf], self.edges, [np.inf]])
        return np.where(np.isnan(x), x, scores[np.searchsorted(self.values, x, "right")])

    def to_standard(self, x: Array) -> Array:
        """The median u of each value's interval, and NaN for a value that cannot occur."""
        half = self.probabilities / 2
        medians = from_tails(
            np.cumsum(self.probabilities) - half, np.cumsum(self.probabilities[::-1])[::-1] - half
        )
        index = np.searchsorted(self.values[:-1], x)
        return np.where(self.values[index] == x, medians[index], np.nan)

    def slope(self, u: Array) -> Array:
        return np.zeros_like(u)
