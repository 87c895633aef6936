"""Validated fields for the options of a frozen attrs class.

Each field takes the value as Python, a file or the command line gives it, and raises an
`InputError` that names the option. A field whose default is `None` also takes `None`.
"""

import math
from collections.abc import Callable
from typing import Any

import attrs

from relcore._base import numbers as _numbers
from relcore._base.errors import InputError
from relcore._plugins import registry as _registry

__all__ = ["count", "fitter", "flag", "kernel", "number"]


def count(default: int | None, *, minimum: int = 1) -> Any:
    """Declare an option that is a whole number.

    Args:
        default: The value when the user gives none.
        minimum: The least value allowed.

    Returns:
        An attrs field.
    """
    return _field(default, lambda name, value: _numbers.whole(name, value, minimum))


def number(default: float | None, *, above: float = 0.0, below: float = math.inf) -> Any:
    """Declare an option that is a number strictly between two bounds.

    Args:
        default: The value when the user gives none.
        above: The value must be greater than this.
        below: The value must be less than this.

    Returns:
        An attrs field.
    """
    return _field(default, lambda name, value: _numbers.between(name, value, above, below))


def flag(default: bool | None) -> Any:
    """Declare an option that is true or false.

    Args:
        default: The value when the user gives none.

    Returns:
        An attrs field.
    """

    def check(name: str, value: object) -> bool:
        if not isinstance(value, bool):
            raise InputError(f"{name} must be true or false, not {value!r:.80}.")
        return value

    return _field(default, check)


def fitter(default: str) -> Any:
    """Declare an option that is a `Fitter`.

    The user may give an object, a registered name, or a mapping of `name` and options.

    Args:
        default: The registered name of the fitter to use when the user gives none.

    Returns:
        An attrs field, whose value is the built fitter.
    """
    return _field(default, lambda _, value: _registry.resolve("fitter", value))


def kernel(default: str) -> Any:
    """Declare an option that is an `MCMCKernel`.

    The user may give an object, a registered name, or a mapping of `name` and options.

    Args:
        default: The registered name of the kernel to use when the user gives none.

    Returns:
        An attrs field, whose value is the built kernel.
    """
    return _field(default, lambda _, value: _registry.resolve("kernel", value))


def _field(default: object, check: Callable[[str, Any], object]) -> Any:
    def convert(value: object, field: "attrs.Attribute[Any]") -> object:
        return None if value is None and default is None else check(field.name, value)

    converter: Any = attrs.Converter(convert, takes_field=True)
    return attrs.field(default=default, converter=converter)
