"""Columns of numbers, from a CSV file as spreadsheets and people save it. Nothing is guessed."""

from __future__ import annotations

import csv
import io
import math
import os
import re
import unicodedata
from collections.abc import Sequence
from typing import NoReturn

from relcore._base.errors import InputError, listing, unknown
from relcore._base.text import decoded

MAX_BYTES = 20_000_000

_SEPARATORS = ("\t", ";", "|", ",")
_QUOTED = re.compile(r'"[^"]*"')
_TYPESET = str.maketrans("−–\u00a0\u202f\u2009’０１２３４５６７８９．，－", "--   '0123456789.,-")
# By the decimal mark. Thousands may be set apart by the other mark, a blank or an apostrophe.
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(?:(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{other} '][0-9]{{3}})+)(?:[{mark}][0-9]*)?"
        rf"|[{mark}][0-9]+)(?:[eE][-+]?[0-9]+)?"
    )
    for mark, other in (".,", ",.")
}
_SUMMARY = re.compile(
    r"(mean|average|avg|total|totals|sum|median|std|stdev|st\. ?dev|cov|min|max|count|mittelwert"
    r"|summe|gesamt|moyenne|somme|media|totale|gemiddelde|totaal)\b[ .:a-z]{0,14}",
    re.IGNORECASE,
)
_TITLES = 30  # The most rows above the headings.
_SAMPLE = 2000  # The lines that tell the separator and the decimal mark.

_Row = tuple[int, list[str]]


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
        text = decoded(content)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return Sheet(
        str(path), unicodedata.normalize("NFC", re.sub("\r+\n?", "\n", text)), separator, decimal
    )


def _marks(cell: str) -> list[str]:
    """The decimal marks with which it is a number."""
    return [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(cell)]


def _key(heading: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", heading).split())


def _without_unit(heading: str) -> str:
    return re.sub(r" ?(\([^()]*\)|\[(?![0-9]+\])[^][]*\])$", "", heading)


class Sheet:
    """Title rows, empty rows, comments and a row of units are passed over."""

    def __init__(self, name: str, text: str, separator: str | None, decimal: str | None) -> None:
        self._name, self._decimal = name, decimal
        if hint := re.match(r'"?sep=(.)"?[ \t,;]*\n', text, re.IGNORECASE):
            separator, text = separator or hint[1], text[hint.end() - 1 :]
        self._text = re.sub(r"(?m)^[ \t]*#(?![A-Z/0!?]{3}|[,;\t]).*$", "", text)
        self._separator = separator or self._likely_separator()
        self._is_sure = separator is not None or decimal == "."
        self._rows = self._split(self._separator)

    def _likely_separator(self) -> str:
        """That which most lines with a number have. A title may have any."""
        lines = _QUOTED.sub('"0"', self._text[: 100 * _SAMPLE]).split("\n")
        for separator in _SEPARATORS:
            cells = [line.rstrip(" ").translate(_TYPESET).split(separator) for line in lines]
            parted = [x for x in cells if len(x) > 1 and any(_marks(c.strip(' "')) for c in x)]
            if parted and 2 * len(parted) >= sum(bool(re.search("[0-9]", x)) for x in lines) - 4:
                return separator
        return ","

    def _split(self, separator: str) -> list[_Row]:
        reader = csv.reader(io.StringIO(self._text), delimiter=separator, skipinitialspace=True)
        try:
            rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
        except (csv.Error, ValueError) as error:
            self._fail(reader.line_num, f"This is no CSV text ({error}).")
        return [(line, cells) for line, cells in rows if any(cells)]

    def _fail(self, line: int | None, message: str) -> NoReturn:
        raise InputError(f"{self._name}{f', line {line}' if line else ''}: {message}") from None

    def column(self, wanted: str | int | None) -> list[float]:
        """By its heading or its position; the only one with numbers if neither is given."""
        self._settle_commas(wanted)
        if isinstance(wanted, str):
            start, (place,) = self._header([wanted])
        else:
            start, place = self._unnamed(wanted)
        return [x for _, (x,) in self._numbers(start, [place], gaps=True)]

    def table(self, headings: Sequence[str]) -> list[tuple[int, list[float]]]:
        """Each row's line, and its numbers under these headings. An empty cell is NaN."""
        start, places = self._header(headings)
        return self._numbers(start, places, gaps=False)

    def has(self, heading: str) -> bool:
        return any(self._places(cells, heading) for _, cells in self._rows[:_TITLES])

    def _settle_commas(self, wanted: str | int | None) -> None:
        """Lines such as 31,2 are one number, or two. Only a heading or an option can tell."""
        if self._separator != "," or self._is_sure or not self._rows:
            return
        whole = (
            self._split("\n" if "\x1f" in self._text else "\x1f")
            if '"' not in self._text[-200:]
            else []
        )
        numeric = [
            cells[0] for _, cells in whole if re.match(r"[-+−]?[0-9][0-9.,eE+-]*$", cells[0])
        ]
        if not any("," in x for x in numeric) or not all(
            "," in _marks(x.translate(_TYPESET)) for x in numeric
        ):
            return
        first = next(i for i, (_, cells) in enumerate(whole) if cells[0] == numeric[0])
        if any(
            "," in cells[0] and cells[0] not in set(numeric[:_SAMPLE])
            for _, cells in whole[first : first + _SAMPLE]
        ):
            return
        heading = whole[first - 1][1][0] if first else None
        named = isinstance(wanted, str) and heading is not None and "," in heading
        if named and not self._places([heading or ""], str(wanted)):
            return
        one = named or (heading and "," not in heading) or not all("," in x for x in numeric)
        if not (one or self._decimal):
            self._fail(
                whole[first][0],
                f"{numeric[0]!r} may be one number with a decimal comma, or two columns. Name the "
                'column by its heading, or give decimal="," or separator=",".',
            )
        self._rows, self._separator = whole, ""

    @staticmethod
    def _places(cells: list[str], heading: str) -> list[int]:
        """An exact match; else one that differs by a unit in brackets; else by its case too."""
        keys, wanted = [_key(cell) for cell in cells], _key(heading)
        for loosened in (str, _without_unit, lambda key: _without_unit(key).casefold()):
            found = [i for i, key in enumerate(keys) if loosened(key) in (wanted, loosened(wanted))]
            if found:
                return found
        return []

    def _header(self, headings: Sequence[str]) -> tuple[int, list[int]]:
        """The first row after the headings, and their places."""
        best: tuple[int, int, list[list[int]]] = (0, 0, [])
        for row, (_, cells) in enumerate(self._rows[:_SAMPLE]):
            if not all(map(_marks, cells)):
                places = [self._places(cells, heading) for heading in headings]
                count = sum(map(bool, places))
                # A title may repeat a heading, so a row right after it wins.
                if count > best[0] or (count == best[0] > 0 and row == best[1] + 1):
                    best = count, row, places
                elif best[0] == len(headings) and any(map(_marks, cells)):
                    break
        count, row, places = best
        if not count:
            row, places = self._first_numbers() - 1, [[]]
        line, cells = self._rows[row] if row >= 0 else (None, [])
        for heading, found in zip(headings, places, strict=False):
            if not found:
                self._fail(line, unknown("column", heading, filter(None, cells)))
            if len(found) > 1 or places.count(found) > 1:
                self._fail(line, f"More than one column could be {heading!r}. Rename one.")
        return row + 1, [found[0] for found in places]

    def _first_numbers(self) -> int:
        """The first row that has numbers where the last rows do."""

        def kinds(cells: list[str]) -> set[int]:
            return {i for i, cell in enumerate(cells) if _marks(cell.translate(_TYPESET))}

        numeric = [
            (i, x) for i, (_, cells) in enumerate(self._rows[:_SAMPLE]) if (x := kinds(cells))
        ]
        if not numeric:
            self._fail(None, "It has no numbers. If they have units, put those in the heading.")
        return numeric[0][0]

    def _unnamed(self, place: int | None) -> tuple[int, int]:
        if place is not None and (
            isinstance(place, bool) or not isinstance(place, int) or place < 0
        ):
            raise InputError(f"column must be a heading, or a position from 0, not {place!r:.40}.")
        start = self._first_numbers()
        rows = [cells for _, cells in self._rows[start : start + _SAMPLE]]
        filled = sorted({i for x in rows for i, c in enumerate(x) if _marks(c.translate(_TYPESET))})
        if place is None and len(filled) > 1:
            headings = self._rows[start - 1][1] if start else []
            names = [
                repr(headings[i]) if i < len(headings) and headings[i] else str(i) for i in filled
            ]
            self._fail(None, f"It has several columns of numbers: {listing(names)}. Give column.")
        if place is not None and place not in filled:
            self._fail(None, f"Column {place} has no numbers. Columns count from 0.")
        place = filled[0] if place is None else place
        if start > 1 and re.search("[0-9][.,][0-9]", "".join(self._rows[start - 1][1][place:][:1])):
            self._fail(self._rows[start - 1][0], "This may be a heading or a value. Give column.")
        return start, place

    def _numbers(
        self, start: int, places: list[int], *, gaps: bool
    ) -> list[tuple[int, list[float]]]:
        header, rows = self._rows[start - 1][1] if start else [], self._rows[start:]
        if rows and not any(_marks(cell.translate(_TYPESET)) for cell in rows[0][1]):
            rows = rows[1:] if all(re.search(r"^\D*\d?\D?$", x) for x in rows[0][1]) else rows
        mark, found = self._mark(rows, places), []
        for line, cells in rows:
            chosen = [cells[i].translate(_TYPESET) if i < len(cells) else "" for i in places]
            if cells == header or not any(chosen):
                continue
            if self._separator == "," and len(header) > 1 and any(cells[len(header) :]):
                self._fail(line, "It has more cells than headings. Quote any decimal commas.")
            if summary := next((x for x in cells[:2] if _SUMMARY.fullmatch(x)), None):
                self._fail(
                    line, f"The row {summary!r} looks like a summary of the others. Remove it."
                )
            found.append((line, [self._number(line, x, mark, gaps=gaps) for x in chosen]))
        return found

    def _mark(self, rows: list[_Row], places: list[int]) -> str:
        """The columns wanted tell it if they can, and else the others."""
        if self._decimal:
            return self._decimal
        sample = [(line, [x.translate(_TYPESET) for x in cells]) for line, cells in rows[:_SAMPLE]]
        own = [(line, cells[i]) for line, cells in sample for i in places if i < len(cells)]
        for cells in ([x for _, x in own], [x for _, row in sample for x in row]):
            if sure := [marks[0] for marks in map(_marks, cells) if len(marks) == 1]:
                return max(".,", key=sure.count)
        usual = "," if self._separator == ";" else "."
        for line, cell in own:
            if ("," if usual == "." else ".") in cell and _marks(cell):
                self._fail(
                    line,
                    f'In {cell!r} the mark may be decimal, or part thousands. Give decimal="," or '
                    'decimal=".".',
                )
        return usual

    def _number(self, line: int, cell: str, mark: str, *, gaps: bool) -> float:
        if not gaps and cell.lower().lstrip("+-") in ("", "nan", "inf"):
            return float(cell or "nan")
        if not _NUMBER[mark].fullmatch(cell):
            mend = (
                f"with the decimal mark {mark!r} of the others"
                if _marks(cell)
                else "; mend it, or leave the cell empty"
            )
            self._fail(line, f"{cell[:40]!r} is no number {mend}.".replace(" ;", ";"))
        number = float(re.sub(rf"[^0-9eE+\-{mark}]", "", cell).replace(",", "."))
        if math.isinf(number):
            self._fail(line, f"{cell[:40]!r} is too large.")
        return number
