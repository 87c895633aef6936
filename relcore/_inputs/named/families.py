"""Each family's own parameters, from the figures that the user gave."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np
import scipy

from relcore._base.arrays import Array
from relcore._base.errors import InputError
from relcore._inputs.maps import extremes, transforms
from relcore._inputs.maps.parameters import require, root, within
from relcore._inputs.maps.transforms import Parameter, Transform
from relcore._inputs.named.fractiles import Figures, located, of_beta, scaled

_GUMBEL_STD = math.pi / math.sqrt(6)


def _moments(given: Figures) -> tuple[Parameter, Parameter]:
    numbers = given.numbers
    if "mean" not in numbers:
        raise InputError("mean is missing. Give it, or a median or a quantile.")
    if ("std" in numbers) == ("cov" in numbers):
        raise InputError("give the deviation as exactly one of std and cov.")
    mean = numbers["mean"]
    if "std" in numbers:
        return mean, within("the deviation std", numbers["std"], 0)
    require(mean != 0, lambda: "cov is relative to the mean, which is zero. Give std instead.")
    return mean, within("the deviation cov", numbers["cov"], 0) * np.abs(mean)


def _height(mean: Parameter, lower: Parameter) -> Parameter:
    require(
        mean > lower,
        lambda bound, x: (
            f"the mean must be above the lower bound of {bound:g}, not {x:g}. "
            "Set lower to move the bound."
        ),
        lower,
        mean,
    )
    return mean - lower


def _above_bound(given: Figures) -> tuple[Parameter, Parameter, Parameter]:
    """The lower bound, the mean's height above it, and the deviation relative to that height."""
    (mean, std), lower = _moments(given), given.numbers.get("lower", 0.0)
    height = _height(mean, lower)
    return lower, height, std / height


def normal(given: Figures) -> Transform:
    unit = transforms.Normal(0.0, 1.0)
    return transforms.Normal(*(located(given, unit, 0, 1) if given.fractiles else _moments(given)))


def lognormal(given: Figures) -> Transform:
    if given.fractiles:
        return scaled(given, transforms.Lognormal, _lognormal_moments)
    lower, height, cov = _above_bound(given)
    variance = np.log1p(cov**2)
    return transforms.Lognormal(lower, height * np.exp(-variance / 2), np.sqrt(variance))


def _lognormal_moments(spread: Parameter) -> tuple[Array, Array]:
    mean = np.exp(np.square(spread) / 2)
    return mean, mean * np.sqrt(np.expm1(np.square(spread)))


def gumbel(given: Figures, side: float = -1.0) -> Transform:
    if given.fractiles:
        unit = transforms.Gumbel(0.0, 1.0, side)
        return transforms.Gumbel(*located(given, unit, -side * np.euler_gamma, _GUMBEL_STD), side)
    mean, std = _moments(given)
    scale = std * math.sqrt(6) / math.pi
    return transforms.Gumbel(mean + side * np.euler_gamma * scale, scale, side)


def gumbel_min(given: Figures) -> Transform:
    return gumbel(given, 1.0)


def _inverse_shape(cov: Parameter, side: int, largest: float) -> Any:
    """One over Weibull's shape at `side` 1, and over Fréchet's at −1."""

    def excess(inverse: Array) -> Any:
        first, second = (scipy.special.gammaln(1 + k * side * inverse) for k in (1, 2))
        return second - 2 * first - np.log1p(cov**2)

    return root(excess, 1e-6, largest)


def weibull(given: Figures) -> Transform:
    if given.fractiles:
        return scaled(
            given,
            lambda lower, scale, spread: transforms.Weibull(lower, scale, 1 / spread),
            lambda spread: extremes.frechet_moments(-spread),
        )
    lower, height, cov = _above_bound(given)
    inverse = _inverse_shape(within("a Weibull's deviation over its mean", cov, 1e-5, 1e5), 1, 50)
    return transforms.Weibull(lower, height / scipy.special.gamma(1 + inverse), 1 / inverse)


def gamma(given: Figures) -> Transform:
    if given.fractiles:
        return scaled(
            given,
            lambda lower, scale, spread: transforms.Gamma(lower, scale, spread**-2.0),
            lambda spread: (np.power(spread, -2.0), np.power(spread, -1.0)),
        )
    lower, height, cov = _above_bound(given)
    return transforms.Gamma(lower, height * cov**2, cov**-2)


def _scale(given: Figures, unit: Transform, mean: Parameter, std: Parameter) -> Parameter:
    """From one figure, for a law of known shape and lower bound."""
    given.check_count(1)
    if "cov" in given.numbers:
        raise InputError("with its shape known, cov says nothing more. Give another figure.")
    bound = (0.0, given.numbers.get("lower", 0.0))
    return located(attrs.evolve(given, fractiles=[bound, *given.fractiles]), unit, mean, std)[1]


def exponential(given: Figures) -> Transform:
    numbers, unit = given.numbers, transforms.Weibull(0.0, 1.0, 1.0)
    lower = numbers.get("lower", 0.0)
    if given.fractiles:
        if "lower" in numbers or len(given.fractiles) + len(given.moments) == 1:
            return transforms.Weibull(lower, _scale(given, unit, 1, 1), 1.0)
        return transforms.Weibull(*located(given, unit, 1, 1), 1.0)
    if given.moments == ["mean"]:
        return transforms.Weibull(lower, _height(numbers["mean"], lower), 1.0)
    mean, std = _moments(given)
    require(
        np.isclose(mean - numbers.get("lower", mean - std), std, rtol=1e-9, atol=0),
        lambda: "an exponential's deviation equals mean − lower. Give one of the two.",
    )
    return transforms.Weibull(mean - std, std, 1.0)


def bounds(lower: Parameter, upper: Parameter) -> tuple[Parameter, Parameter]:
    require(lower < upper, lambda a, b: f"lower ({a:g}) must be below upper ({b:g}).", lower, upper)
    return lower, upper


def uniform(given: Figures) -> Transform:
    keys = given.numbers.keys()
    if keys == {"lower", "upper"} and not given.fractiles:
        return transforms.Uniform(*bounds(given.numbers["lower"], given.numbers["upper"]))
    if not (keys or given.fractiles) or keys & {"lower", "upper"}:
        raise InputError(
            "give either lower and upper, or two figures such as mean with std or cov."
        )
    if given.fractiles:
        lower, width = located(given, transforms.Uniform(0.0, 1.0), 0.5, 12**-0.5)
        return transforms.Uniform(lower, lower + width)
    mean, std = _moments(given)
    return transforms.Uniform(mean - math.sqrt(3) * std, mean + math.sqrt(3) * std)


def beta(given: Figures) -> Transform:
    lower, upper = bounds(given.numbers.get("lower", 0.0), given.numbers.get("upper", 1.0))
    if given.fractiles:
        return of_beta(given, lower, upper)
    mean, std = _moments(given)
    within("the mean (set lower and upper to move the bounds)", mean, lower, upper)
    widest = np.sqrt((mean - lower) * (upper - mean))
    total = (widest / within("the deviation, for this mean and bounds,", std, 0, widest)) ** 2 - 1
    share = (mean - lower) / (upper - lower)
    return transforms.Beta(lower, upper, share * total, (1 - share) * total)


def _own_scale(given: Figures, *wanted: str) -> Parameter:
    if given.moments or given.fractiles or not given.numbers.keys() >= {*wanted}:
        raise InputError(
            f"give all of {', '.join(wanted)}, with no moment or quantile beside them."
        )
    return within("scale", given.numbers["scale"], 0)


def _of_shape(
    given: Figures,
    kind: Callable[[Parameter, Parameter, Parameter], Transform],
    moments: Callable[[Parameter], tuple[Array, Array]],
) -> Transform:
    """With its scale, or with one figure."""
    numbers = given.numbers
    if "scale" in numbers:
        scale = _own_scale(given, "scale", "shape")
    else:
        scale = _scale(given, kind(0.0, 1.0, numbers["shape"]), *moments(numbers["shape"]))
    return kind(numbers.get("lower", 0.0), scale, numbers["shape"])


def frechet(given: Figures) -> Transform:
    if given.numbers.keys() & {"scale", "shape"}:
        within("shape", given.numbers.get("shape", 1.0), 0)
        return _of_shape(given, extremes.Frechet, lambda k: extremes.frechet_moments(1 / k))
    if given.fractiles:
        return scaled(
            given,
            lambda lower, scale, spread: extremes.Frechet(lower, scale, 1 / spread),
            extremes.frechet_moments,
        )
    lower, height, cov = _above_bound(given)
    within("a Fréchet's deviation over its mean", cov, 1e-5, 1e3)
    inverse = _inverse_shape(cov, -1, 0.5 - 1e-9)
    return extremes.Frechet(lower, height / scipy.special.gamma(1 - inverse), 1 / inverse)


def gev(given: Figures) -> Transform:
    numbers = given.numbers
    if "shape" not in numbers:
        raise InputError(
            "shape is missing. It is above zero for a heavy tail; SciPy's c is −shape."
        )
    shape = numbers["shape"]
    if numbers.keys() & {"location", "scale"}:
        scale = _own_scale(given, "location", "scale", "shape")
        return extremes.Generalised(numbers["location"], scale, shape)
    unit = extremes.Generalised(0.0, 1.0, shape)
    return extremes.Generalised(*located(given, unit, *extremes.gev_moments(shape)), shape)


def gpd(given: Figures) -> Transform:
    if given.numbers.keys() & {"scale", "shape"}:
        return _of_shape(given, extremes.Pareto, extremes.pareto_moments)
    if given.fractiles:
        return scaled(
            given,
            lambda lower, scale, spread: extremes.Pareto(lower, scale, np.log(spread)),
            lambda spread: extremes.pareto_moments(np.log(spread)),
        )
    lower, height, cov = _above_bound(given)
    shape = (1 - cov**-2) / 2
    return extremes.Pareto(lower, height * (1 - shape), shape)
