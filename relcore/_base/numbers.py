"""Checks of single numbers that users give."""

import math
from numbers import Integral, Real

from relcore._base.errors import InputError

_LAW_AS_NUMBER = (
    "A law cannot be another's parameter. Make it an input of its own, and give the other as "
    "conditional(lambda m: normal(mean=m, std=1))."
)


def finite(name: str, value: object) -> float:
    """Return `value` as a float, or say why it is not a finite number."""
    if isinstance(value, bool) or not isinstance(value, Real):
        is_law = any(hasattr(value, member) for member in ("family", "cdf"))
        mend = f" {_LAW_AS_NUMBER}" * is_law
        raise InputError(f"{name} must be a number, not {value!r:.80}.{mend}")
    try:
        number = float(value)
    except OverflowError:
        number = math.inf
    if not math.isfinite(number):
        raise InputError(f"{name} must be finite, not {number}.")
    return number


def constant(name: str, value: object) -> float:
    """As `finite`, but an integer stays one, since it may count something."""
    number = finite(name, value)
    return int(value) if isinstance(value, Integral) else number


def between(name: str, value: object, lower: float, upper: float = math.inf) -> float:
    """Return `value` as a float strictly between the bounds."""
    number = finite(name, value)
    if not lower < number < upper:
        allowed = f"above {lower:g}" + (f" and below {upper:g}" if upper < math.inf else "")
        raise InputError(f"{name} must be {allowed}, not {number:g}.")
    return number


def whole(name: str, value: object, minimum: int) -> int:
    """Return `value` as an integer of at least `minimum`; 1e6 counts as one."""
    number = finite(name, value)
    if not number.is_integer() or number < minimum:
        raise InputError(f"{name} must be a whole number of at least {minimum}, not {value!r}.")
    return int(number)
