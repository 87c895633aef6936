"""A marginal's mean and deviation, and the marginal when one of them changes a little."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from relcore._base.arrays import Array
from relcore._base.errors import InputError
from relcore._inputs.built.mixtures import Mixed
from relcore._inputs.maps import cumulative, transforms
from relcore._inputs.maps.described import to_transform
from relcore._inputs.maps.extremes import Frechet
from relcore._inputs.maps.scipy_marginals import Quantiles, WideDiscrete
from relcore._inputs.maps.transforms import Transform
from relcore._inputs.named import marginals

MOVING_BOUND = "A change would move a bound of its range, which the score function cannot see."
_DISCRETE = "It is discrete."
_ATOMS = "Some of its values have a probability of their own."
_NO_MOMENTS = "It has no finite deviation."
_EXPONENTIAL = "Its deviation changes with its mean, and its bound stays."
_STEP = 1e-4


@attrs.frozen(eq=False)
class Change:
    """The marginal with one moment lower and higher, the two a `step` apart."""

    lower: Transform
    higher: Transform
    step: float


@attrs.frozen(eq=False)
class Changes:
    mean: Change | None = None
    std: Change | None = None
    note: str = ""
    reshapes: bool = False
    """The changes are more than a shift and a stretch, so they alter Nataf's coefficients."""


@attrs.frozen(eq=False)
class _Moved:
    """location + scale · x."""

    original: Transform
    location: float
    scale: float

    def to_physical(self, u: Array) -> Array:
        return self.location + self.scale * self.original.to_physical(u)

    def to_standard(self, x: Array) -> Array:
        return self.original.to_standard((x - self.location) / self.scale)

    def slope(self, u: Array) -> Array:
        return self.scale * self.original.slope(u)


def nodes(marginal: Transform) -> Array:
    """Values of u for the trapezoidal rule. A map that is made of others may jump between them."""
    is_smooth = not hasattr(marginal, "density")
    return np.linspace(-20, 20, 1601 if is_smooth else 80_001)


@np.errstate(over="ignore", invalid="ignore")
def moments(marginal: Transform) -> tuple[float, float]:
    """The mean and the deviation; NaN or infinite where there is none."""
    if hasattr(marginal, "moments") and (own := marginal.moments()):
        return own  # type: ignore[no-any-return]
    if isinstance(marginal, Mixed):
        means, deviations = np.array([moments(part) for part, _ in marginal.parts]).T
        weights = np.array([weight for _, weight in marginal.parts])
        mean = float(weights @ means)
        return mean, math.sqrt(weights @ (deviations**2 + (means - mean) ** 2))
    if isinstance(marginal, transforms.Discrete):
        x, mass = marginal.values, marginal.probabilities
    else:
        u = nodes(marginal)
        x, mass = marginal.to_physical(u), np.exp(transforms.log_phi(u)) * (u[1] - u[0])
    median = x[len(x) // 2]
    mean = float(median + mass @ (x - median))
    parts = np.sqrt(mass) * (x - mean)
    std = math.hypot(*parts)
    # Where a variance is infinite, the far tails would hold most of what this sum gives for it.
    if isinstance(marginal, (transforms.Discrete, *transforms.CLOSED_FORMS)):
        return mean, std
    return mean, std if math.hypot(*parts[np.abs(u) > 6]) <= 0.4 * std < math.inf else math.inf


def changes(marginal: Transform, given: Any) -> Changes:
    """Within the named families the bounds stay, and any other law is shifted and stretched."""
    if isinstance(marginal, transforms.Discrete | WideDiscrete):
        return Changes(note=_DISCRETE)
    if cumulative.has_atoms(marginal):
        return Changes(note=_ATOMS)
    mean, std = moments(marginal)
    if not math.isfinite(mean + std):
        return Changes(note=_NO_MOMENTS)
    if isinstance(marginal, transforms.Uniform) or getattr(marginal, "bounded", False):
        return Changes(note=MOVING_BOUND)
    if not isinstance(marginal, (Quantiles, *_BOUNDED)) and cumulative.has_edge(marginal):
        return Changes(note=MOVING_BOUND)
    if not isinstance(marginal, _BOUNDED):

        def moved(new_mean: float, new_std: float) -> Transform:
            return _Moved(marginal, new_mean - mean * new_std / std, new_std / std)

        return _both(moved, mean, std, reshapes=False)

    beta = isinstance(marginal, transforms.Beta)
    bounds = {"lower": float(getattr(marginal, "lower" if beta else "location"))}
    bounds |= {"upper": float(marginal.upper)} if isinstance(marginal, transforms.Beta) else {}
    name = getattr(given, "family", None) or getattr(getattr(given, "dist", None), "name", "")
    if name in ("exponential", "expon"):
        if {"std", "cov"} & set(getattr(given, "parameters", ())):
            return Changes(note=MOVING_BOUND)
        lower, higher = (
            _member("exponential", mean=mean + s * _STEP * std, **bounds) for s in (-1, 1)
        )
        return Changes(Change(lower, higher, 2 * _STEP * std), note=_EXPONENTIAL)

    def member(new_mean: float, new_std: float) -> Transform:
        return _member(type(marginal).__name__.lower(), mean=new_mean, std=new_std, **bounds)

    try:
        return _both(member, mean, std, reshapes=True)
    except InputError:
        return Changes(note="Its moments are at the edge of what its family allows.")


_BOUNDED = (transforms.Lognormal, transforms.Weibull, transforms.Gamma, transforms.Beta, Frechet)


def _member(family: str, **parameters: float) -> Transform:
    return to_transform(marginals.Marginal(family, parameters))


def _both(
    build: Callable[[float, float], Transform], mean: float, std: float, *, reshapes: bool
) -> Changes:
    step = _STEP * std
    return Changes(
        Change(build(mean - step, std), build(mean + step, std), 2 * step),
        Change(build(mean, std - step), build(mean, std + step), 2 * step),
        reshapes=reshapes,
    )
