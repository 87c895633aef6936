"""From a file's text to its rows of cells."""

from __future__ import annotations

import csv
import io
import re

from relcore._base.errors import InputError
from relcore._base.sheets.cells import Row, marks

SAMPLE = 2000  # The lines that tell the separator and the decimal mark.
WHOLE_LINES = "\x1f"  # A separator that no text has.
COMMENT = re.compile(r"[ \t]*#(?![A-Z/0!?]{3}|[,;\t]|$)")  # A spreadsheet's errors begin so too.

_SEPARATORS = ("\t", ";", "|", ",", " ")
_QUOTED = re.compile(r'"[^"]*"')


def likely_separator(text: str) -> str:
    """That which most lines with a number have. A title may have any."""
    lines = _QUOTED.sub('"0"', text[: 100 * SAMPLE]).split("\n")
    lines = (
        [x for x in lines if not COMMENT.match(x)][1:]
        and [x for x in lines if not re.match(r"[ \t]*#\s*\D", x)]
    ) or lines
    numbered = sum(bool(re.search("[0-9]", x)) for x in lines)
    for separator in _SEPARATORS:
        cells = [line.strip(" ").split(separator) for line in lines]
        parted = [x for x in cells if len(x) > 1 and any(marks(c.strip(' "')) for c in x)]
        if separator == " ":  # A title has blanks too, so its table must end the file.
            filled = [x for x in cells if any(x)]
            parted = parted if parted and parted[-1] is filled[-1] and len(parted) > 1 else []
        if parted and 2 * len(parted) >= numbered - 4 * (separator != " "):
            return separator
    return ","


def split(name: str, text: str, separator: str) -> list[Row]:
    """The rows that are not empty."""
    # A stray quote in a comment would swallow the lines below it.
    text = re.sub(r'(?m)^[ \t]*#.*".*$', lambda x: x[0] * (1 - x[0].count('"') % 2), text)
    if separator == " ":
        text = re.sub(r"(?m)^[ \t]*(?:([#%])[ \t]+)?|[ \t]+$", r"\1", text).replace("\t", " ")
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
    except (csv.Error, ValueError) as error:
        raise InputError(
            f"{name}, line {reader.line_num}: This is no CSV text ({error})."
        ) from None
    return [(line, cells) for line, cells in rows if any(cells)]
