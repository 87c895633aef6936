"""A solver's input with places for the inputs' values."""

from __future__ import annotations

import functools
import math
import re
import unicodedata
from collections.abc import Callable, Collection, Iterator, Mapping
from contextvars import ContextVar

import numpy as np

from relcore._base.errors import InputError, ModelError
from relcore._models.formulas.formula import Formula
from relcore._models.formulas.parser import parse_formula

# A name; or a formula, which has a name in it, and commas only after an opening bracket.
_FIELD = (
    rb"[^\s{}:,]+|(?=[^{}:]*[A-Za-z_\x80-\xff])[^{}:,(\r\n]*(?:[-+*/^][^{}:,(\r\n]*|\([^{}:\r\n]*)"
)
_PLACEHOLDER = re.compile(
    rb'\{\{"\{\{"\}\}|\{\{[ \t]*(' + _FIELD + rb")[ \t]*(?::([^{}\r\n]*))?\}\}"
)
_NAME = re.compile(r"(?<![\w.])[^\W\d]\w*+(?:\[\d+\])?+(?!\s*\()")
# Braces before a name that no comma follows; a nested list such as {{1,2},{3,4}} is text.
_STRAY = re.compile(rb"\{\{[ \t]*(?:[A-Za-z_\x80-\xff][^{},\r\n]*+(?!,)|\}\}).{0,30}")
_WIDTH = re.compile(r"(?:.?[<>=^])?[-+ ]?z?#?0?(\d*)")

# The rounding error over the input's spread, by which β may be off. Among several inputs the errors
# mostly cancel, so only the larger is refused.
_COARSE, _TOO_COARSE = 0.01, 0.125
# The same relative to the value, for a constant or a discrete input.
_TOO_COARSE_ALONE = 0.005
_OFFSETS = np.sin(np.arange(24.0)) * 2

CURRENT_INPUTS: ContextVar[Callable[[str, float], float | None]] = ContextVar(
    "current_inputs", default=lambda name, value: None
)
"""Gives the spread of the problem's input that has this value, for a solver inside a function."""


class Template:
    """Bytes with placeholders {{name}} or {{name:format}}. All else is copied as it is."""

    def __init__(self, content: bytes, label: str) -> None:
        self.content = content
        self._label = label
        if b"{\0{\0" in content or b"\0{\0{" in content:
            raise InputError(f"{label} is in UTF-16. Save it as ASCII or UTF-8.")
        self.names = {name for name, _ in self._fields()}
        if stray := _STRAY.search(_PLACEHOLDER.sub(b"0", content)):
            found = stray[0].decode(errors="replace")
            raise InputError(
                f"{label} has a malformed placeholder at {found!r}. Write {{{{name}}}}, or "
                '{{"{{"}} for two braces as text.'
            )
        self.fill(dict.fromkeys(self.names, 0.0))

    def _fields(self) -> Iterator[tuple[str, str]]:
        return (_field(match) for match in _PLACEHOLDER.finditer(self.content) if match[1])

    def fill(self, values: Mapping[str, float]) -> bytes:
        def written(match: re.Match[bytes]) -> bytes:
            if not match[1]:
                return b"{{"
            name, form = _field(match)
            value = _value(name, values)
            if not math.isfinite(value) and name not in values:
                raise ModelError(f"In {self._label}, {name} is {value}.")
            text = self._format(name, form, value)
            width = int((_WIDTH.match(form) or ["", ""])[1] or 0)
            if 0 < width < len(text):  # It would shift the later fields, which would be misread.
                raise InputError(
                    f"In {self._label}, {name} = {text} does not fit its {width} columns."
                )
            spreads = {
                x: CURRENT_INPUTS.get()(x, values[x]) for x in names_in(name, values) if form
            }
            if form and None not in spreads.values():
                self._check_format(
                    name,
                    form,
                    *_usual(name, {k: (values[k], x or 0.0) for k, x in spreads.items()}),
                )
            return text.encode()

        return _PLACEHOLDER.sub(written, self.content)

    def check_formats(self, usual: Mapping[str, tuple[float, float]]) -> list[str]:
        """From each input's median and spread: refuse a coarse format, or warn of it."""
        found = (
            self._check_format(n, form, *_usual(n, usual)) for n, form in self._fields() if form
        )
        return [warning for warning in dict.fromkeys(found) if warning]

    def _check_format(self, name: str, form: str, value: float, spread: float) -> str | None:
        if form.endswith("d"):  # It takes only whole numbers.
            return None
        values = (value + spread * _OFFSETS).tolist() if spread else [value]
        try:
            error = max(
                abs(float(self._format(name, form, x).replace(",", "")) - x) for x in values
            )
        except ValueError:  # Padded with other signs, or a percentage.
            return None
        against = f"a spread of {spread:.2g}" if spread else f"a value of {value:.6g}"
        text = (
            f"In {self._label}, the format {form!r} is too coarse for {name}: it rounds by "
            f"{error:.1g}, against {against}. Give it more digits, or use E."
        )
        if error > (_TOO_COARSE * spread or _TOO_COARSE_ALONE * abs(value)):
            raise InputError(text)
        return text if error > _COARSE * spread > 0 else None

    def _format(self, name: str, form: str, value: float) -> str:
        if not form:
            return repr(value if isinstance(value, int) else float(value))
        if form.endswith("d") and not float(value).is_integer():
            raise InputError(
                f"In {self._label}, {name} = {value!r} is no whole number for {form!r}."
            )
        try:
            return format(int(value) if form.endswith("d") else float(value), form)
        except ValueError:
            raise InputError(
                f"In {self._label}, {form!r} is not a format for {name}. Write one of Python's, as "
                "12.5E or 8d."
            ) from None


def names_in(field: str, inputs: Collection[str]) -> list[str]:
    """The inputs that a placeholder uses. One may have a name that looks like a formula."""
    if field in inputs or _NAME.fullmatch(field):
        return [field]
    names = [x for x in dict.fromkeys(_NAME.findall(field)) if x != "pi" or x in inputs]
    if inputs and set(names) <= set(inputs):
        _formula(field, tuple(names))
    return names or [field]


@functools.lru_cache(maxsize=1000)
def _formula(field: str, names: tuple[str, ...]) -> Formula:
    try:
        return parse_formula(re.sub(r"\[(\d+)\]", r"_\1_", field), [*map(_identifier, names)])
    except InputError as error:
        raise InputError(f"The placeholder {{{{{field}}}}} is malformed. {error}") from None


def _identifier(name: str) -> str:
    return re.sub(r"[][]", "_", name)


def _value(field: str, values: Mapping[str, float]) -> float:
    if field in values:
        return values[field]
    names = tuple(names_in(field, values))
    return float(_formula(field, names)(**{_identifier(x): np.float64(values[x]) for x in names}))  # type: ignore[arg-type]


def _usual(field: str, usual: Mapping[str, tuple[float, float]]) -> tuple[float, float]:
    """A placeholder's value and spread, from those of the inputs."""
    middles = {name: usual[name][0] for name in names_in(field, usual)}
    middle = _value(field, middles)
    moved = (_value(field, middles | {name: x + usual[name][1]}) for name, x in middles.items())
    return middle, math.hypot(*(x - middle for x in moved))


def _field(match: re.Match[bytes]) -> tuple[str, str]:
    """A placeholder's name and format."""
    try:
        name = unicodedata.normalize("NFC", match[1].decode())
    except UnicodeDecodeError:
        name = match[1].decode("cp1252", errors="replace")
    return name.rstrip(), (match[2] or b"").decode(errors="replace").rstrip()
