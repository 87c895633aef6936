"""What one cell's text may mean."""

from __future__ import annotations

import decimal
import re
import unicodedata
from collections.abc import Iterator, Sequence

Row = tuple[int, list[str]]
"""Its line in the file, and its cells."""

_TYPESET = str.maketrans("−–\u00a0\u202f\u2009’０１２３４５６７８９．，－", "--   '0123456789.,-")
# By the decimal mark. Thousands may be set apart by the other mark, a blank or an apostrophe.
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(?:(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{other} '][0-9]{{3}})+)(?:[{mark}][0-9]*)?"
        rf"|[{mark}][0-9]+)(?:[eE][-+]?[0-9]+)?"
    )
    for mark, other in (".,", ",.")
}
_PLAIN = {mark: str.maketrans(mark, ".", f"{other} '") for mark, other in (".,", ",.")}
_UNIT = re.compile(r" ?(?:\(([^()]*)\)|\[(?![0-9]+\])([^][]*)\])$")
# A bound, or a number with a word or a mark: "<5", "ca. 31", "31 MPa", "31.2*". Not "1/s".
_QUALIFIED = re.compile(r"(?:[<>≤≥=~≈]+ ?|\w+\.? )?[-+(]?[0-9][0-9.,]*+(?![/^]) ?\S{0,8}")


def marks(cell: str) -> list[str]:
    """The decimal marks with which it is a number."""
    cell = cell.translate(_TYPESET)
    return [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(cell)]


def plain(cell: str, mark: str) -> str | None:
    """The number as Python writes it; None if it is none with this decimal mark."""
    cell = cell.translate(_TYPESET)
    return cell.translate(_PLAIN[mark]) if _NUMBER[mark].fullmatch(cell) else None


def last_place(number: str) -> float:
    """The worth of its last digit."""
    exponent = decimal.Decimal(number).as_tuple().exponent
    return float(f"1e{exponent}") if isinstance(exponent, int) else 0.0


def is_qualified(cell: str) -> bool:
    """Whether it states a value, though not as a bare number."""
    return bool(_QUALIFIED.fullmatch(cell.translate(_TYPESET))) and not marks(cell)


def shape(cell: str) -> str:
    """All that a cell of one column has in common with the others, as a rule."""
    if not cell:
        return "empty"
    has_digit = any(character.isdigit() for character in _UNIT.sub("", cell))
    return "number" if marks(cell) else "code" if has_digit else "word"


def _name_and_unit(heading: str) -> tuple[str, str]:
    heading = " ".join(unicodedata.normalize("NFKC", heading).split())
    unit = _UNIT.search(heading)
    return (heading[: unit.start()], (unit[1] or unit[2] or "").strip()) if unit else (heading, "")


def _likeness(cell: str, below: str, wanted: str) -> Iterator[bool]:
    """From the strictest test to the loosest. None of them drops a part of what is wanted."""
    yield cell == wanted
    # Programs mark a line of headings as a comment, and guard a heading that looks like a formula.
    name, unit = _name_and_unit(re.sub(r"^(?:[#%]+ *|'(?= *[-=+@]))(?=.)", "", cell))
    wanted, wanted_unit = _name_and_unit(wanted)
    yield (name, unit) == (wanted, wanted_unit)
    suits = not wanted_unit or wanted_unit == (unit or below.strip("()[] "))
    yield suits and name == wanted
    yield suits and name.casefold() == wanted.casefold()


def places(cells: list[str], below: list[str], headings: Sequence[str]) -> dict[str, list[int]]:
    """The cells that could be each heading. One that suits a heading better is no other's."""
    found: dict[str, list[int]] = {x: [i] for i, x in enumerate(cells) if cells.count(x) == 1}
    found = {heading: found[heading] for heading in headings if heading in found}
    free = set(range(len(cells))).difference(*found.values())
    under = below + [""] * len(cells)
    tests = {
        heading: {i: [*_likeness(cells[i], under[i], heading)] for i in sorted(free)}
        for heading in headings
        if heading not in found
    }
    for level in range(4):
        for heading, results in tests.items():
            if heading not in found and (
                own := [i for i in results if results[i][level] and i in free]
            ):
                found[heading] = own
        free.difference_update(*found.values())
    return found
