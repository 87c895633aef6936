"""One half of a continuous law's quantile function, as far out as the law's functions hold.

A law's own quantile function serves while it agrees with its cdf. Beyond that, the quantiles come
from inverting the cdf, or from integrating the density where the cdf has run out of digits. Where
neither is left, the tail is extrapolated, and the probability beyond that point is in doubt.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TypeAlias

import attrs
import numpy as np
from numpy.typing import NDArray

from relcore._base.arrays import Array, Mask
from relcore._base.errors import InputError
from relcore._inputs.maps.transforms import TINY, tail

Curve: TypeAlias = Callable[[Array], Array]

_BODY = tail(np.array([0.0, 0.3, 0.7, 1.2, 1.7, 2.3, 2.9, 3.5]))
_LEVELS = tail(np.concatenate([np.arange(3.5, 9, 0.5), np.arange(9, 38, 2)]))
_AGREEMENT = 1e-5
_ROUGH_AGREEMENT = 0.05
# A cdf that moves in steps of its least value is right to 1% at this multiple of it.
_RESOLVED = 100
# A last step that is this large is no rounding error, but a value with a probability of its own.
_ATOM = 1e-6


def guarded(function: Curve) -> Curve:
    """The function, with NaN where it raises, as SciPy's root finders and users' code may."""

    def call(x: Array) -> Array:
        try:
            return np.asarray(function(x), dtype=float)
        except (ValueError, RuntimeError, ArithmeticError, TypeError):
            if x.size == 1:
                return np.full(x.shape, np.nan)
            return np.concatenate([call(one) for one in x.reshape(-1, 1)]).reshape(x.shape)

    return call


def crossing(reached: Callable[[Array], Mask], inner: Array, outer: Array) -> Array:
    """The first number on the way from `inner` to `outer` at which `reached` holds.

    Halving the range of their bit patterns finds it exactly, whatever the scale.
    """

    def flip(bits: NDArray[np.int64]) -> NDArray[np.int64]:
        return np.where(bits < 0, np.iinfo(np.int64).min - bits, bits)

    low, high = (flip(np.array(ends, dtype=float).view(np.int64)) for ends in (inner, outer))
    while True:
        middle = (low >> 1) + (high >> 1) + (low & high & 1)
        open_ = (middle != low) & (middle != high)
        if not open_.any():
            return flip(high).view(float)
        there = reached(flip(middle).view(float))
        low, high = np.where(open_ & ~there, middle, low), np.where(open_ & there, middle, high)


@attrs.frozen
class Half:
    """What a law offers on one side of its median."""

    side: int
    beyond: Curve
    """The probability beyond a value, on this side."""

    quantile: Curve | None
    """Its inverse, if the law has one."""

    density: Curve | None
    """None if the law only differentiates its cdf, which adds no digits."""

    median: float
    spread: float
    bound: float

    def agreement(self, probabilities: Array, x: Array, tolerance: float) -> Mask:
        """Whether each x is that quantile, to within the rounding of x."""
        slack = self.side * 8 * np.spacing(np.abs(x) + abs(self.median))
        return (self.beyond(x + slack) <= probabilities * (1 + tolerance)) & (
            self.beyond(x - slack) >= probabilities * (1 - tolerance)
        )


class Tail:
    """Maps the probability beyond a value to that value, and back."""

    def __init__(self, half: Half) -> None:
        self._half = half
        self._near = half.quantile
        self._near_reach = float(_LEVELS[0]) if self._near is None else _reach(half, self._near)
        self.doubtful = 0.0
        """The probability beyond the last quantile that can be trusted."""

        self._far: _Inverted | _Integrated | None = None
        if self._near_reach > _LEVELS[-1]:
            inverted = _Inverted(half)
            self._near = self._near or inverted
            self._far = (inverted.least > TINY and _integrated(half, inverted)) or inverted
            self.doubtful = self._far.least if self._far.least > 1e10 * TINY else 0.0
        if self.doubtful:
            inner, self._last = self._trusted(np.array([10.0, 1.0]) * self.doubtful)
            self._rate = (self._last - inner) / math.log(10)

    def _trusted(self, probability: Array) -> Array:
        near = (probability >= self._near_reach) | (self._far is None)
        x = np.empty_like(probability)
        if self._near is not None and near.any():
            x[near] = self._near(probability[near])
        if self._far is not None and not near.all():
            x[~near] = self._far(np.maximum(probability[~near], self._far.least))
        return x

    def __call__(self, probability: Array) -> Array:
        x = self._trusted(probability)
        if self.doubtful:
            rest = probability < self.doubtful
            x[rest] = self._last + self._rate * np.log(self.doubtful / probability[rest])
            x = (np.minimum if self._half.side > 0 else np.maximum)(x, self._half.bound)
        return x

    def probability(self, x: Array) -> Array:
        beyond = self._half.beyond(x)
        if isinstance(self._far, _Integrated):
            far = self._half.side * (x - self._far.start) > 0
            beyond[far] = self._far.probability(x[far])
        if self.doubtful:
            rest = self._half.side * (x - self._last) > 0
            beyond[rest] = self.doubtful * np.exp((self._last - x[rest]) / self._rate)
        return beyond


def _reach(half: Half, quantile: Curve) -> float:
    """The least probability down to which the law's own quantile function holds."""
    x = quantile(_BODY)
    for row in np.flatnonzero(~half.agreement(_BODY, x, _ROUGH_AGREEMENT))[:1]:
        raise InputError(
            f"its quantile function and its cdf disagree. The one puts a probability of "
            f"{_BODY[row]:.3g} {'above' if half.side > 0 else 'below'} {x[row]:.6g}, and the other "
            f"{half.beyond(x)[row]:.3g}. Mend the one that is wrong, or leave out _ppf and _isf."
        )
    reach = float(_LEVELS[0])
    # A few at a time, since a root finder may be very slow where it has nothing to find.
    for levels in np.array_split(_LEVELS, 7):
        agrees = half.agreement(levels, quantile(levels), _AGREEMENT)
        reach = float(levels[np.logical_and.accumulate(agrees)].min(initial=reach))
        if not agrees.all():
            break
    return reach


class _Inverted:
    """Quantiles by bisection, between values at doubling distances from the median."""

    def __init__(self, half: Half) -> None:
        self._beyond = half.beyond
        values, beyond = [half.median - half.side * half.spread], [1.0]
        ladder = half.median + half.side * half.spread * 2.0 ** np.arange(-2, 1000)
        for steps in np.split(ladder, [8, 16, 64]):
            values += steps.tolist()
            beyond += half.beyond(steps).tolist()
            # Rounding may lift a flat stretch a little.
            falls = np.diff(beyond) <= 1e-6 * np.array(beyond[1:])
            sound = np.logical_and.accumulate(falls & (np.array(beyond[1:]) > 0))
            if not sound.all():
                break
        count = int(sound.sum()) + 1
        self._values = np.array(values[: count + 1])
        self._levels = np.minimum.accumulate(beyond[:count])
        self.least = max(self._resolution(half, beyond[count:]), TINY)
        if not self.least < 0.02:
            raise InputError(
                f"its cdf does not {'rise to 1' if half.side > 0 else 'fall to 0'} steadily: it "
                f"leaves a probability of {self._levels[-1]:.3g} beyond {values[count - 1]:.6g}."
            )

    def _resolution(self, half: Half, rest: list[float]) -> float:
        """The least probability that the cdf resolves, from how it ends."""
        if not rest or rest[0] > 0:
            self._values = self._values[: len(self._levels)]
            return _RESOLVED * float(self._levels[-1])
        end = crossing(lambda x: ~(half.beyond(x) > 0), self._values[-2:-1], self._values[-1:])
        self._values[-1] = end[0]
        last = float(half.beyond(np.nextafter(end, half.median))[0])
        nearly = float(half.beyond(end - half.side * 1e-12 * half.spread)[0])
        overshoot = -rest[0] if -1e-3 < rest[0] < 0 else 0.0
        # At a true bound the cdf changes from one number to the next, or jumps.
        exact = not math.isnan(rest[0]) and (last >= _ATOM or nearly > 10 * last)
        return _RESOLVED * max(0.0 if exact else last, overshoot)

    def __call__(self, probability: Array) -> Array:
        outer = np.searchsorted(-self._levels, -probability).clip(1, len(self._values) - 1)
        return crossing(
            lambda x: ~(self._beyond(x) > probability), self._values[outer - 1], self._values[outer]
        )


class _Integrated:
    """Quantiles from a table of the density's integral, outwards from `start`."""

    def __init__(self, density: Curve, start: float, scale: float) -> None:
        from scipy.interpolate import CubicSpline

        self.start, self._scale = start, scale
        # In t, with x = start + scale (eᵗ − 1), light and heavy tails both decay smoothly.
        step = 0.02
        nodes, weights = np.polynomial.legendre.leggauss(8)
        panels: list[Array] = []
        for first in np.arange(0, 300, 100 * step):
            t = first + step * (np.arange(100)[:, None] + (nodes + 1) / 2)
            values = density(start + scale * np.expm1(t)) * abs(scale) * np.exp(t)
            panels.append(np.nan_to_num(values, posinf=0.0) @ weights * step / 2)
            if panels[-1][-1] < TINY:
                break
        beyond = np.cumsum(np.concatenate(panels)[::-1])[::-1]
        depth = -np.log(beyond[beyond > TINY])
        rising = np.diff(depth, prepend=0) > 0
        depth, edges = depth[rising], step * np.flatnonzero(rising)
        self._position, self._depth = CubicSpline(depth, edges), CubicSpline(edges, depth)
        # The last entries lack the part of the integral that lies beyond the table.
        self.least = _RESOLVED**2 * math.exp(-depth[-1])

    def __call__(self, probability: Array) -> Array:
        x: Array = self.start + self._scale * np.expm1(self._position(-np.log(probability)))
        return x

    def probability(self, x: Array) -> Array:
        beyond: Array = np.exp(-self._depth(np.log1p((x - self.start) / self._scale)))
        return beyond


def _integrated(half: Half, inverted: _Inverted) -> _Integrated | None:
    """The density's integral, if it reaches further than the cdf and agrees wherever that holds."""
    if half.density is None:
        return None
    first = _LEVELS[:1]
    start = (half.quantile or inverted)(first)
    try:
        table = _Integrated(half.density, start[0], (half.side * first / half.density(start))[0])
    except (ValueError, IndexError):
        return None
    levels = _LEVELS[: max(np.count_nonzero(_RESOLVED * inverted.least < _LEVELS), 2)]
    agrees = half.agreement(levels, table(levels), 1e-3).all()
    return table if agrees and table.least < inverted.least else None
