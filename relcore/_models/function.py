"""Calling a user's function on a batch, and checking what comes back."""

from __future__ import annotations

import inspect
import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from relcore._arrays import Array, Points
from relcore._errors import InputError, describe, listing, unknown
from relcore._models.outcome import Outcome, Status

# How Python and NumPy complain when code written for one number meets an array.
_SCALAR_CODE = re.compile(
    "can be converted to Python scalars|truth value of an array|doesn't define __round__"
)
_ONE_AT_A_TIME = "If it handles one point at a time, pass vectorized=False."


class UserFunction:
    """A limit state or a gradient, called in the way that the problem's inputs imply."""

    def __init__(
        self,
        function: Callable[..., Any],
        *,
        width: int,
        names: Sequence[str] | None,
        constants: Mapping[str, float],
        vectorized: bool,
        is_gradient: bool = False,
    ) -> None:
        """`width` counts the random inputs; `names` lists all inputs, or is None for an array."""
        self._role = "gradient" if is_gradient else "limit state"
        if not callable(function):
            raise InputError(f"The {self._role} must be a function, not {function!r:.80}.")
        if isinstance(function, type):
            raise InputError(
                f"Give an instance of {function.__name__} as the {self._role}, not the class."
            )
        if isinstance(function, np.vectorize) and not (function.otypes or function.signature):
            # It would take its type from the first value, and cut all to integers if that is one.
            function = np.vectorize(function.pyfunc, [float], excluded=function.excluded)
        self.function = function
        self._width = width
        self.vectorized = vectorized
        self.row_shape = (width,) if is_gradient else ()
        self._keywords: list[str] | None = None
        self._constants: dict[str, float] = {}
        self._is_random = [True] * width
        if names is None:
            _check_takes_array(function, self._role)
        else:
            keywords = _match_keywords(function, names, self._role)
            self._keywords = [keywords[name] for name in names if name not in constants]
            self._constants = {keywords[name]: value for name, value in constants.items()}
            self._is_random = [name not in constants for name in names]
            self._order = list(keywords.values())
            if hasattr(function, "_check_names"):
                function._check_names(names, [name for name in names if name not in constants])

    def evaluate(self, points: Points, *, stop_at_invalid: bool, singly: bool = False) -> Outcome:
        """Call the function at each row. A mistake in its form raises; a crash is returned."""
        batches = self._batches(len(points), together=self.vectorized and not singly)
        if len(batches) == 1:
            return self._attempt(points)
        outcome = Outcome.empty(len(points), self.row_shape)
        for rows in batches:
            part = self._attempt(points[rows.start : rows.stop])
            outcome.put(np.arange(rows.start, rows.stop), part)
            if stop_at_invalid and not part.valid:
                break
        return outcome

    def _batches(self, count: int, *, together: bool) -> list[range]:
        if not together:
            return [range(row, row + 1) for row in range(count)]
        # On a square array, code that mixes up rows and columns would return the right shape.
        if count == self._width > 1 and (self._keywords is None or self.row_shape):
            return [range(count - 1), range(count - 1, count)]
        return [range(count)]

    def _attempt(self, batch: Points) -> Outcome:
        try:
            returned = self._call(batch)
        except InputError:
            raise
        except (Exception, SystemExit) as crash:
            self._check_crash(crash, len(batch))
            outcome = Outcome.empty(len(batch), self.row_shape)
            outcome.statuses[:] = Status.BATCH_CRASHED if len(batch) > 1 else Status.CRASHED
            outcome.messages = dict.fromkeys(range(len(batch)), describe(crash))
            outcome.cause = crash
            return outcome
        values = self._shaped(self._numbers(returned), len(batch)).astype(float)
        unknown = np.isnan(values).any(axis=1) if self.row_shape else np.isnan(values)
        return Outcome(values, unknown.view(np.uint8))

    def _call(self, batch: Points) -> Any:
        """Every argument is a copy, so the function may write into it."""
        if self._keywords is None:
            return self.function(batch.copy() if self.vectorized else batch[0].copy())
        arguments: dict[str, Any]
        if self.vectorized:
            arguments = dict(zip(self._keywords, batch.T.copy(), strict=True))
            arguments |= {key: np.full(len(batch), c) for key, c in self._constants.items()}
        else:
            arguments = dict(zip(self._keywords, batch[0].tolist(), strict=True)) | self._constants
        return self.function(**{key: arguments[key] for key in self._order})

    def _check_crash(self, crash: BaseException, count: int) -> None:
        """Raise if the crash shows a mistake of form, which no policy should count as a run."""
        if not self.vectorized:
            return
        if _SCALAR_CODE.search(str(crash)):
            raise InputError(
                f"The {self._role} cannot take arrays ({describe(crash)}). Use NumPy's functions, "
                f"such as np.sqrt, np.minimum and np.where. {_ONE_AT_A_TIME}"
            ) from crash
        by_rows = re.search(f"out of bounds for axis 0 with size {count}$|to unpack", str(crash))
        if by_rows and self._keywords is None:
            raise InputError(self._wrong_shape(f"raised {describe(crash)}", count)) from crash

    def _numbers(self, returned: Any) -> Array:
        try:
            array = np.asarray(returned)
            if array.dtype.kind == "O":
                items = [x if isinstance(x, bool | np.bool_) else float(x) for x in array.flat]
                array = np.array(items).reshape(array.shape)
        except (TypeError, ValueError):
            array = np.array("")
        if array.dtype.kind == "b":
            raise InputError(
                f"The {self._role} returned true or false, which could mean either outcome. "
                "Return a number that is zero or less at failure: np.where(failed, -1, 1)."
            )
        if array.dtype.kind not in "fiu":
            raise InputError(f"The {self._role} must return real numbers, not {returned!r:.80}.")
        if isinstance(returned, np.ndarray) and hasattr(returned, "mask"):
            return np.where(returned.mask, np.nan, array)
        return array

    def _shaped(self, array: Array, count: int) -> Array:
        expected = (count, *self.row_shape)
        if array.shape == expected:
            return array
        if self.row_shape and array.shape[-1:] == (len(self._is_random),):
            array = array[..., self._is_random]
        lone = count == 1 and array.shape == self.row_shape
        column = self.row_shape in ((), (1,)) and array.shape in ((count,), (count, 1))
        if lone or column or array.shape == expected:
            return array.reshape(expected)
        raise InputError(self._wrong_shape(f"returned shape {array.shape}", count))

    def _wrong_shape(self, what: str, count: int) -> str:
        if not self.vectorized:
            expected = f"shape {self.row_shape}" if self.row_shape else "one number"
            return f"The {self._role} {what}; with vectorized=False it must return {expected}."
        if self._keywords is None:
            given = f"an array of shape (n, d) = ({count}, {self._width}), one point a row,"
            mend = "Take inputs by column, as x[:, 0], and sum with x.sum(axis=1)."
        else:
            given = f"an array of n = {count} values for each input"
            mend = "Work element by element, as np.minimum(a, b) does."
        expected = f"{'(n, d)' if self.row_shape else '(n,)'} = {(count, *self.row_shape)}"
        return (
            f"The {self._role} {what}. It receives {given} and must return shape {expected}. "
            f"{mend} {_ONE_AT_A_TIME}"
        )


def _signature(function: Callable[..., Any]) -> inspect.Signature | None:
    try:
        return inspect.signature(function, follow_wrapped=False)
    except (TypeError, ValueError):
        return None


def _check_takes_array(function: Callable[..., Any], role: str) -> None:
    if signature := _signature(function):
        try:
            signature.bind(None)
        except TypeError:
            raise InputError(
                f"The {role} takes {signature}, but with unnamed inputs it receives one array of "
                "shape (n, d). To receive inputs by name, give `inputs` as a mapping."
            ) from None


def _match_keywords(
    function: Callable[..., Any], names: Sequence[str], role: str
) -> dict[str, str]:
    """Map each input's name to the keyword under which the function takes it."""
    signature = _signature(function)
    if signature is None:
        return {name: name for name in names}
    parameters = signature.parameters.values()
    named = {p.name: p for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)}
    # Python normalises identifiers, so that an argument typed as µ (micro) is called μ (mu).
    keywords = {
        name: normal if (normal := unicodedata.normalize("NFKC", name)) in named else name
        for name in names
    }
    for parameter in named.values():
        if parameter.default is parameter.empty and parameter.name not in keywords.values():
            raise InputError(
                f"An argument of the {role} matches no input. "
                f"{unknown('input', parameter.name, names)} Named inputs arrive as one keyword "
                "argument each; for one (n, d) array, give `inputs` as a list."
            )
    unused = [name for name, keyword in keywords.items() if keyword not in named]
    if unused and not any(p.kind is p.VAR_KEYWORD for p in parameters):
        raise InputError(
            f"The {role} has no argument for the input {listing(map(repr, unused))}. "
            f"{unknown('argument', unused[0], named)} Add the argument, or remove the input."
        )
    return keywords
