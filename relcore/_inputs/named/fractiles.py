"""The member of a family that has a given quantile, and one other figure."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import attrs
import numpy as np
import scipy

from relcore._base.arrays import Array
from relcore._base.errors import InputError
from relcore._inputs.maps import transforms
from relcore._inputs.maps.parameters import Setting, require, root, within
from relcore._inputs.maps.transforms import Parameter, Transform

Fractile: TypeAlias = tuple[float, Parameter]
"""A probability and its quantile."""

_KEYS = ("median", "quantile", "quantiles")
_SPREADS = np.linspace(np.log(1e-5), np.log(40), 120)


@attrs.frozen(eq=False)
class Figures:
    """What the user gave, as numbers."""

    family: str
    numbers: Mapping[str, Parameter]
    fractiles: list[Fractile]

    @classmethod
    def read(cls, family: str, given: Mapping[str, Any], setting: Setting) -> Figures:
        numbers = {k: setting.number(k, x) for k, x in given.items() if k not in _KEYS}
        pairs = [(0.5, given["median"])] if "median" in given else []
        pairs += [pair for key in _KEYS[1:] if key in given for pair in _pairs(key, given[key])]
        fractiles = [
            (_probability(p, x), setting.number(f"{_name(p)}'s value", x)) for p, x in pairs
        ]
        return cls(family, numbers, sorted(fractiles, key=lambda fractile: fractile[0]))

    @property
    def moments(self) -> list[str]:
        return [key for key in ("mean", "std", "cov") if key in self.numbers]

    def check_count(self, wanted: int = 2) -> None:
        if (count := len(self.fractiles) + len(self.moments)) != wanted:
            raise InputError(
                f"give {'two' if wanted == 2 else 'one'} of mean, std, cov, median and "
                f"quantiles, not {count}."
            )
        for key in set(self.moments) - {"mean"}:
            within(f"the deviation {key}", self.numbers[key], 0)
        if len(self.fractiles) == 2:
            (p, low), (q, high) = self.fractiles
            require(
                (p < q) & np.less(low, high),
                lambda a, b: (
                    f"a quantile must rise with its probability, but {a:g} is given "
                    f"at {p:g}, and {b:g} at {q:g}."
                ),
                low,
                high,
            )

    def fits(self, holds: Any) -> None:
        names = ["the median" if p == 0.5 else f"the {p:g} quantile" for p, _ in self.fractiles] + [
            *self.numbers
        ]

        def message(*values: float) -> str:
            given = " and ".join(f"{k} {x:g}" for k, x in zip(names, values, strict=True))
            return (
                f"no {self.family} law has {given}. Check the figures and the bounds, or choose "
                "another family."
            )

        require(holds, message, *(x for _, x in self.fractiles), *self.numbers.values())


def _pairs(key: str, given: Any) -> list[tuple[Any, Any]]:
    try:
        pairs = list(given.items() if isinstance(given, Mapping) else given)
        pairs = pairs if hasattr(pairs[0], "__len__") else [given]
        return [(p, x) for p, x in pairs]
    except (TypeError, ValueError, IndexError):
        raise InputError(
            f"{key} must be a probability and a value, as (0.05, 355), or a list of two such "
            f"pairs, not {given!r:.60}."
        ) from None


def _probability(p: Any, x: Any) -> float:
    if not 0 < (number := float(Setting().number("a quantile's probability", p))) < 1:
        raise InputError(
            f"a quantile's probability comes first, and is between 0 and 1, as in (0.05, 355); "
            f"not ({p!r}, {x!r:.40})."
        )
    return number


def _at(member: Transform, p: float, shape: tuple[int, ...]) -> Array:
    return member.to_physical(np.full(shape or 1, scipy.special.ndtri(p))).reshape(shape)


def located(
    figures: Figures, unit: Transform, mean: Parameter, std: Parameter
) -> tuple[Parameter, Parameter]:
    """The location and the scale that carry `unit`, of these moments, to the figures."""
    figures.check_count()
    numbers, shape = figures.numbers, np.shape(mean)
    if figures.moments:
        require(
            np.isfinite(mean if figures.moments == ["mean"] else std),
            lambda: (
                "at this shape it has no finite moments. Give quantiles, or its own parameters."
            ),
        )
    # Each figure is the location plus so many scales.
    known: list[Any] = [(_at(unit, p, shape), x) for p, x in figures.fractiles]
    known += [(mean, numbers["mean"])] if "mean" in numbers else []
    if not known:
        raise InputError("mean is missing.")
    scales, x = known[0]
    if len(known) == 2:
        scale = (known[1][1] - x) / (known[1][0] - scales)
    elif "std" in numbers:
        scale = numbers["std"] / std
    else:  # The mean has the sign of x.
        scale = np.abs(x) / (std / numbers["cov"] + np.sign(x) * (scales - mean))
    figures.fits(np.isfinite(scale) & (scale > 0))
    return x - scale * scales, scale


def _name(p: Any) -> str:
    return "the median" if isinstance(p, float) and p == 0.5 else "the quantile"


def scaled(
    figures: Figures,
    member: Callable[[Parameter, Parameter, Parameter], Transform],
    moments: Callable[[Parameter], tuple[Array, Array]],
) -> Transform:
    """For a family of a lower bound, a scale and a spread, whose `moments` are at scale one."""
    figures.check_count()
    lower, (p, x) = figures.numbers.get("lower", 0.0), figures.fractiles[0]
    within(f"{_name(p)} (set lower to move the bound)", x, lower)

    def at(spread: Array) -> tuple[Transform, Array, Array]:
        scale = (x - lower) / _at(member(0.0, 1.0, spread), p, np.shape(spread))
        mean, std = moments(spread)
        return member(lower, scale, spread), lower + scale * mean, scale * std

    return _narrowest(figures, at)


def of_beta(figures: Figures, lower: Parameter, upper: Parameter) -> Transform:
    """The spread is (a + b)^−½."""
    figures.check_count()
    p, x = figures.fractiles[0]
    within(f"{_name(p)} (set lower and upper to move the bounds)", x, lower, upper)
    width = upper - lower

    def at(spread: Array) -> tuple[Transform, Array, Array]:
        total = spread**-2.0

        def excess(odds: Array) -> Any:
            a, b = total * scipy.special.expit(odds), total * scipy.special.expit(-odds)
            return scipy.special.betainc(a, b, (x - lower) / width) - p

        odds = root(excess, -80.0, 80.0)
        share, rest = scipy.special.expit(odds), scipy.special.expit(-odds)
        std = width * np.sqrt(share * rest / (total + 1))
        return (
            transforms.Beta(lower, upper, total * share, total * rest),
            lower + width * share,
            std,
        )

    return _narrowest(figures, at)


def _narrowest(
    figures: Figures, at: Callable[[Array], tuple[Transform, Array, Array]]
) -> Transform:
    """`at` gives the member of a spread that has the first quantile, with its moments.

    Two spreads may fit, since a skewed law's upper quantiles fall again as its tail grows.
    """
    given = [*figures.numbers.values(), *(x for _, x in figures.fractiles)]
    shape = np.broadcast_shapes(*map(np.shape, given))

    def excess(log_spread: Array) -> Any:
        member, mean, std = at(np.exp(log_spread))
        if len(figures.fractiles) == 2:
            found, wanted = (
                _at(member, figures.fractiles[1][0], mean.shape),
                figures.fractiles[1][1],
            )
        else:
            key = figures.moments[0]
            found = {"mean": mean, "std": std, "cov": std / np.abs(mean)}[key]
            wanted = figures.numbers[key]
        return np.arcsinh(np.clip(found - wanted, -1e300, 1e300))

    grid = np.multiply.outer(_SPREADS, np.ones(shape))
    values = excess(grid)
    crosses = values[:-1] * values[1:] <= 0
    figures.fits(crosses.any(axis=0))
    first = crosses.argmax(axis=0)
    return at(np.exp(root(excess, _SPREADS[first], _SPREADS[first + 1])))[0]
