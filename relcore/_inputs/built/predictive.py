"""The law of the next test result, given some, with the vague prior 1/σ on location and scale."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np
import scipy

from relcore._base.arrays import Array, Values
from relcore._base.errors import InputError, listing
from relcore._base.numbers import finite
from relcore._inputs.built.measurements import Tests, read_tests
from relcore._inputs.maps import extremes
from relcore._inputs.maps.described import Described
from relcore._inputs.maps.parameters import Setting, root
from relcore._inputs.maps.tabulated import Tabulated, student
from relcore._inputs.maps.transforms import Transform, from_tails

MAX_VALUES = 1_000_000

# Whether it is a law of location and scale in ln x; and its side, if it is Gumbel's there.
_FAMILIES = {
    "normal": (False, 0),
    "lognormal": (True, 0),
    "gumbel": (False, -1),
    "gumbel_min": (False, 1),
    "weibull": (True, 1),
    "frechet": (True, -1),
    "exponential": (True, 0),
}
_NEGLIGIBLE = 110.0  # Scales whose posterior is lower by so much, in logarithms.


def from_data(
    data: Any,
    family: Any,
    *,
    column: str | int | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    missing: Any = None,
) -> Described:
    """Describe an input by test results, with the uncertainty of fitting a family to them.

    This is the predictive law of the next result, under the vague prior 1/σ on location and scale.
    With few data its tails are much heavier than those of the fitted law. A value that looks like a
    summary of the others, or lies absurdly far from them, is refused or named in each result's
    warnings.

    Args:
        data: The test results: a sequence, a table such as a DataFrame, or the path of a CSV file.
            At least three are needed, or two for an exponential law.
        family: "normal", "lognormal", "gumbel", "gumbel_min", "weibull", "frechet" or
            "exponential".
        column: The table's or the file's column, by its heading or by its position from 0.
        separator: The character between the CSV file's cells, if it cannot be told from the text.
        decimal: The file's decimal mark, if it cannot be told from the text.
        missing: A code for a missing value, such as -999 or "NA", or a list of such codes.

    Returns:
        A law for the `inputs` of a `Problem`, with the methods `cdf(x)` and `ppf(p)`.

    Raises:
        InputError: If the data cannot be read; and when a `Problem` takes the law, if the family is
            unknown, or the data are too few or outside its range.

    Examples:
        >>> import relcore as rc
        >>> strength = rc.from_data([31.2, 35.8, 28.9, 33.4, 37.1, 30.5], "lognormal")
        >>> round(strength.ppf(0.05), 1)
        26.5
    """
    found = read_tests(data, column, separator, decimal, missing)
    return _FromTests(found.values, getattr(family, "name", family), found)


@attrs.frozen(eq=False, repr=False)
class _Predictive(Described):
    _data: tuple[Any, ...]
    _family: Any

    def __repr__(self) -> str:
        return f"{self._family}, predicted from {len(self._data):,} values"

    def _transform(self, setting: Setting) -> Transform:
        return self._fitted

    @functools.cached_property
    def _fitted(self) -> Transform:
        name = str(self._family).strip().lower()
        if name not in _FAMILIES:
            raise InputError(f"from_data fits {listing(_FAMILIES)}; not {self._family!r:.80}.")
        if not (least := 2 if name == "exponential" else 3) <= len(self._data) <= MAX_VALUES:
            raise InputError(
                f"a {name} law needs at least {least} values, and takes at most {MAX_VALUES:,}; "
                f"the data have {len(self._data):,}."
            )
        (logarithmic, side), count = _FAMILIES[name], len(self._data)
        x = np.array([finite(f"value {i} of the data", x) for i, x in enumerate(self._data, 1)])
        if logarithmic and x.min() <= 0:
            raise InputError(
                f"a {name} law has only values above zero, but the data have {x.min():g}. Check "
                "the data, or choose normal or gumbel."
            )
        if name == "exponential":
            return extremes.Pareto(0.0, float(x.mean()), 1 / count)
        x = np.log(x) if logarithmic else x
        if not np.ptp(x) > 1e-12 * np.abs(x).max():
            raise InputError("the data are all equal, and show no scatter. Give more digits.")
        mean, std = float(x.mean()), float(x.std(ddof=1))
        if side:
            return Predicted(_gumbel(side, (x - mean) / std), mean, std, logarithmic, count)
        return Predicted(
            student(count - 1), mean, std * math.sqrt(1 + 1 / count), logarithmic, count
        )


@attrs.frozen(eq=False, repr=False)
class _FromTests(_Predictive):
    """With where the data came from, which is no part of what a stored study knows it by."""

    _tests: Tests

    def _stands_for(self) -> object:
        return _Predictive(self._data, self._family)

    def _remarks(self) -> Iterator[tuple[str, list[str]]]:
        name = str(self._family).strip().lower()
        yield self._tests.account(logarithmic=_FAMILIES[name][0] and name != "exponential")


def _gumbel(side: int, data: Values) -> Tabulated:
    """For minima, P[X > x | σ] = (1 + exp(x/σ) / Σ exp(xᵢ/σ))^−n, which is averaged over σ."""
    data, count = side * data, len(data)

    def log_sum(t: float) -> float:
        return float(scipy.special.logsumexp(data * math.exp(-t)))

    def posterior(t: float) -> float:
        """Of t = ln σ, for data of mean zero."""
        return -(count - 1) * t - count * log_sum(t)

    mode = scipy.optimize.minimize_scalar(lambda t: -posterior(t), bounds=(-8, 8)).x
    floor = posterior(mode) - _NEGLIGIBLE
    ends = [root(lambda t: posterior(t) - floor, mode, mode + reach) for reach in (-20, 200)]
    nodes = np.arange(ends[0], ends[1], min(0.1, 0.3 / math.sqrt(count)))
    rates, sums = np.exp(-nodes), np.array([log_sum(t) for t in nodes])
    weights = scipy.special.softmax(-(count - 1) * nodes - count * sums)

    def score(x: Array) -> Array:
        logs = -count * np.logaddexp(0, side * x[:, None] * rates - sums)
        return side * from_tails(-np.expm1(logs) @ weights, np.exp(logs) @ weights)

    return Tabulated(score)


@attrs.frozen(eq=False)
class Predicted:
    """location + scale · unit, or its exponential."""

    _unit: Tabulated
    _location: float
    _scale: float
    _logarithmic: bool
    _count: int

    def to_physical(self, u: Array) -> Array:
        x = self._location + self._scale * self._unit.to_physical(u)
        if self._logarithmic:
            x = np.exp(x.clip(-extremes.LARGEST_EXPONENT, extremes.LARGEST_EXPONENT))
        return x

    def to_standard(self, x: Array) -> Array:
        x = np.log(x) if self._logarithmic else x
        return self._unit.to_standard((x - self._location) / self._scale)

    def slope(self, u: Array) -> Array:
        slope = self._scale * self._unit.slope(u)
        with np.errstate(over="ignore"):
            return slope * self.to_physical(u) if self._logarithmic else slope

    def moments(self) -> tuple[float, float] | None:
        """The tails fall as a power, so few data, or their exponential, leave no deviation."""
        if self._logarithmic and self._count < 30:
            return math.inf, math.inf
        return None
