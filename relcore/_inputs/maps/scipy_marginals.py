"""Any SciPy distribution as a marginal, classic or new style."""

from __future__ import annotations

import contextlib
import math
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import attrs
import numpy as np

from relcore._base.arrays import Array
from relcore._base.errors import InputError
from relcore._base.numbers import finite
from relcore._inputs.maps import cumulative, transforms
from relcore._inputs.maps.parameters import Setting, require
from relcore._inputs.maps.tails import Half, Tail, crossing, guarded
from relcore._inputs.maps.transforms import Transform

_LARGEST_TABLE = 2**20
# One minus a cdf has no digits left much below this.
_LEAST_COMPLEMENT = 1e-14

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


def to_transform(law: Any, setting: Setting) -> Transform:
    """The fastest exact transform for a SciPy distribution."""
    from scipy import stats

    if isinstance(law, type) or getattr(stats, getattr(law, "name", ""), None) is law:
        raise InputError("the SciPy distribution has no parameters. Call it, as stats.norm(0, 1).")
    if isinstance(law, stats.rv_continuous | stats.rv_discrete):
        law = law()
    for parameter in (*getattr(law, "args", ()), *getattr(law, "kwds", {}).values()):
        if np.asarray(parameter).dtype.kind not in "fiub":
            finite("each parameter of the SciPy distribution", parameter)
    with _quiet():
        bounds = np.array(law.support())
    if bounds.ndim > 1 and setting.shape:
        setting.number("each parameter of the SciPy distribution", np.zeros(bounds.shape[1:]))
        require(
            ~np.isnan(bounds[0]), lambda: "a parameter of the SciPy distribution is out of range."
        )
        return _closed_form(law, lambda x: np.asarray(x, dtype=float)) or Batched(law)
    if bounds.ndim > 1 or np.isnan(bounds).any():
        raise InputError(
            "the SciPy distribution's parameters must be single numbers in their valid range "
            "(a positive scale, for one)."
        )
    family: Any = getattr(law, "dist", None)
    if family is not None and hasattr(family, "xk"):
        return transforms.Discrete(family.xk + float(law.support()[0] - family.xk[0]), family.pk)
    if _is_discrete(law):
        return _on_integers(law)
    return _closed_form(law, float) or Quantiles(law)


def _closed_form(law: Any, number: Callable[[Any], Any]) -> Transform | None:
    from scipy import stats

    name = getattr(getattr(law, "dist", None), "name", "")
    if name in _CLOSED_FORMS and type(law.dist) is type(getattr(stats, name)):
        return _CLOSED_FORMS[name](*map(number, _parameters(law).values()))
    return None


def _is_discrete(law: Any) -> bool:
    return any(kind.__name__ in ("rv_discrete", "DiscreteDistribution") for kind in _ancestry(law))


def _parameters(law: Any) -> dict[str, Any]:
    """A classic law's loc, scale and shapes, in that order."""
    shapes = (law.dist.shapes or "").replace(",", " ").split()
    given = {"loc": 0, "scale": 1} | law.kwds
    given |= dict(zip([*shapes, "loc", "scale"], law.args, strict=False))
    return {key: given[key] for key in ["loc", "scale", *shapes]}


def _defines(law: Any, *methods: str) -> bool:
    """Whether it has one of these of its own, where SciPy would fall back on numerics."""
    kinds = [kind for kind in _ancestry(law) if not kind.__module__.endswith("infrastructure")]
    return not hasattr(law, "dist") or any(m in vars(kind) for kind in kinds for m in methods)


def _ancestry(law: Any) -> tuple[type, ...]:
    return type(getattr(law, "dist", law)).__mro__


@contextlib.contextmanager
def _quiet() -> Iterator[None]:
    """SciPy warns freely far out in a tail; the callers check the values instead."""
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        yield


def _on_integers(law: Any) -> Transform:
    """SciPy subtracts `loc` to look a value up, and rounding then loses some, so it comes last."""
    shift = 0.0
    if hasattr(law, "dist"):
        shift, _, *shapes = _parameters(law).values()
        law = law.dist(*shapes)
    with _quiet():
        median = float(law.median())
        lowest, highest = law.support()
        for reach in 4 ** np.arange(3, 11):
            values = np.arange(max(lowest, median - reach), min(highest, median + reach) + 1.0)
            mass = law.pmf(values)
            whole = values[0] == lowest and values[-1] == highest
            faded = all(
                values[end] == bound or mass[end] < transforms.TINY
                for end, bound in ((0, lowest), (-1, highest))
            )
            # A gap may hide a rare part behind it.
            last = whole or reach == _LARGEST_TABLE
            if faded and abs(mass.sum() - 1) < (1e-3 if last else 1e-12):
                return transforms.Discrete(values + shift, mass)
            if faded and last:
                raise InputError(f"its probabilities sum to {mass.sum():.6g}, not to 1.")
    return WideDiscrete(law, shift)


def _functions(law: Any) -> tuple[Any, ...]:
    """The cdf, its complement, and the inverses of the two, in either style."""
    names = ("sf", "ppf", "isf") if hasattr(law, "isf") else ("ccdf", "icdf", "iccdf")
    return law.cdf, *(getattr(law, name) for name in names)


def _own_moments(law: Any) -> tuple[float, float]:
    with _quiet():
        return float(law.mean()), float(
            law.std() if hasattr(law, "std") else law.standard_deviation()
        )


@attrs.frozen(eq=False)
class WideDiscrete:
    """A law on too many integers to list."""

    _law: Any
    _shift: float
    has_atoms = True

    def score(self, x: Array) -> Array:
        below, above, _, _ = _functions(self._law)
        with _quiet():
            return transforms.from_tails(below(x - self._shift), above(x - self._shift))

    @property
    def doubtful(self) -> float:
        exact = math.isfinite(self._law.support()[1]) or _defines(self._law, "_isf")
        return 0.0 if exact else _LEAST_COMPLEMENT

    def moments(self) -> tuple[float, float]:
        mean, std = _own_moments(self._law)
        return mean + self._shift, std

    def to_physical(self, u: Array) -> Array:
        probability, low = transforms.tail(u), u < 0
        x, (_, _, lower, upper) = np.empty_like(u), _functions(self._law)
        with _quiet():
            x[low] = lower(probability[low])
            x[~low] = upper(np.maximum(probability[~low], self.doubtful))
        return x + self._shift

    def to_standard(self, x: Array) -> Array:
        whole, (below, above, _, _) = np.round(x - self._shift), _functions(self._law)
        with _quiet():
            half = self._law.pmf(whole) / 2
            return transforms.from_tails(below(whole) - half, above(whole) + half)

    def slope(self, u: Array) -> Array:
        return np.zeros_like(u)


class Batched:
    """A law with arrays for parameters, which cannot be checked member by member."""

    def __init__(self, law: Any) -> None:
        self._law, self.has_atoms = law, _is_discrete(law)
        exact = _defines(law, "_sf", "_isf") or np.isfinite(law.support()[1]).all()
        self.doubtful = 0.0 if exact else _LEAST_COMPLEMENT

    def to_physical(self, u: Array) -> Array:
        _, above, lower, upper = _functions(self._law)
        probability = np.maximum(transforms.tail(u), self.doubtful * (u > 0))
        with _quiet():
            x = np.where(u < 0, lower(probability), upper(probability))
            # Many of SciPy's laws find an upper quantile from one minus its probability.
            if (far := (u > 5) & ~np.isclose(above(x), probability, 1e-6, 0)).any():
                start = np.broadcast_to(upper(1e-4), u.shape)
                end = np.where(far, np.minimum(self._law.support()[1], 1e150), start)
                x = np.where(far, crossing(lambda x: ~(above(x) > probability), start, end), x)
        return np.asarray(x)

    def score(self, x: Array) -> Array:
        below, above, _, _ = _functions(self._law)
        with _quiet():
            return transforms.from_tails(below(x), above(x))

    def to_standard(self, x: Array) -> Array:
        return cumulative.middle_score(self, x)

    def slope(self, u: Array) -> Array:
        if self.has_atoms:
            return np.zeros_like(u)
        with _quiet():
            slope: Array = np.exp(transforms.log_phi(u) - self._law.logpdf(self.to_physical(u)))
        return slope


class Quantiles:
    """The map through a continuous law's quantiles, with one function for each half."""

    def __init__(self, law: Any) -> None:
        self._law = law
        self.bounded = bool(np.isfinite(law.support()).any())
        # SciPy inverts a cdf point by point, and gives up on one in large or small units.
        self._inverts = _defines(law, "_ppf") or not _defines(law, "_cdf")
        self._differentiates = _defines(law, "_pdf", "_logpdf")
        below, above, lower, upper = map(guarded, _functions(law))
        with _quiet():
            quartiles = np.array([0.25, 0.5, 0.75])
            low, median, high = lower(quartiles) if self._inverts else _locate(below, quartiles)
            if not math.isfinite(low + median + high):
                raise InputError(
                    "its median cannot be found. Check its parameters, and that its cdf rises "
                    "from 0 to 1."
                )
            self._lower, self._upper = (
                Tail(
                    Half(
                        side,
                        beyond,
                        quantile if self._inverts else None,
                        guarded(law.pdf) if self._differentiates and math.isinf(bound) else None,
                        median,
                        (high - low) or abs(median) or 1.0,
                        bound,
                    )
                )
                for side, beyond, quantile, bound in zip(
                    (-1, 1), (below, above), (lower, upper), law.support(), strict=True
                )
            )
        self.doubtful = self._lower.doubtful + self._upper.doubtful

    def moments(self) -> tuple[float, float] | None:
        """The mean and the deviation, if the law can work them out."""
        return _own_moments(self._law) if self._inverts or _defines(self._law, "_stats") else None

    def to_physical(self, u: Array) -> Array:
        probability, low = transforms.tail(u), u < 0
        x = np.empty_like(u)
        with _quiet():
            x[low] = self._lower(probability[low])
            x[~low] = self._upper(probability[~low])
        return x

    def to_standard(self, x: Array) -> Array:
        with _quiet():
            return transforms.from_tails(self._lower.probability(x), self._upper.probability(x))

    def slope(self, u: Array) -> Array:
        if not self._differentiates:
            return (self.to_physical(u + 1e-3) - self.to_physical(u - 1e-3)) / 2e-3
        with _quiet():
            slope: Array = np.exp(transforms.log_phi(u) - self._law.logpdf(self.to_physical(u)))
        return slope


def _locate(cdf: Callable[[Array], Array], probabilities: Array) -> Array:
    """Quantiles from a cdf alone, which may give NaN far from where its mass is."""
    sizes = 2.0 ** np.arange(-200, 201, 2)
    grid = np.concatenate([-sizes[::-1], sizes], dtype=np.float64)
    values = cdf(grid)
    grid, values = grid[~np.isnan(values)], values[~np.isnan(values)]
    # The rise that is nearest to zero, since overflow may fake others.
    rises = (values[:-1] < probabilities[:, None]) & (values[1:] >= probabilities[:, None])
    if not rises.any(axis=1).all():
        return np.full(len(probabilities), np.nan)
    inner = np.where(rises, np.abs(grid[:-1]), np.inf).argmin(axis=1)
    return crossing(lambda x: cdf(x) >= probabilities, grid[inner], grid[inner + 1])
