"""Formulas: parsed into a list of NumPy operations, and never executed as Python."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import attrs
import numpy as np
import scipy

from relcore._base.arrays import Array, Values
from relcore._base.errors import listing
from relcore._models.traits import Traits, traits_of

# A number, an input's name, or a function with the count of operands that it takes off the stack.
Instruction: TypeAlias = float | str | tuple[Callable[..., Any], int]


def _test(comparison: Callable[[Any, Any], Any], left: Any, right: Any) -> Any:
    """A condition is 1 or 0, and NaN if an operand is, so that an invalid value stays invalid."""
    return np.where(np.isnan(left) | np.isnan(right), np.nan, comparison(left, right))


def _where(condition: Any, if_true: Any, if_false: Any) -> Any:
    return np.where(np.isnan(condition), np.nan, np.where(condition != 0, if_true, if_false))


def _special(name: str, operand: Any) -> Any:
    return getattr(scipy.special, name)(operand)


def _fold(function: Callable[[Any, Any], Any], *operands: Any) -> Any:
    return functools.reduce(function, operands)


OR, AND, COMPARISON, SUM, PRODUCT, SIGN, POWER = range(1, 8)
OPERATORS: dict[str, tuple[int, Callable[[Any, Any], Any]]] = {
    "or": (OR, functools.partial(_test, np.logical_or)),
    "and": (AND, functools.partial(_test, np.logical_and)),
    "<": (COMPARISON, functools.partial(_test, np.less)),
    "<=": (COMPARISON, functools.partial(_test, np.less_equal)),
    ">": (COMPARISON, functools.partial(_test, np.greater)),
    ">=": (COMPARISON, functools.partial(_test, np.greater_equal)),
    "==": (COMPARISON, functools.partial(_test, np.equal)),
    "!=": (COMPARISON, functools.partial(_test, np.not_equal)),
    "+": (SUM, np.add),
    "-": (SUM, np.subtract),
    "*": (PRODUCT, np.multiply),
    "/": (PRODUCT, np.divide),
    "^": (POWER, np.power),
    "**": (POWER, np.power),
}

# Each with its number of arguments; None for two or more.
FUNCTIONS: dict[str, tuple[Callable[..., Any], int | None]] = {
    "min": (functools.partial(_fold, np.minimum), None),
    "max": (functools.partial(_fold, np.maximum), None),
    "where": (_where, 3),
    "pow": (np.power, 2),
    "hypot": (np.hypot, 2),
    "atan2": (np.atan2, 2),
    "ln": (np.log, 1),
    "erf": (functools.partial(_special, "erf"), 1),
    "erfc": (functools.partial(_special, "erfc"), 1),
}
FUNCTIONS |= {
    name: (getattr(np, name), 1)
    for names in (
        "abs sign floor ceil sqrt cbrt exp expm1 log log1p log2 log10 degrees radians",
        "sin cos tan asin acos atan arcsin arccos arctan sinh cosh tanh asinh acosh atanh",
    )
    for name in names.split()
}
REDUCTIONS: dict[str, Callable[..., Any]] = {
    "min": np.min,
    "max": np.max,
    "sum": np.sum,
    "mean": np.mean,
}


def positions_like(positions: Array, like: Array) -> Array:
    return np.broadcast_to(positions, like.T.shape).T


@attrs.frozen
class Formula:
    """A limit state that takes one array per input, by name."""

    _program: tuple[Instruction, ...]
    _declaration: str
    _description: str

    @property
    def names(self) -> set[str]:
        """The inputs that it uses."""
        return {instruction for instruction in self._program if isinstance(instruction, str)}

    @property
    def _traits(self) -> Traits:
        steps = (x[0] for x in self._program if isinstance(x, tuple))
        positions = [x.args for x in steps if getattr(x, "func", None) is positions_like]  # type: ignore[attr-defined]
        return Traits(
            description=self._description, declaration=self._declaration, details=positions
        )

    def __call__(self, /, **inputs: Values) -> Values:
        value = self._value(inputs)
        shape = np.broadcast_shapes(np.shape(value), np.shape(next(iter(inputs.values()), 0)))
        values: Values = np.broadcast_to(value, shape)
        return values

    def _value(self, inputs: Mapping[str, Any]) -> Any:
        stack: list[Any] = []
        with np.errstate(all="ignore"):
            for instruction in self._program:
                if isinstance(instruction, tuple):
                    function, count = instruction
                    stack[-count:] = [function(*stack[-count:])]
                else:
                    stack.append(
                        inputs[instruction] if isinstance(instruction, str) else instruction
                    )
        return stack[0]


@attrs.frozen
class VectorFormula(Formula):
    """Some inputs are vectors. Within it their elements run down, so single inputs broadcast."""

    _lengths: Mapping[str, int]
    length: int | None
    """Of its own value, if that is a vector."""

    def __call__(self, /, **inputs: Values) -> Values:
        for name, length in self._lengths.items():
            if name in inputs:
                inputs[name] = np.transpose(inputs[name])
            elif f"{name}[0]" in inputs:
                inputs[name] = np.array([inputs[f"{name}[{i}]"] for i in range(length)])
        name, first = next(iter(inputs.items()))
        value, batch = self._value(inputs), np.shape(first)[name in self._lengths :]
        values: Values = np.broadcast_to(value, np.broadcast_shapes(np.shape(value), batch)).T
        return values


@attrs.frozen
class Formulas:
    """A system's components: one formula for each, by name or by position."""

    _formulas: tuple[Formula, ...]
    _keys: tuple[str, ...] | None

    @property
    def names(self) -> set[str]:
        return set().union(*(formula.names for formula in self._formulas))

    @property
    def _traits(self) -> Traits:
        parts = dict(
            zip(self._keys or itertools.count(), map(traits_of, self._formulas), strict=False)
        )
        return Traits(
            description=listing((f"{k}: {x.description}" for k, x in parts.items()), most=20),
            declaration="; ".join(f"{key!r} {x.declaration}" for key, x in parts.items()),
            details=[x.details for x in parts.values()],
        )

    def __call__(self, /, **inputs: Values) -> dict[str, Values] | Values:
        values = [formula(**inputs) for formula in self._formulas]
        if self._keys is not None:
            return dict(zip(self._keys, values, strict=True))
        is_batch = np.ndim(values[0]) > bool(getattr(self._formulas[0], "length", None))
        is_batch = is_batch and np.ndim(next(iter(inputs.values()))) > 0
        return np.column_stack(values) if is_batch else np.hstack(values)
