"""Telling a row that sums up the others from a row of data, by its numbers and its shape."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator

import numpy as np

from relcore._base.arrays import Values
from relcore._base.sheets.cells import Row, shape

_LAST_ROWS = 8  # Where a summary may stand though nothing in its shape gives it away.
_MOST_ODD, _SAMPLE = 200, 2000
_FEW = 50  # Among more values, one more at their mean changes nothing.
_TIES = ("least", "largest", "median")  # A test may well equal these.


def _statistics(others: Values) -> dict[str, float]:
    mean, deviation = float(others.mean()), float(others.std(ddof=1))
    return {
        "mean": mean,
        "standard deviation": deviation,
        "deviation": float(others.std()),
        "variance": deviation**2,
        "sum": float(others.sum()),
        "count": len(others),
        "range": float(np.ptp(others)),
        "coefficient of variation": deviation / (abs(mean) or 1),
        "coefficient of variation, in percent": 100 * deviation / (abs(mean) or 1),
        "least": float(others.min()),
        "largest": float(others.max()),
        "median": float(np.median(others)),
    }


def _equalled(value: float, unit: float, others: Values) -> str | None:
    """The statistic of the others that rounds to the value."""
    if len(others) < 2 or not value:
        return None
    with np.errstate(all="ignore"):
        found = _statistics(others).items()
    return next((k for k, x in found if abs(value - x) <= 0.51 * unit + 1e-12 * abs(x)), None)


def suspects(
    rows: list[Row], place: int, values: Values, units: Values
) -> Iterator[tuple[int, str, bool]]:
    """Each doubtful row's line, the reason, and whether it is beyond doubt.

    `values` are the rows' numbers at this place, and `units` the worth of their last digits.
    """
    width = max(len(cells) for _, cells in rows)
    tried = [*range(len(rows))[: _SAMPLE // 2], *range(len(rows))[_SAMPLE // 2 :][-_SAMPLE // 2 :]]
    shapes = {
        row: [shape(x) for i, x in enumerate(rows[row][1] + [""] * width) if place != i < width]
        for row in tried
    }
    # Summaries stand below as a rule, so the first rows show the table's shape.
    first = [shapes[row] for row in tried[: max(len(tried) // 2, 3)]]
    usual = [Counter(column).most_common(1)[0][0] for column in zip(*first, strict=True)]
    odd = [row for row in tried if shapes[row] != usual]
    is_plain = ~np.isin(np.arange(len(rows)), odd)
    is_numbered = bool({"number", "code"} & {*usual})
    ends = [0, *range(len(rows))[1:][-_LAST_ROWS:]]
    for row in sorted({*odd[-_MOST_ODD:], *ends}):
        (line, cells), value, unit = rows[row], values[row], units[row]
        rest = np.delete(values, row)
        if not is_plain[row]:
            above = np.flatnonzero(is_plain[:row])
            group = above[above > max((x for x in odd if len(above) and x < above[-1]), default=-1)]
            found = _equalled(value, unit, values[is_plain]) or _equalled(
                value, unit, values[group]
            )
            is_labelled = any(
                own in ("word", "empty") and other in ("number", "code")
                for own, other in zip(shapes[row], usual, strict=True)
            )
            is_labelled = is_labelled and "word" in shapes[row] and shapes[row] != usual
            if found and (is_labelled or row in ends):
                yield line, f"equals the {found} of the others", is_labelled or found not in _TIES
            elif is_labelled and row in ends and usual[0] != "word" == shapes[row][0]:
                yield line, "has a word where the others are numbered", False
        elif (others := values[:row] if row else rest).size > 2 and not is_numbered:
            # Without labels, a summary must be the last row, or have only others below it.
            if row and not all(
                _equalled(values[k], units[k], others) for k in range(row, len(rows))
            ):
                continue
            found, spread = _equalled(value, unit, others), float(others.std(ddof=1))
            is_far = abs(value - others.mean()) > 5 * spread
            if found in _TIES:
                labels = [x for x in cells if shape(x) == "word"]
                is_doubtful = row > 0 and any(sum(x in y for _, y in rows) == 1 for x in labels)
            else:
                is_doubtful = is_far or (len(others) <= _FEW and unit < spread / 8)
            if found and is_doubtful:
                is_sure = (is_far and len(others) > 3) or unit < np.delete(units, row).min() / 5
                yield line, f"equals the {found} of the others", bool(is_sure)
