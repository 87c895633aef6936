"""A law's parameters, which are arrays where they vary with other inputs or along a field."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any

import attrs
import numpy as np

from relcore._base.arrays import Array, Indices
from relcore._base.errors import InputError
from relcore._base.numbers import between, finite
from relcore._inputs.maps.transforms import Parameter


class Impossible(InputError):
    """No such law exists, at the places that `where` marks."""

    def __init__(self, message: str, where: Any = True) -> None:
        super().__init__(message)
        self.where = where


@attrs.frozen(eq=False)
class Setting:
    """What a law is built for."""

    shape: tuple[int, ...] = ()
    """Of the values that it will map. Its parameters must broadcast to this."""

    values: Mapping[str, Any] = attrs.field(factory=dict)
    """Of the inputs that it may depend on."""

    def number(self, name: str, value: Any) -> Parameter:
        if not self.shape or not (hasattr(value, "__len__") and not isinstance(value, str)):
            return finite(name, value[()] if isinstance(value, np.ndarray) else value)
        try:
            array = np.asarray(value, dtype=float)
            np.broadcast_to(array, self.shape)
        except (TypeError, ValueError):
            raise InputError(
                f"{name} must be a number, or an array that broadcasts to shape {self.shape}, "
                f"not {value!r:.60}."
            ) from None
        require(np.isfinite(array), lambda x: f"{name} must be finite, not {x}.", array)
        return array


def require(holds: Any, message: Callable[..., str], *values: Parameter) -> None:
    """`message` gets the `values` at the first place where it does not hold."""
    if not np.all(holds):
        holds, *shown = np.broadcast_arrays(holds, *values)
        raise Impossible(message(*(float(x.flat[holds.argmin()]) for x in shown)), ~holds)


def within(name: str, value: Parameter, lower: Parameter, upper: Parameter = math.inf) -> Parameter:
    """As `between`, for a parameter."""

    def message(*numbers: float) -> str:
        try:
            between(name, *numbers)
        except InputError as error:
            return str(error)
        raise AssertionError

    require((lower < value) & (value < upper), message, value, lower, upper)
    return value


def root(function: Callable[[Any], Any], low: Parameter, high: Parameter) -> Any:
    """Where `function` is zero, for each element of its parameters. It changes sign between."""
    from scipy.optimize import brentq, elementwise

    if not (shape := np.shape(function(low))):
        return brentq(function, low, high, xtol=1e-18, maxiter=500)
    trial = np.array(np.broadcast_to(low, shape), dtype=float)

    def among(x: Array, places: Indices) -> Any:
        """SciPy leaves out those that have converged, but the parameters are whole."""
        trial.flat[places] = x
        return np.ravel(function(trial))[places]

    ends = [np.broadcast_to(end, shape).ravel() for end in (low, high)]
    found = elementwise.find_root(
        among, ends, args=(np.arange(trial.size),), tolerances={"xatol": 1e-15}
    )
    return found.x.reshape(shape)
