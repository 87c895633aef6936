"""Test results from a sequence, a table or a file, with an account of what was read."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping
from numbers import Real
from typing import Any

import attrs
import numpy as np
import scipy

from relcore._base.arrays import Values
from relcore._base.errors import InputError, listing, unknown
from relcore._base.sheets.sheet import read_sheet

_FEW, _UNLIKELY = 30, 5e-3  # Up to so many values, the chance below which one is out of place.


@attrs.frozen(eq=False)
class Tests:
    values: tuple[Any, ...]
    source: str = ""
    passed_over: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()

    def account(self, *, logarithmic: bool) -> tuple[str, list[str]]:
        """What was read; and the reasons to doubt it."""
        values = np.array(self.values, float)
        text = f"{len(values):,} values from {values.min():.6g} to {values.max():.6g}{self.source}"
        text += f"; passed over {', '.join(self.passed_over)}" * bool(self.passed_over)
        doubts = list(self.doubts)
        if len(far := np.unique(values[_are_absurd(values, logarithmic)])):
            doubts.append(
                f"The value {listing((f'{x:g}' for x in far), most=3)} lies absurdly far from the "
                "others, and was read as a test. If it is a code for a missing value, give it as "
                "missing."
            )
        return text, doubts


def _are_absurd(values: Values, logarithmic: bool) -> Any:
    """Far in deviations, and in size too: a few values may lie close together by chance."""
    count, scaled = len(values), np.log(values) if logarithmic else values
    offsets = np.abs(scaled - np.median(scaled))
    spread = 1.48 * float(np.median(offsets)) or float(offsets.mean())
    are_far = offsets > (6 + 1.5 * math.log(count) + 60 / count) * spread
    if 3 < count <= _FEW:
        others = np.delete(scaled, row := offsets.argmax())
        reach = scipy.special.stdtrit(count - 2, 1 - _UNLIKELY / count / 2) * others.std(ddof=1)
        are_far[row] |= abs(scaled[row] - others.mean()) > reach > 0
    return are_far & (np.abs(values - np.median(values)) > abs(np.median(values)) / 2)


def read_tests(
    data: Any, column: str | int | None, separator: str | None, decimal: str | None, missing: Any
) -> Tests:
    codes = (
        [] if missing is None else list(missing) if isinstance(missing, list | tuple) else [missing]
    )
    if not all(isinstance(x, str | Real) and not isinstance(x, bool) for x in codes):
        raise InputError(
            f'missing must be a code such as -999 or "NA", or a list; not {missing!r:.80}.'
        )
    has_nan = any(x != x for x in codes)
    if isinstance(data, str | os.PathLike):
        sheet = read_sheet(data, separator=separator, decimal=decimal)
        values = sheet.column(column, [*codes, *["nan", "NaN"] * has_nan])
        heading = f" under {sheet.heading!r}" * bool(sheet.heading)
        passed = (
            f"{kind} (line{'s' * (len(lines) > 1)} {listing(map(str, lines), most=4)})"
            for kind, lines in sheet.passed_over.items()
            if lines
        )
        source = f",{heading} in {os.path.basename(data)}"
        return Tests(tuple(values), source, tuple(passed), tuple(sheet.doubts))
    if separator is not None or decimal is not None:
        raise InputError("separator and decimal are for data in a CSV file.")
    every = _sequence(data, column)
    kept = tuple(x for x in every if not (x in codes or (has_nan and x != x)))
    gone = len(every) - len(kept)
    return Tests(kept, "", (f"{gone:,} missing",) * bool(gone))


def _sequence(data: Any, column: str | int | None) -> tuple[Any, ...]:
    """Going through a table gives its labels, which may be numbers too."""
    if isinstance(data, Mapping) or hasattr(data, "columns"):
        labels = list(getattr(data, "columns", data))
        if column is None and len(labels) != 1:
            raise InputError(
                f"The table has the columns {listing(map(repr, labels), most=8)}. Give column."
            )
        if column not in labels and not isinstance(column, str):
            column = next(iter(labels[column or 0 :]), column)
        if labels.count(column) != 1:
            raise InputError(unknown("column", column, map(str, labels)))
        data = data[column]
    elif column is not None:
        raise InputError("column is for data in a table or a CSV file.")
    if isinstance(data, np.ndarray) and data.ndim == 2 and 1 in data.shape:
        data = data.ravel()
    try:
        if not isinstance(data, bytes):
            return tuple(data.tolist() if hasattr(data, "tolist") else data)
    except TypeError:
        pass
    raise InputError(f"data must be a list of numbers, or a path, not {data!r:.80}.")
