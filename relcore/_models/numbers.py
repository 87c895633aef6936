"""Reading a response from a solver's output."""

from __future__ import annotations

import codecs
import re

from relcore._errors import ModelError

# Fortran writes D for E, and leaves the letter out of an exponent of three digits. Fields of fixed
# width may touch, so a sign may follow at once.
_NUMBER = re.compile(
    r"[\s=:]*+(?:(?P<word>[-+]?(?:nan|inf(?:inity)?)\b)|(?P<digits>[-+]?(?:\d++\.?+\d*+|\.\d++))"
    r"(?:[edq](?P<exponent>[-+]?\d++)|(?P<bare>[-+]\d{3})(?![\d.]))?+)(?![.,]?\d|#|[edq][-+]?$)",
    re.IGNORECASE,
)
_WITHIN_WORD = re.compile(r"(?<=\w)\w")
_REST_OF_NUMBER = re.compile(r"(?<=[\d.])(?:[.,]\d+|[edq][-+]?\d+|#\w+)", re.IGNORECASE)


def decode(output: bytes) -> str:
    wide = output.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = output.decode("utf-16" if wide else "utf-8-sig", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_response(text: str, pattern: re.Pattern[str] | None) -> float:
    """The number in the last match's group or just after the match; or alone on the last line."""
    whole = pattern is None or pattern.groups > 0
    if pattern is None:
        field = text.strip().rpartition("\n")[2]
    else:
        # The label "stress" does not match within "stress2".
        matches = [
            m
            for m in pattern.finditer(text)
            if pattern.groups or not _WITHIN_WORD.match(text, m.end())
        ]
        if not matches:
            raise ModelError(f"The output has no match for {pattern.pattern!r}.")
        last = matches[-1]
        field = (last[1] or "") if pattern.groups else text[last.end() : last.end() + 200]
        if pattern.groups and (rest := _REST_OF_NUMBER.match(text, last.end(1))):
            raise ModelError(
                f"The pattern's group {field!r} ends before {rest[0]!r}, inside a number."
            )
    number = _NUMBER.fullmatch(field.rstrip()) if whole else _NUMBER.match(field)
    if number is None:
        mend = " Give a pattern to say where it is." if pattern is None else ""
        raise ModelError(
            f"The response {field.strip()[:60]!r} is not a number with a decimal point.{mend}"
        )
    exponent = number["exponent"] or number["bare"] or 0
    return float(number["word"] or f"{number['digits']}e{exponent}")
