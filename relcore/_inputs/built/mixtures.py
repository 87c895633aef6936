"""A law that is one of several, each with a weight."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Mapping, Sequence, Set
from typing import Any

import attrs
import numpy as np
import scipy

from relcore._base.arrays import Array
from relcore._base.errors import InputError, listing
from relcore._base.labels import in_order
from relcore._inputs.maps import cumulative
from relcore._inputs.maps.described import Described, label, to_transform
from relcore._inputs.maps.parameters import Impossible, Setting, require
from relcore._inputs.maps.tails import crossing
from relcore._inputs.maps.transforms import Discrete, Parameter, Transform, from_tails, log_phi

MAX_PARTS = 100

KNOTS = np.concatenate([np.arange(-37, -9, 0.1), np.arange(-9, 9, 0.01), np.arange(9, 37.05, 0.1)])
"""Normal scores between which a smooth law's quantiles are nearly linear."""

_SECANT_STEPS, _TOLERANCE = 6, 1e-11
_RARE = 0.01


def mixture(laws: Iterable[Any], weights: Iterable[Any]) -> Described:
    """Describe an input that follows one of several laws, each with a given probability.

    Args:
        laws: Up to 100 parts, each a law or a number, as a list or a mapping.
        weights: The probability of each part, in the same order or under the same keys. They must
            sum to one within 1e-4.

    Returns:
        A law for the `inputs` of a `Problem`, with the methods `cdf(x)` and `ppf(p)`.

    Raises:
        InputError: If the arguments are not two lists or two mappings; and when a `Problem` takes
            the law, if a weight is negative or the weights do not sum to one.

    Examples:
        >>> import relcore as rc
        >>> traffic = rc.mixture([0, rc.normal(mean=5, std=1)], weights=[0.9, 0.1])
        >>> round(traffic.cdf(5), 3)
        0.95
    """
    if not (isinstance(laws, Iterable) and isinstance(weights, Iterable)):
        raise InputError("A mixture takes a list of laws, and a list of their weights.")
    if hasattr(laws, "keys"):
        weights = in_order(weights, keys := list(laws.keys()), "weights")
        laws = [laws[key] for key in keys]  # type: ignore[index]
    elif isinstance(weights, Mapping | Set) or isinstance(laws, Set):
        raise InputError(
            "A mixture takes two lists in one order, or two mappings with one set of keys."
        )
    return _Mixture(tuple(laws), tuple(weights))


@attrs.frozen(eq=False, repr=False)
class _Mixture(Described):
    _laws: tuple[Any, ...]
    _weights: tuple[Any, ...]

    def __repr__(self) -> str:
        parts = (f"{w!s:.20}: {label(x)}" for x, w in zip(self._laws, self._weights, strict=False))
        return f"mixture({listing(parts, most=4)})"

    def _parts(self) -> tuple[Any, ...]:
        return self._laws

    def _transform(self, setting: Setting) -> Transform:
        if not 0 < len(self._laws) == len(self._weights) <= MAX_PARTS:
            raise InputError(
                f"a mixture has from 1 to {MAX_PARTS} parts, with one weight each, not "
                f"{len(self._laws)} parts and {len(self._weights)} weights."
            )
        weights = [setting.number("each weight", weight) for weight in self._weights]
        for weight in weights:
            require(weight >= 0, lambda x: f"a weight must be 0 or more, not {x:g}.", weight)
        total = sum(weights)
        # A rare part may be added to weights that already sum to one.
        require(
            np.abs(total - 1) <= 1e-4, lambda x: f"the weights must sum to 1, not {x:g}.", total
        )
        parts = []
        for number, (law, weight) in enumerate(zip(self._laws, weights, strict=True), start=1):
            try:
                parts.append((to_transform(law, setting), weight / total))
            except InputError as error:
                message = f"in part {number} of the mixture, {error}"
                if isinstance(error, Impossible):
                    raise Impossible(message, error.where) from None
                raise InputError(message) from None
        parts = [(part, weight) for part, weight in parts if np.any(weight)]
        listed = [(x, w) for x, w in parts if isinstance(x, Discrete) and not np.ndim(w)]
        if len(listed) < len(parts):
            return Mixed(parts, varies=bool(setting.shape))
        values, places = np.unique(np.hstack([x.values for x, _ in listed]), return_inverse=True)
        masses = np.bincount(places, np.hstack([x.probabilities * w for x, w in listed]))
        return Discrete(values, masses.astype(float))


class Mixed:
    """The inverse of the weighted sum of cdfs, so that one normal gives one value."""

    def __init__(self, parts: Sequence[tuple[Transform, Parameter]], *, varies: bool) -> None:
        self.parts = parts
        self.has_atoms = any(cumulative.has_atoms(part) for part, _ in parts)
        self.doubtful = sum(getattr(x, "doubtful", 0) * float(np.max(w)) for x, w in parts)
        # One table serves only if the parameters are single numbers.
        self._tabulated = not varies or self.score(np.zeros(1)).shape == (1,)

    @property
    def bounded(self) -> bool:
        return not self._tabulated or any(cumulative.has_edge(part) for part, _ in self.parts)

    @property
    def edges(self) -> Array:
        """Around each rare value, and each rare part."""
        if not self._tabulated:
            return np.empty(0)
        ends = [np.empty(0)]
        for part, weight in self.parts:
            if isinstance(part, Discrete):
                rare = part.values[weight * part.probabilities < _RARE]
                ends += [np.nextafter(rare, -np.inf), rare]
            else:
                ends.append(part.to_physical(cumulative.rare_parts(part)))
                if weight < _RARE:
                    ends.append(part.to_physical(np.array([-4.0, 0.0, 4.0])))
        edges = np.unique(self.score(np.concatenate(ends)))
        return edges[np.isfinite(edges)]

    def score(self, x: Array) -> Array:
        below = above = np.zeros(1)
        for part, weight in self.parts:
            u = cumulative.score(part, x)
            beyond = scipy.special.ndtr(-np.abs(u))
            below = below + weight * np.where(u < 0, beyond, 1 - beyond)
            above = above + weight * np.where(u < 0, 1 - beyond, beyond)
        return from_tails(below, above)

    def density(self, x: Array) -> Array:
        return sum((w * cumulative.density(part, x) for part, w in self.parts), np.zeros(1))

    def to_standard(self, x: Array) -> Array:
        return cumulative.middle_score(self, x)

    def slope(self, u: Array) -> Array:
        x = self.to_physical(u)
        density = self.density(x)
        flat = cumulative.at_atom(self, x) | (density == 0)
        return np.where(flat, 0.0, np.exp(log_phi(u)) / np.where(flat, 1, density))

    def to_physical(self, u: Array) -> Array:
        u = u.clip(-36.5, 36.5)
        if self._tabulated:
            return self._from_table(u.ravel()).reshape(u.shape)
        # The quantile lies among the parts' own.
        ends = np.array(np.broadcast_arrays(*(part.to_physical(u) for part, _ in self.parts)))
        return self._bisected(u, np.nextafter(ends.min(axis=0), -np.inf), ends.max(axis=0))

    def _bisected(self, u: Array, low: Array, high: Array) -> Array:
        return crossing(lambda x: self.score(x) >= u, low, high)

    @functools.cached_property
    def _table(self) -> tuple[Array, Array]:
        """The knots, and their scores. An atom has a knot on either side of its jump."""
        grid, knots = KNOTS[:: math.ceil(len(self.parts) / 8)], list[Array]()
        for part, _ in self.parts:
            x = part.values if isinstance(part, Discrete) else part.to_physical(grid)
            knots += [x, np.nextafter(x, -np.inf)] if cumulative.has_atoms(part) else [x]
        x = np.unique(np.concatenate(knots))
        x = x[np.isfinite(x)]
        return x, np.maximum.accumulate(self.score(x).clip(-40, 40))

    def _from_table(self, u: Array) -> Array:
        knots, scores = self._table
        upper = np.searchsorted(scores, u).clip(1, len(knots) - 1)
        low = knots[upper - 1]
        found: Array = knots[upper]
        rows: Any = np.flatnonzero(np.nextafter(low, np.inf) < found)
        low, high, wanted = low[rows], found[rows], u[rows]
        last, x = low, high
        last_miss, miss = scores[upper[rows] - 1] - wanted, scores[upper[rows]] - wanted
        for _ in range(_SECANT_STEPS):
            with np.errstate(all="ignore"):
                step = np.nan_to_num(miss * (x - last) / (miss - last_miss))
            last, last_miss, x = x, miss, (x - step).clip(low, high)
            found[rows], miss = x, self.score(x) - wanted
            rest = ~(np.abs(miss) < _TOLERANCE)
            rows, low, high, wanted, last, last_miss, x, miss = (
                array[rest] for array in (rows, low, high, wanted, last, last_miss, x, miss)
            )
            if not len(rows):
                return found
        found[rows] = self._bisected(wanted, low, high)
        return found
