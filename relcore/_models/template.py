"""A solver's input with places for the inputs' values."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Mapping

from relcore._errors import InputError

_PLACEHOLDER = re.compile(rb"\{\{[ \t]*([^\s{}:]+)[ \t]*(?::([^{}\r\n]*))?\}\}")
_WIDTH = re.compile(r"(?:.?[<>=^])?[-+ ]?z?#?0?(\d*)")


class Template:
    """Bytes with placeholders {{name}} or {{name:format}}. All else is copied as it is."""

    def __init__(self, content: bytes, label: str) -> None:
        self.content = content
        self._label = label
        if b"{\0{\0" in content or b"\0{\0{" in content:
            raise InputError(f"{label} is in UTF-16. Save it as ASCII or UTF-8.")
        self.names = {_name(match) for match in _PLACEHOLDER.finditer(content)}
        if stray := re.search(rb"\{\{.{0,30}", _PLACEHOLDER.sub(b"", content)):
            found = stray[0].decode(errors="replace")
            raise InputError(
                f"{label} has a malformed placeholder at {found!r}. Write {{{{name}}}}."
            )
        self.fill(dict.fromkeys(self.names, 0.0))

    def fill(self, values: Mapping[str, float]) -> bytes:
        return _PLACEHOLDER.sub(lambda match: self._format(match, values).encode(), self.content)

    def _format(self, match: re.Match[bytes], values: Mapping[str, float]) -> str:
        name, form = _name(match), (match[2] or b"").decode(errors="replace").rstrip()
        value = float(values[name])
        if form.endswith("d") and not value.is_integer():
            raise InputError(
                f"In {self._label}, {name} = {value!r} is no whole number for {form!r}."
            )
        try:
            text = format(int(value) if form.endswith("d") else value, form)
        except ValueError:
            raise InputError(
                f"In {self._label}, {form!r} is not a format for {name}. Write one of Python's, as "
                "12.5E or 8d."
            ) from None
        width = int((_WIDTH.match(form) or ["", ""])[1] or 0)
        if 0 < width < len(text):  # It would shift the later fields, and they would be misread.
            raise InputError(f"In {self._label}, {name} = {text} does not fit its {width} columns.")
        return text


def _name(match: re.Match[bytes]) -> str:
    try:
        return unicodedata.normalize("NFC", match[1].decode())
    except UnicodeDecodeError:
        return match[1].decode("cp1252", errors="replace")
