"""Calling a user's function on a batch, and checking what comes back."""

from __future__ import annotations

import copy
import errno
import functools
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, Literal

import numpy as np

from relcore._base.arrays import Array, Points, Values
from relcore._base.errors import InputError, Outage, describe
from relcore._base.labels import in_order
from relcore._base.surroundings import as_user
from relcore._models.outcome import Outcome, Status
from relcore._models.outside.template import CURRENT_INPUTS
from relcore._models.python.signatures import check_takes_array, match_keywords
from relcore._models.systems.layout import read_components
from relcore._models.systems.rule import Rule
from relcore._models.traits import Traits, traits_of

# How Python and NumPy complain when code written for one number meets an array.
_SCALAR_CODE = re.compile(
    "can be converted to Python scalars|truth value of an array|doesn't define __round__"
)
_EXHAUSTED = (errno.ENOSPC, errno.EDQUOT, errno.EROFS, errno.EMFILE, errno.ENFILE)
_ONE_AT_A_TIME = "If it handles one point at a time, pass vectorized=False."
_AS_SYSTEM = ' If these are components, say when the system fails, as with system="series".'


class Count(np.ndarray[Any, np.dtype[np.float64]]):
    """A whole constant in a batch: floats like any input, which also serve in `range(n)`."""

    def __index__(self) -> int:
        values = np.unique(np.asarray(self))
        if len(values) != 1 or not float(values[0]).is_integer():
            raise TypeError("only an array of one whole number can be an index")
        return int(values[0])

    __int__ = __index__

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return array[()] if return_scalar else array


class UserFunction:
    """A limit state, a gradient or a likelihood, called as the problem's inputs imply."""

    def __init__(
        self,
        function: Callable[..., Any],
        *,
        scales: tuple[Values, Values],
        names: Sequence[str] | None,
        constants: Mapping[str, float],
        vectorized: bool,
        lengths: Mapping[str, int] | None = None,
        may_be_undefined: bool = False,
        role: Literal["limit state", "gradient", "likelihood", "log-likelihood"] = "limit state",
        may_omit: Collection[str] = (),
        rule: Rule | None = None,
    ) -> None:
        """`scales` are the random inputs' medians and spreads. `names` lists all inputs, or is None
        for an array. `lengths` are those of the inputs that are vectors. It need not use the
        inputs in `may_omit`.
        """
        medians, self._spreads = scales
        width = len(medians)
        self._role = role
        if not callable(function):
            raise InputError(f"The {self._role} must be a function, not {function!r:.80}.")
        if isinstance(function, type):
            raise InputError(
                f"Give an instance of {function.__name__} as the {self._role}, not the class."
            )
        self.function = function = in_floats(function)
        self.warnings: list[str] = []
        self._width = width
        self.rule = rule
        self.vectorized = vectorized
        self.row_shape = (width,) if role == "gradient" else ()
        self._keywords: list[str] | None = None
        self._constants: dict[str, float] = {}
        self.omitted: list[str] = []
        self._lengths: dict[str, int] = {}
        self._may_be_undefined = may_be_undefined
        self._is_random = [True] * width
        self._labels: list[str] = []
        self._constant_names = list(constants)
        if names is None:
            check_takes_array(function, self._role)
        else:
            lengths = lengths or {}
            elements = {name: [f"{name}[{i}]" for i in range(n)] for name, n in lengths.items()}
            labels = [label for name in names for label in elements.get(name, [name])]
            random = [label for label in labels if label not in constants]
            self._labels = random
            self._is_random = [label not in constants for label in labels]
            if self.traits.by_element:
                names, lengths = labels, {}
            keywords, self.omitted = match_keywords(function, names, self._role, may_omit)
            self._lengths = {keywords[name]: length for name, length in lengths.items()}
            self._keywords = [
                keywords[name]
                for name in names
                for _ in range(lengths.get(name, name not in constants))
            ]
            self._constants = {keywords[name]: value for name, value in constants.items()}
            self._order = [key for name, key in keywords.items() if name not in self.omitted]
            self._named = keywords
            self.traits.check_names(
                labels, [x for x in random if x.partition("[")[0] not in may_omit]
            )
            usual = dict(zip(random, zip(medians, self._spreads, strict=True), strict=True))
            usual |= {name: (value, 0.0) for name, value in constants.items()}
            self.warnings = self.traits.check_formats(usual)

    @property
    def traits(self) -> Traits:
        return traits_of(self.function)

    def with_constants(self, constants: Mapping[str, float]) -> UserFunction:
        variant = copy.copy(self)
        vars(variant)["_constants"] = {self._named[name]: x for name, x in constants.items()}
        return variant

    def evaluate(self, points: Points, *, stop_at_invalid: bool, singly: bool = False) -> Outcome:
        """Call the function at each row. A mistake in its form raises; a crash is returned."""
        if self._may_be_undefined and (undefined := np.isnan(points).any(axis=1)).any():
            outcome, rest = Outcome.empty(len(points), self.row_shape), np.flatnonzero(~undefined)
            outcome.statuses[undefined] = Status.NAN
            if len(rest) and not stop_at_invalid:
                outcome.put(rest, self.evaluate(points[rest], stop_at_invalid=False, singly=singly))
            return outcome
        if self.vectorized and not (singly or self._lengths) and len(points) != self._width:
            return self._attempt(points)
        batches = self._batches(len(points), together=self.vectorized and not singly)
        if len(batches) == 1:
            return self._attempt(points)
        outcome = Outcome.empty(len(points), self.row_shape)
        for batch in batches:
            part = self._attempt(points[batch.start : batch.stop])
            outcome.put(np.arange(batch.start, batch.stop), part)
            if stop_at_invalid and not part.valid:
                break
        return outcome

    def _batches(self, count: int, *, together: bool) -> list[range]:
        if not together:
            return [range(row, row + 1) for row in range(count)]
        # On a square array, code that mixes up rows and columns would return the right shape.
        square = count == self._width and (self._keywords is None or self.row_shape)
        if count > 1 and (square or count in self._lengths.values()):
            return [range(count - 1), range(count - 1, count)]
        return [range(count)]

    def _attempt(self, batch: Points) -> Outcome:
        token = CURRENT_INPUTS.set(functools.partial(self._spreads_at, batch))
        try:
            returned = self._call(batch)
        except (InputError, Outage):
            raise
        except (Exception, SystemExit) as crash:
            self._check_crash(crash, len(batch))
            return Outcome.crashed(len(batch), self.row_shape, crash)
        finally:
            CURRENT_INPUTS.reset(token)
        is_plain = type(returned) is np.ndarray and returned.dtype == float
        if is_plain and returned.shape == (len(batch),) and not (self.rule or self.row_shape):
            return Outcome(returned.copy(), np.isnan(returned).view(np.uint8), {})
        layout, messages = None, {}
        if self.rule is None:
            if self.row_shape and self._labels:
                returned = in_order(
                    returned, self._labels, "The gradient", optional=self._constant_names
                )
            values = self._shaped(self._numbers(returned), len(batch))
        else:
            count = len(batch) if self.vectorized else None
            if isinstance(returned, float) and returned != returned:
                returned = np.full(len(batch), returned)
            layout, values = read_components(returned, count, self._numbers)
        if values.dtype.kind == "c":
            # An eigenvalue solver may leave a trace of an imaginary part.
            unreal = ~(np.abs(values.imag) <= 1e-12 * np.abs(values.real)) & (values.imag != 0)
            rows = np.flatnonzero(unreal.reshape(len(batch), -1).any(axis=1)).tolist()
            messages = {
                row: f"{np.ravel(values[row])[unreal[row].argmax()]}, which is no real number"
                for row in rows
            }
            values = np.where(unreal, np.nan, values.real)
        values = values.astype(float)
        unknown = np.isnan(values).any(axis=1) if values.ndim > 1 else np.isnan(values)
        statuses = np.asarray(unknown).view(np.uint8)
        if self.rule is None or layout is None:
            return Outcome(values, statuses, messages)
        for row in np.flatnonzero(unknown).tolist():
            name = layout.names[np.isnan(values[row]).argmax()]
            messages.setdefault(row, f"NaN for the component {name!r}")
        if (
            unknown.all()
        ):  # A run that gives up may return one NaN, which says nothing of the layout.
            return Outcome(np.full(len(batch), np.nan), statuses, messages)
        margins = self.rule.system(layout).margin(values)
        return Outcome(margins, statuses, messages, None, values, layout)

    def _spreads_at(self, batch: Points, name: str, value: float) -> float | None:
        """The spread of the input that has this value now, if there is one."""
        if self._constants.get(name) == value:
            return 0.0
        columns = np.flatnonzero((batch == value).any(axis=0))
        # A round value may be anything, and only the name tells that it is this input's.
        named = [i for i in columns if self._keywords and self._keywords[i] == name]
        found = named or (columns.tolist() if value != float(f"{value:.8g}") else [])
        return float(self._spreads[found].max()) if found else None

    def _call(self, batch: Points) -> Any:
        """Every argument is a copy, so the function may write into it."""
        if self._keywords is None:
            return as_user(self.function, batch.copy() if self.vectorized else batch[0].copy())
        arguments: dict[str, Any]
        if self.vectorized:
            arguments = dict(zip(self._keywords, batch.T.copy(), strict=True))
            for key, constant in self._constants.items():
                column = np.full(len(batch), float(constant))
                arguments[key] = column.view(Count) if isinstance(constant, int) else column
        else:
            arguments = dict(zip(self._keywords, batch[0].tolist(), strict=True)) | self._constants
        for key, length in self._lengths.items():
            start = self._keywords.index(key)
            arguments[key] = batch[
                slice(None) if self.vectorized else 0, start : start + length
            ].copy()
        return as_user(self.function, **{key: arguments[key] for key in self._order})

    def _check_crash(self, crash: BaseException, count: int) -> None:
        """Raise if the crash shows a mistake of form, which no policy should count as a run."""
        if isinstance(crash, ImportError) or getattr(crash, "errno", None) in _EXHAUSTED:
            raise Outage(
                f"The {self._role} raised {describe(crash)}. That is a fault of the machine that "
                "runs it, and says nothing about the structure. Mend it, and run the same command "
                "again."
            ) from crash
        if isinstance(crash, AssertionError) and "daemonic processes" in str(crash):
            raise Outage(
                f"The {self._role} starts a process, which this worker forbids. Start Dask's with "
                "--no-nanny, or set distributed.worker.daemon to false."
            ) from crash
        if not self.vectorized:
            return
        if _SCALAR_CODE.search(str(crash)):
            raise InputError(
                f"The {self._role} cannot take arrays ({describe(crash)}). Use NumPy's functions, "
                f"such as np.sqrt, np.minimum and np.where. {_ONE_AT_A_TIME}"
            ) from crash
        if self._lengths and "could not be broadcast" in str(crash):
            name, length = next(iter(self._lengths.items()))
            raise InputError(
                f"The {self._role} raised {describe(crash)}. It receives {name} with shape "
                f"(n, {length}), and a single input with shape (n,). Make that a column, as "
                f"R[:, None] - {name}, or reduce first, as {name}.max(axis=1)."
            ) from crash
        by_rows = re.search(f"out of bounds for axis 0 with size {count}$|to unpack", str(crash))
        if by_rows and self._keywords is None:
            raise InputError(self._wrong_shape(f"raised {describe(crash)}", count)) from crash

    def _numbers(self, returned: Any) -> Array:
        try:
            array = np.asarray(returned)
            if array.dtype.kind == "O":
                items = [x if isinstance(x, bool | np.bool_) else complex(x) for x in array.flat]
                array = np.array(items).reshape(array.shape)
        except (TypeError, ValueError):
            array = np.array("")
        if array.dtype.kind == "b" and self._role == "likelihood":
            array = array.astype(float)
        if array.dtype.kind == "b":
            raise InputError(
                f"The {self._role} returned true or false, which could mean either outcome. "
                "Return a number that is zero or less at failure: np.where(failed, -1, 1)."
            )
        if array.dtype.kind not in "fiuc":
            mend = _AS_SYSTEM * (isinstance(returned, Mapping) and self.rule is None)
            raise InputError(
                f"The {self._role} must return real numbers, not {returned!r:.80}.{mend}"
            )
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
        mend = _AS_SYSTEM * (not self.row_shape and array.size > count)
        raise InputError(self._wrong_shape(f"returned shape {array.shape}", count) + mend)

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


def in_floats(function: Callable[..., Any]) -> Callable[..., Any]:
    """`np.vectorize` takes its type from the first value, so an integer would cut them all."""
    if isinstance(function, np.vectorize) and not (function.otypes or function.signature):
        return np.vectorize(function.pyfunc, [float], excluded=function.excluded)
    return function
