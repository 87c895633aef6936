"""Any SciPy distribution as a marginal, classic or new style."""

from __future__ import annotations

import contextlib
import math
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from relcore._arrays import Array
from relcore._errors import InputError
from relcore._inputs import transforms
from relcore._inputs.transforms import Transform

_LARGEST_TABLE = 2**20
_TAIL_START = 1e-5

# By SciPy's name, from loc, scale and the shape parameters.
_CLOSED_FORMS: dict[str, Callable[..., Transform]] = {
    "norm": transforms.Normal,
    "lognorm": transforms.Lognormal,
    "weibull_min": transforms.Weibull,
    "gamma": transforms.Gamma,
    "expon": lambda loc, scale: transforms.Weibull(loc, scale, 1.0),
    "gumbel_l": lambda loc, scale: transforms.Gumbel(loc, scale, 1.0),
    "gumbel_r": lambda loc, scale: transforms.Gumbel(loc, scale, -1.0),
    "uniform": lambda loc, scale: transforms.Uniform(loc, loc + scale),
    "beta": lambda loc, scale, a, b: transforms.Beta(loc, loc + scale, a, b),
}


def is_scipy_marginal(candidate: object) -> bool:
    """Whether the object has the quantile functions of either style."""
    return hasattr(candidate, "isf") or hasattr(candidate, "iccdf")


def to_transform(law: Any) -> Transform:
    """The fastest exact transform for a SciPy distribution."""
    from scipy import stats

    if isinstance(law, type) or getattr(stats, getattr(law, "name", ""), None) is law:
        raise InputError("the SciPy distribution has no parameters. Call it, as stats.norm(0, 1).")
    if isinstance(law, stats.rv_continuous | stats.rv_discrete):
        law = law()
    with _quiet():
        median = law.median()
    if np.ndim(median) or not np.isfinite(median):
        raise InputError(
            "the SciPy distribution's parameters must be single numbers in their valid range "
            "(a positive scale, for one)."
        )
    family: Any = getattr(law, "dist", None)
    if family is not None and hasattr(family, "xk"):
        return transforms.Discrete(family.xk + float(law.support()[0] - family.xk[0]), family.pk)
    if any(kind.__name__ in ("rv_discrete", "DiscreteDistribution") for kind in _ancestry(law)):
        return _tabulate(law, float(median)) or Quantiles(law, discrete=True)
    name = getattr(family, "name", "")
    if name in _CLOSED_FORMS and type(family) is type(getattr(stats, name)):
        shapes = (family.shapes or "").replace(",", " ").split()
        given = {"loc": 0, "scale": 1} | law.kwds
        given |= dict(zip([*shapes, "loc", "scale"], law.args, strict=False))
        return _CLOSED_FORMS[name](*(float(given[key]) for key in ["loc", "scale", *shapes]))
    return Quantiles(law, discrete=False)


def _ancestry(law: Any) -> tuple[type, ...]:
    return type(getattr(law, "dist", law)).__mro__


@contextlib.contextmanager
def _quiet() -> Iterator[None]:
    """SciPy warns freely far out in a tail; the callers check the values instead."""
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        yield


def _tabulate(law: Any, median: float) -> Transform | None:
    """List a law on the integers as far as its mass reaches, unless that is too far."""
    lowest, highest = law.support()
    reach = 64
    while reach <= _LARGEST_TABLE:
        values = np.arange(max(lowest, median - reach), min(highest, median + reach) + 1.0)
        with _quiet():
            mass = law.pmf(values)
        if all(
            values[end] == bound or mass[end] < transforms.TINY
            for end, bound in ((0, lowest), (-1, highest))
        ):
            return transforms.Discrete(values, mass)
        reach *= 4
    return None


class Quantiles:
    """The map through a distribution's own quantile functions, one for each half."""

    def __init__(self, law: Any, *, discrete: bool) -> None:
        self._law = law
        self.discrete = discrete
        classic = hasattr(law, "isf")
        self.bounded = bool(np.isfinite(law.support()).any())
        self._below, self._above = law.cdf, (law.sf if classic else law.ccdf)
        lower, upper = (law.ppf, law.isf) if classic else (law.icdf, law.iccdf)
        self._lower, self._upper = lower, upper
        if not discrete:
            lowest, highest = law.support()
            with _quiet():
                if math.isinf(lowest) and not _is_exact(lower, self._below):
                    self._lower = _IntegratedTail(law.pdf, lower, side=-1)
                if math.isinf(highest) and not _is_exact(upper, self._above):
                    self._upper = _IntegratedTail(law.pdf, upper, side=1)

    def moments(self) -> tuple[float, float]:
        """The mean and the deviation."""
        with _quiet():
            std = self._law.std() if hasattr(self._law, "isf") else self._law.standard_deviation()
            return float(self._law.mean()), float(std)

    def to_physical(self, u: Array) -> Array:
        probability, low = transforms.tail(u), u < 0
        x = np.empty_like(u)
        with _quiet():
            x[low] = self._lower(probability[low])
            x[~low] = self._upper(probability[~low])
        return x

    def to_standard(self, x: Array) -> Array:
        with _quiet():
            half = self._law.pmf(x) / 2 if self.discrete else 0.0
            below, above = self._below(x) - half, self._above(x) + half
            for probability, half_map in ((below, self._lower), (above, self._upper)):
                if isinstance(half_map, _IntegratedTail):
                    far = probability < _TAIL_START
                    probability[far] = half_map.probability(x[far])
        return transforms.from_tails(below, above)

    def slope(self, u: Array) -> Array:
        if self.discrete:
            return np.zeros_like(u)
        with _quiet():
            slope: Array = np.exp(transforms.log_phi(u) - self._law.logpdf(self.to_physical(u)))
        return slope


def _is_exact(quantile: Callable[[Array], Array], beyond: Callable[[Array], Array]) -> bool:
    """Many distributions compute a tail as 1 − cdf, which is noise below 1e-16."""
    probabilities = np.array([1e-12, 1e-30])
    try:
        return bool(np.allclose(beyond(quantile(probabilities)), probabilities, 1e-6, 0))
    except (ValueError, RuntimeError, OverflowError):
        return False


class _IntegratedTail:
    """A quantile function whose far tail comes from integrating the density."""

    def __init__(
        self, pdf: Callable[[Array], Array], quantile: Callable[[Array], Array], side: int
    ) -> None:
        from scipy.interpolate import CubicSpline

        self._quantile = quantile
        start = quantile(np.array([2 * _TAIL_START]))
        self._start, self._scale = start, side * 2 * _TAIL_START / pdf(start)
        # In t, with x = start + scale (eᵗ − 1), light and heavy tails both decay smoothly.
        step = 0.02
        nodes, weights = np.polynomial.legendre.leggauss(8)
        panels: list[Array] = []
        for first in np.arange(0, 300, 100 * step):
            t = first + step * (np.arange(100)[:, None] + (nodes + 1) / 2)
            density = pdf(start + self._scale * np.expm1(t)) * abs(self._scale) * np.exp(t)
            panels.append(np.nan_to_num(density, posinf=0.0) @ weights * step / 2)
            if panels[-1][-1] < transforms.TINY:
                break
        beyond = np.cumsum(np.concatenate(panels)[::-1])[::-1]
        depth = -np.log(beyond[beyond > transforms.TINY])
        rising = np.diff(depth, prepend=0) > 0
        depth, edges = depth[rising], step * np.flatnonzero(rising)
        self._position, self._depth = CubicSpline(depth, edges), CubicSpline(edges, depth)
        self._deepest = depth[-1]

    def __call__(self, probability: Array) -> Array:
        far = probability < _TAIL_START
        x = np.empty_like(probability)
        x[~far] = self._quantile(probability[~far])
        depth = np.minimum(-np.log(probability[far]), self._deepest)
        x[far] = self._start + self._scale * np.expm1(self._position(depth))
        return x

    def probability(self, x: Array) -> Array:
        """The probability beyond each x of the far tail."""
        beyond: Array = np.exp(-self._depth(np.log1p((x - self._start) / self._scale)))
        return beyond
