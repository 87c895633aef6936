"""Users' text, on its way from a file or to a terminal."""

import codecs
import re
import sys
import unicodedata

from relcore._base.errors import InputError

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DIRECTION_OVERRIDES = frozenset("\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069")
_PLAINER = {"−": "-", "–": "-", "≤": "<=", "≥": ">=", "±": "+-", "…": "...", "★": "*", "─": "-"}


def printable(text: str) -> str:
    """Spell out control characters, so that a name cannot move the cursor or forge a line."""
    return "".join(
        ascii(character)[1:-1]
        if unicodedata.category(character) in ("Cc", "Cs", "Zl", "Zp")
        or character in _DIRECTION_OVERRIDES
        else character
        for character in text
    )


def legible(text: str) -> str:
    """Spell out what the code page of standard output lacks, so that printing cannot fail."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"

    def spelt(found: re.Match[str]) -> str:
        try:
            found[0].encode(encoding)
        except (UnicodeEncodeError, LookupError):
            greek = re.fullmatch(r"GREEK \w+ LETTER (\w+)", unicodedata.name(found[0], ""))
            return greek[1].lower() if greek else _PLAINER.get(found[0], ascii(found[0])[1:-1])
        return found[0]

    return re.sub(r"[^\0-\x7f]", spelt, text)


def mixed_encodings(content: bytes, errors: str = "strict") -> str:
    """UTF-8, with any stray bytes as Windows-1252, since two programs may have written one file."""
    return re.sub(
        "[\udc80-\udcff]+",
        lambda stray: stray[0].encode("utf-8", "surrogateescape").decode("cp1252", errors),
        content.decode("utf-8", "surrogateescape"),
    )


def decoded(content: bytes) -> str:
    """A file's text, in any encoding that editors and spreadsheets write."""
    encodings = [name for mark, name in _BYTE_ORDER_MARKS if content.startswith(mark)][:1]
    if not encodings and b"\0" in content[:200]:
        high_first = content[0:200:2].count(0) > content[1:200:2].count(0)
        encodings = ["utf-16-be" if high_first else "utf-16-le"]
    try:
        text = content.decode(encodings[0]) if encodings else mixed_encodings(content)
    except UnicodeDecodeError:
        raise InputError("This is not UTF-8, UTF-16 or Windows-1252. Save it as UTF-8.") from None
    return text.lstrip("\ufeff").removesuffix("\x1a")
