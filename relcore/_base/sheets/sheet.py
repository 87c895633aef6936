"""Columns of a CSV file. A row that has the table's shape is data, or is named in an error."""

from __future__ import annotations

import math
import os
import re
import unicodedata
from collections.abc import Collection, Sequence
from typing import NoReturn

import attrs
import numpy as np

from relcore._base.errors import InputError, listing, unknown
from relcore._base.sheets import summaries
from relcore._base.sheets.cells import Row, is_qualified, last_place, marks, places, plain, shape
from relcore._base.sheets.splitting import COMMENT, SAMPLE, WHOLE_LINES, likely_separator, split
from relcore._base.text import decoded

MAX_BYTES, MAX_ROWS = 20_000_000, 1_000_000

_TITLES = 100  # The most rows above the headings.


def read_sheet(
    path: str | os.PathLike[str], *, separator: str | None = None, decimal: str | None = None
) -> Sheet:
    if decimal not in (None, ".", ","):
        raise InputError(f'decimal must be "." or ",", not {decimal!r:.40}.')
    if separator is not None and not (isinstance(separator, str) and len(separator) == 1):
        raise InputError(f"separator must be one character, not {separator!r:.40}.")
    try:
        with open(path, "rb") as file:
            content = file.read(MAX_BYTES + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {path} ({getattr(error, 'strerror', error)}).") from None
    if len(content) > MAX_BYTES:
        raise InputError(f"{path} is larger than the limit of {MAX_BYTES // 10**6} MB.")
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path} is a workbook. Save the sheet as CSV.")
    try:
        text = unicodedata.normalize("NFC", re.sub("\r+\n?", "\n", decoded(content)))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if (
        text.count("\n") > MAX_ROWS
        and sum(1 for _ in re.finditer(r"\d.*", text)) > MAX_ROWS + _TITLES
    ):
        raise InputError(f"{path} has more than the limit of {MAX_ROWS:,} rows.")
    return Sheet(str(path), text, separator, decimal)


@attrs.frozen(eq=False)
class Columns:
    """Some columns' cells, by their headings."""

    lines: list[int]
    cells: dict[str, list[str]]


class Sheet:
    """It notes what a reading has `passed_over`, and its `doubts`."""

    def __init__(self, name: str, text: str, separator: str | None, decimal: str | None) -> None:
        if hint := re.match(r'"?sep=(.)"?[ \t,;]*\n', text, re.IGNORECASE):
            separator, text = separator or hint[1], text[hint.end() - 1 :]
        self.name, self._text, self._decimal = name, text, decimal
        self._separator, self._is_sure = separator or likely_separator(text), bool(separator)
        self._rows = split(name, text, self._separator)
        self._mark = decimal or "."
        self.heading = ""
        self.passed_over: dict[str, list[int]] = {}
        """The lines of each kind."""

        self.doubts: list[str] = []

    def fail(self, line: int | None, message: str) -> NoReturn:
        raise InputError(f"{self.name}{f', line {line}' if line else ''}: {message}") from None

    def column(
        self, wanted: str | int | None, missing: Collection[str | float] = ()
    ) -> list[float]:
        """By its heading or its position; the only one with numbers if neither is given."""
        self._settle_separator(wanted)
        if isinstance(wanted, str):
            start, found = self._header([wanted], ())
            place = found[wanted]
        else:
            start, place = self._unnamed(wanted)
        self.heading = "".join(self._rows[start - 1][1][place:][:1]) if start else ""
        rows, texts = [], []
        for line, cells in self._body(start, [place]):
            text = plain(cells[place], self._mark)
            if cells[place] in missing or (missing and text and float(text) in missing):
                self._pass_over("missing values", line)
                continue
            if text is None or math.isinf(float(text)):
                self.number(line, cells[place], f", or give missing={cells[place][:40]!r}")
            rows.append((line, cells))
            texts.append(text or "")
        values = [*map(float, texts)]
        self._question(rows, place, values, texts)
        return values

    def columns(self, headings: Sequence[str], optional: Sequence[str] = ()) -> Columns:
        """The rows that have a cell under any of these."""
        start, found = self._header(headings, optional)
        rows = self._body(start, [*found.values()])
        lines = [line for line, _ in rows]
        return Columns(lines, {k: [cells[i] for _, cells in rows] for k, i in found.items()})

    def table(
        self, headings: Sequence[str], optional: Sequence[str] = ()
    ) -> tuple[list[int], dict[str, list[float]]]:
        """The rows' lines, and their numbers by heading. An empty cell is NaN."""
        start, found = self._header(headings, optional)
        rows, table = self._body(start, [*found.values()]), {}
        for heading, place in found.items():
            table[heading] = [
                float(cells[place] or "nan")
                if cells[place].lower().lstrip("+-") in ("", "nan", "inf")
                else self.number(line, cells[place])
                for line, cells in rows
            ]
        place = found[headings[0]]
        filled = [row for row in rows if plain(row[1][place], self._mark)]
        texts = [plain(cells[place], self._mark) or "" for _, cells in filled]
        self._question(filled, place, [*map(float, texts)], texts)
        return [line for line, _ in rows], table

    def has(self, heading: str) -> bool:
        return any(
            places(cells, [], [heading])
            for _, cells in self._rows[:_TITLES]
            if self._may_head(cells)
        )

    def number(self, line: int, cell: str, mend: str = "") -> float:
        if (text := plain(cell, self._mark)) is None:
            mend = f"; mend it, or leave the cell empty{mend}"
            mend = f" with the decimal mark {self._mark!r} of the others" if marks(cell) else mend
            self.fail(line, f"{cell[:40]!r} is no number{mend}.")
        if math.isinf(number := float(text)):
            self.fail(line, f"{cell[:40]!r} is too large.")
        return number

    def _pass_over(self, kind: str, line: int) -> None:
        self.passed_over.setdefault(kind, []).append(line)

    def _question(self, rows: list[Row], place: int, values: list[float], texts: list[str]) -> None:
        if len(rows) < 3:
            return
        units = np.array([last_place(text) for text in texts])
        for line, reason, is_sure in summaries.suspects(rows, place, np.array(values), units):
            if is_sure:
                cells = next(cells for own, cells in rows if own == line)
                label = next((x for x in cells if shape(x) == "word"), cells[place])
                self.fail(
                    line,
                    f"The row {label[:40]!r} looks like a summary: its value {reason}. Remove it; "
                    "or if it is data, give it the form of the others and move it among them.",
                )
            self.doubts.append(
                f"Line {line} of {os.path.basename(self.name)} {reason}, and was read as a test. "
                "If it is a summary, remove it."
            )

    def _settle_separator(self, wanted: str | int | None) -> None:
        """Lines such as 31,2 or 1 331.2 are one number, or two. A heading or an option can tell."""
        mark = self._separator
        if self._is_sure or mark not in ", " or (isinstance(wanted, int) and wanted > 0):
            return
        if '"' in self._text[-200:] or (mark, self._decimal) == (",", "."):
            return
        whole = [x for x in split(self.name, self._text, WHOLE_LINES) if not COMMENT.match(x[1][0])]
        lines = [cells[0] for _, cells in whole[: _TITLES + SAMPLE]]
        first = next((i for i, x in enumerate(lines) if marks(x)), len(lines))
        parted = [x for x in lines[first:] if mark in x]
        if not (parted and all(map(marks, parted))) or any(
            mark in x and all(map(marks, x.split(mark))) for x in lines[:first]
        ):
            return
        heading = lines[first - 1] if first else ""
        is_split = mark in heading and not (
            isinstance(wanted, str) and places([heading], [], [wanted])
        )
        if is_split and isinstance(wanted, str):
            return
        is_one = (heading and not is_split) or any(
            mark not in x and marks(x) for x in lines[first:]
        )
        if not (is_one or self._decimal or any(" 0" in x for x in parted)):
            other = (
                "with a decimal comma"
                if "," in marks(parted[0]) and mark == ","
                else "in thousands"
            )
            self.fail(
                whole[first][0],
                f"{parted[0]!r} may be one number {other}, or two columns. Name the column by its "
                f'heading, or give decimal for one number or separator="{mark}" for two.',
            )
        self._rows, self._separator = split(self.name, self._text, WHOLE_LINES), WHOLE_LINES

    def _may_head(self, cells: list[str]) -> bool:
        return cells is self._rows[0][1] or not all(marks(x) or not x for x in cells)

    def _header(
        self, headings: Sequence[str], optional: Sequence[str]
    ) -> tuple[int, dict[str, int]]:
        """The first row after the headings, and their places."""
        count, row, found = 0, -1, dict[str, list[int]]()
        for now, (_, cells) in enumerate(self._rows[:SAMPLE]):
            if count == len(headings) and any(map(marks, cells)) and not COMMENT.match(cells[0]):
                break
            if self._may_head(cells):
                below = [x for _, cells in self._rows[now + 1 : now + 2] for x in cells]
                own = places(cells, below, headings)
                # A title may repeat a heading, so a row right after it wins.
                if len(own) > count or (len(own) == count > 0 and now == row + 1):
                    count, row = len(own), now
                    found = places(cells, below, [*headings, *optional])
        row = row if count else self._first_numbers() - 1
        line, cells = self._rows[row] if row >= 0 else (None, [])
        for heading in (*headings, *found):
            if heading not in found:
                self.fail(line, unknown("column", heading, filter(None, cells)))
            if len(found[heading]) > 1 or [*found.values()].count(found[heading]) > 1:
                self.fail(line, f"More than one column could be {heading!r}. Rename one.")
        shift = self._row_names(row, found[headings[0]][0])
        return row + 1, {heading: place + shift for heading, (place,) in found.items()}

    def _row_names(self, row: int, place: int) -> int:
        """One if each row begins with a name that has no heading, as R writes them."""
        (line, header), rows = self._rows[row], self._rows[row + 1 : row + SAMPLE]
        rows = [x for x in rows if not COMMENT.match(x[1][0])]
        if not rows or not all(len(cells) == len(header) + 1 for _, cells in rows):
            return 0
        own, next_ = (any(marks(cells[i]) for _, cells in rows) for i in (place, place + 1))
        if not (next_ and any(cells[-1] for _, cells in rows)):
            return 0
        is_quoted = self._text.split("\n", rows[0][0])[rows[0][0] - 1].startswith('"')
        may_be_commas = self._separator == "," and not any("." in x for _, y in rows for x in y)
        if own and not is_quoted and not may_be_commas:
            self.fail(
                line,
                "Each row has one more cell than there are headings, so these may belong to the "
                "first columns or to the last. Add a heading, or give the column by its position.",
            )
        return int(is_quoted or not may_be_commas)

    def _first_numbers(self) -> int:
        for row, (_, cells) in enumerate(self._rows[:SAMPLE]):
            if any(map(marks, cells)) and not re.match(r"#\s*\D", cells[0]):
                return row
        return self.fail(None, "It has no numbers. If they have units, put those in the heading.")

    def _unnamed(self, place: int | None) -> tuple[int, int]:
        if place is not None and (
            isinstance(place, bool) or not isinstance(place, int) or place < 0
        ):
            raise InputError(f"column must be a heading, or a position from 0, not {place!r:.40}.")
        start = self._first_numbers()
        labels = self._rows[start][1][not self._rows[start][1][0] :]
        if (
            labels == [*map(str, range(len(labels)))]
            and len(self._rows[start][1]) > 1
            and not start
        ):
            start += 1  # As pandas labels columns.
        rows = [x for _, x in self._rows[start : start + SAMPLE] if not re.match(r"#\s*\D", x[0])]
        filled = sorted({i for x in rows for i, cell in enumerate(x) if marks(cell)})
        if place is None and len(filled) > 1:
            headings = self._rows[start - 1][1] if start else []
            names = [repr(headings[i]) if any(headings[i:][:1]) else str(i) for i in filled]
            self.fail(None, f"It has several columns of numbers: {listing(names)}. Give column.")
        if (place := filled[0] if place is None and filled else place or 0) not in filled:
            self.fail(None, f"Column {place} has no numbers. Columns count from 0.")
        first, *others = (x[place] for x in rows if any(x[place:][:1]))
        doubtful = [x for x in self._rows[:start][-1:] if any(map(is_qualified, x[1][place:][:1]))]
        has_heading = start and len(self._rows[start - 1][1]) >= len(rows[0])
        if first.isdecimal() and not has_heading and _stands_out(first, others):
            doubtful = [self._rows[start]]
        for line, cells in doubtful:
            self.fail(
                line,
                f"{cells[place]!r} may be a heading or a value. For a heading, give "
                f"column={cells[place]!r}. A value must be a bare number, below a heading.",
            )
        return start, place

    def _body(self, start: int, wanted: list[int]) -> list[Row]:
        """The rows of data, wide enough for the places wanted. It settles the decimal mark."""
        header, rows = self._rows[start - 1][1] if start else [], self._rows[start:]
        self.passed_over = {"titles": [line for line, _ in self._rows[: max(start - 1, 0)]]}
        hashed = sum(bool(COMMENT.match(cells[0])) for _, cells in rows)
        width, found = max(wanted) + 1, list[Row]()
        usual = max(len(header), 1) + any(len(x) > len(header) for _, x in rows[:1]) * (
            all(len(x) == len(header) + 1 and x[-1] for _, x in rows[:SAMPLE]) and "." in self._text
        )
        for line, own in rows:
            cells = own + [""] * (width - len(own)) if len(own) < width else own
            chosen = [cells[i] for i in wanted]
            if cells[0].startswith("#") and COMMENT.match(cells[0]):
                if not any(map(marks, chosen)) or re.match(r"#\s+\D", cells[0]):
                    self._pass_over("comments", line)
                    continue
                if 2 * hashed <= len(rows):
                    self.fail(line, "It may be a comment, or a row of data. Remove it, or its #.")
            if not any(chosen) or own == header:
                self._pass_over("rows without a value", line)
            elif (
                not found
                and "units" not in self.passed_over
                and _are_units(cells, chosen, rows[-1][1])
            ):
                self._pass_over("units", line)
            elif (
                self._separator == ","
                and header
                and any(cells[usual:])
                and (usual > 1 or marks(cells[1]))
            ):
                self.fail(line, "It has more cells than headings. Quote any decimal commas.")
            elif self._separator == " " and len(own) != len(rows[-1][1]):
                self.fail(line, "It has another number of cells than the last row.")
            else:
                found.append((line, cells))
        self._mark = self._decimal or self._likely_mark(found[:SAMPLE], wanted)
        return found

    def _likely_mark(self, rows: list[Row], wanted: list[int]) -> str:
        """The columns wanted tell it if they can. The first column may hold labels, as 1.1."""
        own = [(line, cells[i]) for line, cells in rows for i in wanted if marks(cells[i])]
        if sure := [found[0] for _, x in own if len(found := marks(x)) == 1]:
            return max(".,", key=sure.count)
        others = [x for _, cells in rows for x in cells["." in cells[0] :]]
        sure = [found[0] for found in map(marks, others) if len(found) == 1]
        mark = max(".,", key=sure.count) if sure else "," if self._separator == ";" else "."
        for line, cell in (x for x in own if re.search("[.,]", x[1])):
            # Beside 987, 1.234 is likelier to be above a thousand than about one.
            is_mixed = mark in cell and any(re.fullmatch(r"[-+]?\d{3}", x) for _, x in own)
            if (is_mixed and (self._separator, mark) != (",", ".")) or not (sure or mark in cell):
                self.fail(
                    line,
                    f'In {cell!r} the mark may be decimal, or part thousands. Give decimal="," or '
                    'decimal=".".',
                )
        return mark


def _are_units(cells: list[str], chosen: list[str], last: list[str]) -> bool:
    """Not if it has a label like the last row's, or its value is one that is missing or bounded."""
    is_labelled = any(shape(x) == shape(y) == "code" for x, y in zip(cells, last, strict=False))
    has_value = any(
        is_qualified(x) or re.search(r"(?i)\d[.,]\d|#|^-?(nan?|n/a|inf\w*)$", x) for x in chosen
    )
    return not (is_labelled or has_value or any(map(marks, cells)))


def _stands_out(first: str, others: list[str]) -> bool:
    """Whether a whole number above a column is unlike its values, as a year or a label is."""
    numbers = [plain(x, found[0]) or "" for x in others if (found := marks(x))]
    if len(numbers) < 2:
        return False
    values = np.array([*map(float, numbers)])
    has_digits = all(last_place(x) < 1e-3 for x in numbers)
    with np.errstate(all="ignore"):
        is_far = abs(float(first) - values.mean()) > (4 + 30 / len(values) ** 2) * values.std(
            ddof=1
        )
    return bool(is_far or (has_digits and first == "0"))
