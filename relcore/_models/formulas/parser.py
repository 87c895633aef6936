"""From a formula's text to its program, with an error that says where a mistake is."""

from __future__ import annotations

import functools
import math
import re
import unicodedata
from collections.abc import Callable, Collection, Mapping
from typing import Any, NoReturn

import attrs
import numpy as np

from relcore._base.arrays import Array
from relcore._base.errors import InputError, unknown
from relcore._models.formulas.formula import (
    COMPARISON,
    FUNCTIONS,
    OPERATORS,
    OR,
    POWER,
    REDUCTIONS,
    SIGN,
    Formula,
    Instruction,
    VectorFormula,
    positions_like,
)

MAX_NESTING = 100
MAX_LENGTH = 500_000

_UNKNOWN = 10**9  # The length of a table.
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"|(?P<name>[^\W\d]\w*)|(?P<sign>\*\*|[<>=!]=|\S)"
)
_TYPESET = str.maketrans("−–×·⋅÷", "--***/")


def parse_formula(
    text: str,
    names: Collection[str],
    vectors: Mapping[str, Array] | None = None,
    *,
    is_event: bool = False,
    tables: Collection[str] = (),
) -> Formula:
    """Compile `text`, which may use the inputs `names`; with `is_event`, it may be a comparison.

    `vectors` has the positions of those inputs that are vectors. `tables` are vectors too, whose
    length is not known yet.
    """
    if len(text) > MAX_LENGTH:
        raise InputError(f"A formula may have at most {MAX_LENGTH:,} characters.")
    parser = _Parser(
        unicodedata.normalize("NFC", text).translate(_TYPESET), names, vectors or {}, tables
    )
    is_condition = parser.expression(OR, depth=0)
    parser.expect("")
    if is_condition and not is_event:
        raise InputError(
            "The formula is a comparison, but must be a number. For a limit state, which is zero "
            "or less at failure, write R - S, not R < S."
        )
    parts = tuple(parser.program), "formula " + "".join(text.split()), " ".join(text.split())
    length = None if parser.lengths[0] == _UNKNOWN else parser.lengths[0]
    if not vectors:
        return Formula(*parts)
    return VectorFormula(*parts, {k: len(x) for k, x in vectors.items()}, length)


@attrs.frozen
class _Token:
    kind: str | None
    text: str
    start: int


class _Parser:
    """Precedence climbing. Each method emits operands before their operation."""

    def __init__(
        self,
        text: str,
        names: Collection[str],
        vectors: Mapping[str, Array],
        tables: Collection[str],
    ) -> None:
        self.program: list[Instruction] = []
        self.lengths: list[int | None] = []
        """Of the values that the program leaves on the stack; None for a single one."""
        self._vectors = vectors
        self._sizes = {k: len(x) for k, x in vectors.items()} | dict.fromkeys(tables, _UNKNOWN)
        self._text = text
        self._names = dict.fromkeys(names)
        self._tokens = [_Token(m.lastgroup, m.group(), m.start()) for m in _TOKEN.finditer(text)]
        self._tokens.append(_Token(None, "", len(text)))
        self._index = 0

    @property
    def _next(self) -> _Token:
        return self._tokens[self._index]

    def _take(self) -> _Token:
        self._index += 1
        return self._tokens[self._index - 1]

    def _emit(self, token: _Token, instruction: Instruction) -> None:
        self.program.append(instruction)
        if not isinstance(instruction, tuple):
            self.lengths.append(
                self._sizes.get(instruction) if isinstance(instruction, str) else None
            )
            return
        known = {length for length in self.lengths[-instruction[1] :] if length}
        if len(known := known - {_UNKNOWN} or known) > 1:
            self._fail(token, f"This joins vectors of {min(known)} and {max(known)} values.")
        self.lengths[-instruction[1] :] = [max(known, default=None)]

    def _reduce(self, token: _Token, function: Callable[..., Any]) -> None:
        self._emit(token, (functools.partial(function, axis=0), 1))
        self.lengths[-1] = None

    def _element(self, name: _Token) -> None:
        _, index, length = self._take(), self._take(), self._sizes[name.text]
        end = f" to {length - 1}" * (length != _UNKNOWN)
        if not (index.text.isascii() and index.text.isdigit() and float(index.text) < length):
            self._fail(index, f"The elements of {name.text} count from 0{end}.")
        self.expect("]")
        self._reduce(name, functools.partial(np.take, indices=int(index.text)))

    def _position(self, name: _Token) -> None:
        _, vector = self._take(), self._take()
        if (positions := self._vectors.get(vector.text)) is None or positions.ndim > 1:
            self._fail(vector, "position takes the name of repeats, or of a field along a line.")
        self.expect(")")
        self._emit(vector, vector.text)
        self._emit(name, (functools.partial(positions_like, positions), 1))

    def expression(self, weakest: int, depth: int) -> bool:
        """Parse operators of at least that strength; return whether the result is a condition."""
        is_condition = self._operand(depth)
        compared = False
        while (operator := OPERATORS.get(self._next.text)) and operator[0] >= weakest:
            strength, function = operator
            token = self._take()
            if compared and strength == COMPARISON:
                self._fail(token, "Comparisons do not chain. Write a < b and b < c.")
            # A power binds to the right, and its exponent may carry a sign.
            self.expression(SIGN if strength == POWER else strength + 1, depth + 1)
            self._emit(token, (function, 2))
            is_condition, compared = strength <= COMPARISON, strength == COMPARISON
        return is_condition

    def _operand(self, depth: int) -> bool:
        token = self._take()
        if depth > MAX_NESTING:
            self._fail(token, f"The formula is nested more than {MAX_NESTING} levels deep.")
        if token.text == "(":
            is_condition = self.expression(OR, depth + 1)
            self.expect(")")
            return is_condition
        if token.text in ("-", "+"):
            self.expression(SIGN, depth + 1)
            self._emit(token, (np.negative if token.text == "-" else np.positive, 1))
        elif token.kind == "number":
            if math.isinf(float(token.text)):
                self._fail(token, "This number is too large.")
            self._emit(token, float(token.text))
        elif token.kind != "name":
            self._unexpected(token, "a number, a name or '('")
        elif self._next.text == "(":
            self._call(token, depth)
        elif token.text in self._names:
            self._emit(token, token.text)
            if token.text in self._sizes and self._next.text == "[":
                self._element(token)
        elif token.text == "pi":
            self._emit(token, math.pi)
        elif token.text in FUNCTIONS:
            self._fail(token, f"{token.text} is a function. Write {token.text}(...).")
        elif self._next.text == ".":
            self._fail(token, "Write a function without a prefix, as sqrt(x).")
        elif token.text[-1] in "²³":
            self._fail(token, "Write a power with ^, as x^2.")
        else:
            self._fail(token, unknown("name", token.text, [*self._names, "pi"]))
        return False

    def _call(self, name: _Token, depth: int) -> None:
        if self._vectors and name.text == "position":
            return self._position(name)
        reduction = REDUCTIONS.get(name.text) if self._sizes else None
        if name.text not in FUNCTIONS and not reduction:
            if name.text in self._names:
                self._fail(
                    name, f"{name.text} is an input. To multiply, write {name.text} * (...)."
                )
            self._fail(name, unknown("function", name.text, FUNCTIONS))
        function, wanted = FUNCTIONS.get(name.text, (abs, 1))
        separators: list[_Token] = []
        while not separators or self._next.text == ",":
            separators.append(self._take())
            self.expression(OR, depth + 1)
        self.expect(")")
        count = len(separators)
        if reduction and count == 1:
            if not self.lengths[-1]:
                self._fail(name, f"With one argument, {name.text} takes a vector.")
            return self._reduce(name, reduction)
        # max(x, 1,5) is valid whichever way it is read, so neither reading may be assumed.
        if count > (wanted or 2):
            for separator in separators:
                self._refuse_decimal_comma(separator)
        if count != (wanted or max(count, 2)):
            self._fail(name, f"{name.text} takes {wanted or '2 or more'} argument(s), not {count}.")
        return self._emit(name, (function, count))

    def expect(self, text: str) -> None:
        """Take that token; the empty one is the end."""
        token = self._take()
        if token.text != text:
            self._unexpected(token, f"an operator or {text!r}" if text else "an operator")

    def _unexpected(self, token: _Token, wanted: str) -> NoReturn:
        self._refuse_decimal_comma(token)
        found = repr(token.text[:40]) if token.text else "the end of the formula"
        mend = {
            "=": " Give only the right-hand side, and compare with ==.",
            "&": " Write 'and'.",
            "|": " Write 'or', or abs(...).",
            ";": " Separate arguments with commas.",
        }.get(token.text, " A product needs its *." if token.kind == "name" else "")
        self._fail(token, f"Expected {wanted}, but found {found}.{mend}")

    def _refuse_decimal_comma(self, token: _Token) -> None:
        before = re.search(r"(?<![\w.])[0-9]+$", self._text[max(token.start - 30, 0) : token.start])
        after = re.match(r",([0-9]+)(?![.0-9])", self._text[token.start : token.start + 30])
        if before and after:
            self._fail(
                token,
                f"{before[0]},{after[1]} looks like a decimal comma. Write {before[0]}.{after[1]}; "
                "between two arguments, put a space after the comma.",
            )

    def _fail(self, token: _Token, message: str) -> NoReturn:
        near = " ".join(self._text[max(token.start - 20, 0) : token.start + 20].split())
        raise InputError(f"At character {token.start + 1} of the formula, near {near!r}: {message}")
