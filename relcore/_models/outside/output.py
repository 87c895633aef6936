"""Reading a response from a solver's output. A number is read whole or not at all."""

from __future__ import annotations

import codecs
import re
import unicodedata

from relcore._base.errors import ModelError, SetupError
from relcore._base.text import mixed_encodings

# Fortran writes D for E, a blank for an exponent's plus, and no letter before three digits.
_NUMBER = re.compile(
    r"(?P<word>[-+]?(?:nan|inf(?:inity)?)\b)|(?P<digits>[-+]?(?:\d++\.?+\d*+|\.\d++))"
    r"(?:[edq](?P<exponent>[-+]?\d++|(?<=(?-i:[ED])) \d\d(?![\d.]))"
    r"|(?P<bare>[-+]\d{3})(?![\d.]))?+",
    re.IGNORECASE,
)
# Nastran leaves the letter out of any exponent.
_SHORT = re.compile(r"(?P<digits>[-+]?(?:\d+\.\d*|\.\d+))(?P<exponent>[-+]\d\d?)")
# What would go on with a number. Fields of fixed width may touch, so a sign alone does not.
_MORE = re.compile(
    r"[.,'’_]?\d+|[\u00a0\u2009\u202f]\d{3}|#\w*|[edq][-+]?(?:\d+|$)|(?-i:[ED]) +\d+| [ed][-+]\d+"
    r"| ?[x×*·] ?10(?:\^|\*\*|[-−⁻⁰¹²³⁴⁵⁶⁷⁸⁹])|[-+]\d{1,3}(?![\d.])",
    re.IGNORECASE,
)
_LESS = re.compile(r"(?:\d[.,'’]?|[-−.]|[\d.][edq][-+ ]?)\Z", re.IGNORECASE)
_GAP = re.compile(r"[\s=:]*+")
_TOUCHING = re.compile(r"[-+\d.edq]*", re.IGNORECASE)
_FIXED_GROUP = re.compile(
    r"(?<!\\)\((?:\?P<\w+>)?(?:\\.|\[[^]]*\]|\{\d+\}|[^()*+?{[\\|])+\)(?![*+?])"
)
_REACH = 200
_IN_A_GROUP = r" If it is one, put it in a group of the pattern, as (\S+)."


def decode(output: bytes) -> str:
    wide = output.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = output.decode("utf-16", "replace") if wide else mixed_encodings(output, "replace")
    return text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def _searchable(text: str, pattern: re.Pattern[str]) -> tuple[str, re.Pattern[str]]:
    """The two in one spelling, since Unicode has two for an ohm sign or an accented letter."""
    if text.isascii() and pattern.pattern.isascii():
        return text, pattern
    normal = re.compile(unicodedata.normalize("NFC", pattern.pattern), pattern.flags)
    normal_text = unicodedata.normalize("NFC", text)
    return (normal_text, normal) if normal.search(normal_text) else (text, pattern)


def search(text: str, pattern: re.Pattern[str]) -> re.Match[str] | None:
    text, pattern = _searchable(text, pattern)
    return pattern.search(text)


def read_response(text: str, pattern: re.Pattern[str] | None) -> float:
    """The number in the last match's group or just after the match; or alone on the last line."""
    if pattern is None:
        return _whole(text.strip().rpartition("\n")[2], " Give a pattern to say where it is.")
    text, pattern = _searchable(text, pattern)
    return _read(_matches(text, pattern)[-1])


def read_column(text: str, pattern: re.Pattern[str]) -> list[float]:
    """The number of every match, in order."""
    return [_read(match) for match in _matches(*_searchable(text, pattern))]


def matched_lines(text: str, pattern: re.Pattern[str]) -> list[str]:
    """From each match to the end of its line."""
    text, pattern = _searchable(text, pattern)
    found = _matches(text, pattern)
    return [x[0] + text[x.end() : x.end() + _REACH].partition("\n")[0] for x in found]


def _read(match: re.Match[str]) -> float:
    text = match.string
    if match.re.groups:
        value = _whole(match[1] or "")
        start = _after_gap(text, match.start(1))
        end = match.start(1) + len(match[1].rstrip())
        _check_uncut(match, start, end)
    else:
        start = _after_gap(text, match.end())
        number = _NUMBER.match(text, start)
        if number is None or _more(text, start, number.end()):
            raise _no_number(text[start : start + _REACH].partition("\n")[0], _IN_A_GROUP)
        value, end = _value(number), number.end()
    _check_line(match, start, end)
    return value


def _after_gap(text: str, position: int) -> int:
    gap = _GAP.match(text, position)
    return gap.end() if gap else position


def _no_number(field: str, mend: str = "") -> ModelError:
    return ModelError(
        f"The response {field.strip()[:60]!r} is not a number with a decimal point.{mend}"
    )


def _whole(field: str, mend: str = "") -> float:
    bare = field[_after_gap(field, 0) :].rstrip()
    if (number := _NUMBER.fullmatch(bare) or _SHORT.fullmatch(bare)) is None:
        raise _no_number(field, mend)
    return _value(number)


def _value(number: re.Match[str]) -> float:
    parts = number.groupdict()
    exponent = (parts["exponent"] or parts.get("bare") or "0").strip()
    return float(parts.get("word") or f"{parts['digits']}e{exponent}")


def _matches(text: str, pattern: re.Pattern[str]) -> list[re.Match[str]]:
    """The label "stress" is not in "prestress" or "stress2", and in "max_stress" only at need."""
    plain: list[re.Match[str]] = []
    at_need: list[re.Match[str]] = []
    for match in pattern.finditer(text):
        end, start = match.end(), match.start()
        if not pattern.groups and re.fullmatch(r"\w\w", text[max(end - 1, 0) : end + 1]):
            continue
        before, first = text[max(start - 2, 0) : start], text[start : start + 1]
        if (
            not (start and first.isalnum())
            or (pattern.groups and match.start(1) == start)
            or not re.search(r"\w[-.]?\Z", before)
        ):
            plain.append(match)
        elif not _one_word(before[-1], first):
            at_need.append(match)
    if not (plain or at_need):
        raise ModelError(f"The output has no match for {pattern.pattern!r} that begins a word.")
    return plain or at_need


def _one_word(left: str, right: str) -> bool:
    letters = left.isalpha() and right.isalpha() and not (left.islower() and right.isupper())
    return letters or (left + right).isdigit()


def _more(text: str, start: int, end: int) -> str:
    """What follows the number, if it might be a part of it."""
    rest = text[end : end + _REACH].partition("\n")[0]
    if (more := _MORE.match(rest)) is None:
        return ""
    number, listed = text[start:end], text[max(start - 2, 0) : start].rstrip().endswith(",")
    if more[0][0] == ",":
        # A number has one decimal mark, so after a point this separates; but not in 1.234,5.
        thousands = (
            re.fullmatch(r"[-+]?[1-9]\d{0,2}\.\d{3}", number) and rest[more.end() :][:1] != "."
        )
        if not number.lstrip("+-").isdigit():
            return more[0] if thousands and not listed else ""
        return "" if listed and len(more[0]) != 4 and "." in rest else more[0]
    if more[0][0] in "+-" and len(more[0]) < 4 and not _SHORT.fullmatch(number + more[0]):
        return ""
    return more[0]


def _check_uncut(match: re.Match[str], start: int, end: int) -> None:
    """Refuse a group that takes a part of a number, unless the pattern plainly means to."""
    text, source = match.string, match.re.pattern
    before = text[max(start - _REACH, 0) : start]
    less = _LESS.search(before) if text[start] not in "+-" or before[-1:] in "EeDd" else None
    more = _more(text, start, end)
    if _FIXED_GROUP.search(source):
        # Columns may touch, and what they make together is then no number.
        run = _touching(before[::-1])[::-1] + text[start:end] + _touching(text[end : end + _REACH])
        is_one = _NUMBER.fullmatch(run) is not None
        less = less if is_one and not re.search(r"(?<![*+?])\(\.\{", source) else None
        more = more if is_one or not re.match(r"[-+]?\d", more) else ""
    if less and not less[0][-1].isdigit() and _is_named(match, start - 1):
        less = None
    if more[:1] in (",", "-", "+") and match.end() > end and _is_named(match, end):
        more = ""
    if less or more:
        whole = (less[0] if less else "") + text[start:end] + more
        raise SetupError(
            f"The pattern's group takes {text[start:end]!r} out of {whole!r}, which may be one "
            rf"number. Let it take all, as (\S+) after \s+ does, in the pattern {source!r}."
        )


def _touching(text: str) -> str:
    run = _TOUCHING.match(text)
    return run[0] if run else ""


def _is_named(match: re.Match[str], position: int) -> bool:
    """Whether the pattern asks for this character, where a wildcard would take any other too."""
    start = min(match.start(), position)
    for other in "x¤":
        text = match.string[:position] + other + match.string[position + 1 :]
        again = match.re.search(text, start)
        if again and again.span(1) == match.span(1):
            return False
    return True


def _check_line(match: re.Match[str], start: int, end: int) -> None:
    """A number that begins a line below its label is the response only if it looks like one."""
    text, source = match.string, match.re.pattern
    line_start = text.rfind("\n", 0, start) + 1
    label = text[match.start() : line_start]
    if not label.strip() or text[line_start:start].strip(" \t=:"):
        return
    if re.search(r"\\n|\n|\\s\\S|\(\?\w*s", source) or match.end() > end:
        return
    rest = text[end : end + _REACH].partition("\n")[0].split()
    heads_row = match.re.groups or not text[: match.start()].rpartition("\n")[2].strip()
    is_row = heads_row and all(_NUMBER.fullmatch(word) for word in rest)
    is_unit = len(rest) == 1 and not _NUMBER.fullmatch(rest[0])
    if rest and (text[start:end].lstrip("+-").isdigit() or not (is_row or is_unit)):
        raise ModelError(
            f"The label {label.strip()[:60]!r} has no number on its line, and the next line, "
            f"{' '.join([text[start:end], *rest])[:60]!r}, may be about something else. If it "
            r"holds the response, say so with \n in the pattern."
        )
