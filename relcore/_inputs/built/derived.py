"""Laws that are made from one other: a part of its range, or the extreme of many draws."""

from __future__ import annotations

import math
from typing import Any

import attrs
import numpy as np
import scipy

from relcore._base.arrays import Array
from relcore._base.errors import InputError
from relcore._inputs.maps import cumulative
from relcore._inputs.maps.described import Described, label, to_transform
from relcore._inputs.maps.parameters import Setting, require, within
from relcore._inputs.maps.transforms import (
    TINY,
    Discrete,
    Parameter,
    Transform,
    from_tails,
    log_phi,
    tail,
)
from relcore._inputs.named.families import bounds

_LEAST_MASS = 1e-200
# Within so many deviations of a bound the map is linear, and the parent's has lost its digits.
_NEAR = 1e-8
# Within so many, the tolerance of a parent that solves for its values still shows in u.
_MAGNIFIED = 1e-5


def truncated(law: Any, *, lower: Any = None, upper: Any = None) -> Described:
    """Describe the law of X given that lower ≤ X ≤ upper.

    Args:
        law: The law before the cut, of relcore's or SciPy's. Its mean and deviation are not those
            of the truncated law.
        lower: The lower bound, in the variable's own units. By default there is none.
        upper: The upper bound. By default there is none.

    Returns:
        A law for the `inputs` of a `Problem`, with the methods `cdf(x)` and `ppf(p)`.

    Raises:
        InputError: When a `Problem` takes the law, if it has no bound, or no probability between
            its bounds.

    Examples:
        >>> import relcore as rc
        >>> half = rc.truncated(rc.normal(mean=0, std=1), lower=0)
        >>> round(half.cdf(1), 4)
        0.6827
    """
    return _Truncated(law, lower, upper)


def maximum(law: Any, n: Any) -> Described:
    """Describe the largest of `n` independent draws of a law.

    Args:
        law: The law of one draw, of relcore's or SciPy's, with the distribution function F.
        n: The number of draws. The maximum has the distribution function Fⁿ, so `n` need not be
            whole.

    Returns:
        A law for the `inputs` of a `Problem`, with the methods `cdf(x)` and `ppf(p)`.

    Raises:
        InputError: When a `Problem` takes the law, if `n` is not above zero.

    Examples:
        >>> import relcore as rc
        >>> yearly = rc.gumbel(quantile=(0.98, 1.2), cov=0.3)
        >>> round(rc.maximum(yearly, 50).cdf(1.2), 3)  # 0.98 ** 50
        0.364
    """
    return _Extreme(law, n, 1)


def minimum(law: Any, n: Any) -> Described:
    """Describe the smallest of `n` independent draws of a law.

    Args:
        law: The law of one draw, of relcore's or SciPy's, with the distribution function F.
        n: The number of draws. The minimum has the distribution function 1 − (1 − F)ⁿ, so `n` need
            not be whole.

    Returns:
        A law for the `inputs` of a `Problem`, with the methods `cdf(x)` and `ppf(p)`.

    Raises:
        InputError: When a `Problem` takes the law, if `n` is not above zero.
    """
    return _Extreme(law, n, -1)


@attrs.frozen(eq=False, repr=False)
class _Truncated(Described):
    _law: Any
    _lower: Any
    _upper: Any

    def __repr__(self) -> str:
        ends = {"lower": self._lower, "upper": self._upper}
        words = [label(self._law), *(f"{k}={x!s:.40}" for k, x in ends.items() if x is not None)]
        return f"truncated({', '.join(words)})"

    def _parts(self) -> tuple[Any, ...]:
        return (self._law,)

    def _transform(self, setting: Setting) -> Transform:
        if self._lower is None and self._upper is None:
            raise InputError("give truncated a lower or an upper bound.")
        lower, upper = bounds(
            *(
                end if x is None or (isinstance(x, float) and x == end) else setting.number(key, x)
                for key, x, end in (
                    ("lower", self._lower, -math.inf),
                    ("upper", self._upper, math.inf),
                )
            )
        )
        cut = Cut(parent := to_transform(self._law, setting), lower, upper)
        if isinstance(parent, Discrete) and not np.ndim(lower < upper):
            kept = (parent.values >= lower) & (parent.values <= upper)
            return Discrete(parent.values[kept], parent.probabilities[kept])
        return cut


@attrs.frozen(eq=False, repr=False)
class _Extreme(Described):
    _law: Any
    _n: Any
    _side: int

    def __repr__(self) -> str:
        return f"{'maximum' if self._side > 0 else 'minimum'}({label(self._law)}, {self._n!s:.40})"

    def _parts(self) -> tuple[Any, ...]:
        return (self._law,)

    def _transform(self, setting: Setting) -> Transform:
        n = within("the number of draws", setting.number("the number of draws", self._n), 0)
        extreme = Power(parent := to_transform(self._law, setting), n, self._side)
        if isinstance(parent, Discrete) and not np.ndim(n):
            edges = np.concatenate([[-np.inf], extreme.outward(parent.edges), [np.inf]])
            return Discrete(parent.values, _mass(edges[:-1], edges[1:]))
        return extreme


def _mass(low: Array, high: Array) -> Array:
    """Of the standard normal law between the two, from the nearer tail."""
    side = np.where(low > 0, -1, 1)
    mass: Array = side * (scipy.special.ndtr(side * high) - scipy.special.ndtr(side * low))
    return mass


class _Rescored:
    """The parent's value at another normal score."""

    def __init__(self, parent: Transform, gain: Parameter) -> None:
        """A tail of the parent's is at most `gain` times as likely here."""
        self._parent = parent
        self.has_atoms = cumulative.has_atoms(parent)
        self.bounded = getattr(parent, "bounded", False)
        self.doubtful = min(getattr(parent, "doubtful", 0.0) * float(np.max(gain)), 1.0)

    def inward(self, u: Array) -> Array:
        raise NotImplementedError

    def outward(self, z: Array) -> Array:
        raise NotImplementedError

    def log_gain(self, z: Array) -> Array:
        """Of this density over the parent's."""
        raise NotImplementedError

    @property
    def edges(self) -> Array:
        if (
            not len(edges := cumulative.rare_parts(self._parent))
            or self.outward(edges[:1]).size > 1
        ):
            return np.empty(0)
        edges = np.unique(self.outward(edges))
        return edges[np.isfinite(edges)]

    def to_physical(self, u: Array) -> Array:
        return self._parent.to_physical(self.inward(u))

    def score(self, x: Array) -> Array:
        return self.outward(cumulative.score(self._parent, x))

    def to_standard(self, x: Array) -> Array:
        return cumulative.middle_score(self, x)

    def density(self, x: Array) -> Array:
        gain = np.exp(self.log_gain(cumulative.score(self._parent, x)))
        return np.where(np.isfinite(gain), gain, 0) * cumulative.density(self._parent, x)

    def slope(self, u: Array) -> Array:
        z = self.inward(u)
        slope: Array = self._parent.slope(z) * np.exp(log_phi(u) - log_phi(z) - self.log_gain(z))
        return slope


class Power(_Rescored):
    """Φ(side · u) = Φ(side · z)ⁿ."""

    def __init__(self, parent: Transform, n: Parameter, side: int) -> None:
        super().__init__(parent, np.maximum(n, 1))
        self._n, self._side = n, side

    def _raised(self, u: Array, power: Parameter) -> Array:
        logs = scipy.special.log_ndtr(self._side * u) * power
        raised: Array = self._side * scipy.special.ndtri_exp(logs)
        return raised

    def inward(self, u: Array) -> Array:
        return self._raised(u.clip(-37, 37), 1 / self._n).clip(-1e3, 1e3)

    def outward(self, z: Array) -> Array:
        return self._raised(z, self._n)

    def log_gain(self, z: Array) -> Array:
        gain: Array = np.log(self._n) + (self._n - 1) * scipy.special.log_ndtr(self._side * z)
        return gain


class Cut(_Rescored):
    """Φ(z) = Φ(a) + Φ(u) · mass, where a and b are the bounds' normal scores."""

    def __init__(self, parent: Transform, lower: Parameter, upper: Parameter) -> None:
        self._lower, self._upper = lower, upper
        ones = np.ones(1)
        self._a = np.where(lower > -np.inf, cumulative.score_below(parent, lower * ones), lower)
        self._b = np.where(upper < np.inf, cumulative.score(parent, upper * ones), upper)
        self._a, self._b = np.broadcast_arrays(self._a, self._b)
        self._mass = _mass(self._a, self._b)
        require(
            self._mass > _LEAST_MASS,
            lambda a, b: (
                f"its law has no probability between {a:g} and {b:g}. The bounds are in "
                "the variable's own units."
            ),
            lower,
            upper,
        )
        super().__init__(parent, 1 / self._mass)
        self.bounded = True
        self._below, self._above = scipy.special.ndtr(self._a), scipy.special.ndtr(-self._b)
        self._ends = [
            (side, bound, np.exp(log_phi(z)) / self._mass, parent.slope(z.clip(-37, 37)))
            for side, bound, z in ((1, lower, self._a), (-1, upper, self._b))
            if np.isfinite(z).any() and not self.has_atoms
        ]

    def inward(self, u: Array) -> Array:
        beyond = tail(u)
        below, above = np.where(u < 0, beyond, 1 - beyond), np.where(u < 0, 1 - beyond, beyond)
        z = from_tails(
            np.maximum(self._below + below * self._mass, TINY),
            np.maximum(self._above + above * self._mass, TINY),
        )
        return z.clip(np.nextafter(self._a, np.inf), self._b)

    def outward(self, z: Array) -> Array:
        z = z.clip(self._a, self._b)
        return from_tails(_mass(self._a, z) / self._mass, _mass(z, self._b) / self._mass)

    def log_gain(self, z: Array) -> Array:
        return np.where((z >= self._a) & (z <= self._b), -np.log(self._mass), -np.inf)

    def to_physical(self, u: Array) -> Array:
        x = super().to_physical(u)
        for side, bound, density, slope in self._ends:
            if (side * u < -4).any():
                with np.errstate(all="ignore"):
                    inset = scipy.special.ndtr(side * u.clip(-37, 37)) / density
                    if (close := (inset >= _NEAR) & (inset < _MAGNIFIED)).any():
                        miss = self.score(x) - u
                        off = close & np.isfinite(miss) & (np.abs(miss) > 1e-7)
                        x = np.where(off, x - miss * self.slope(u), x)
                    x = np.where(inset < _NEAR, bound + side * inset * slope, x)
        return x.clip(self._lower, self._upper)

    def score(self, x: Array) -> Array:
        u = super().score(x)
        for side, bound, density, slope in self._ends:
            inset = np.maximum(side * (x - bound) / slope, 0)
            u = np.where(inset < _NEAR, side * scipy.special.ndtri(inset * density), u)
        return u
