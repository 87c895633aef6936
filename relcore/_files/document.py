"""Reading a TOML file as people save it, and saying where in it a mistake is."""

from __future__ import annotations

import contextlib
import copy
import os
import re
import tomllib
import unicodedata
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any, NoReturn

from relcore._base.errors import InputError, unknown
from relcore._base.text import decoded

MAX_BYTES = 4_000_000
MAX_NESTING = 30
BACKSLASH = (
    "In double quotes a backslash begins an escape. Put a path or a pattern in single quotes, as "
    r"'decks\truss.inp', or write a path with /."
)

# A string that is never closed takes the rest of its line or file, so that no text is read twice.
_TOKEN = re.compile(
    r'''(?P<skip>\#.*|"""(?:[^\\"]++|\\[\s\S]?|"(?!""))*+"*|\'\'\'(?:[^']++|'(?!''))*+'*)'''
    r"""|(?P<word>"(?:[^\\"\n]++|\\.)*+"?|'[^'\n]*+'?|[\w-]++)(?P<after>[ \t]*+[=.\]])?"""
    r"|(?P<bracket>[][{}])|(?P<blank>[\u00a0\u2007\u2009\u202f])|(?P<stop>[,\n])"
)
_DECIMAL_COMMA = re.compile(r"=\s*([-+]?[0-9][0-9._]*,[0-9][0-9.,]*?)(?=,?(?:[^0-9.,]|$))")
_NUMBER_WITH_COMMA = re.compile(r"\s*[-+]?[0-9]+,[0-9]+(?:[eE][-+]?[0-9]+)?\s*")


class Document:
    """A parsed file that knows the line of each key."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        self._words: list[tuple[str, int]] = []
        self._within: tuple[str, ...] = ()
        text = re.sub("\r+\n?", "\n", self._decode(self._read()))
        # Loading a model may change the working folder.
        self._folder = self.path.absolute().parent
        self._spellings = _spellings(text)
        text = self._tidy(unicodedata.normalize("NFC", text))
        lines = enumerate(text.split("\n"), start=1)
        self._headers = {number for number, x in lines if x.lstrip().startswith("[[")}
        try:
            self.data: dict[str, Any] = tomllib.loads(text)
        except ValueError as error:
            self._explain(str(error), text.split("\n"))

    def part(self, key: str, entry: int, data: dict[str, Any]) -> Document:
        """With this `data`, whose mistakes are placed in an entry of the array of tables `key`."""
        part = copy.copy(self)
        words = self._words
        starts = [i for i, x in enumerate(words) if x[0] == key and x[1] in self._headers]
        start = starts[entry - 1] if entry <= len(starts) else 0
        vars(part).update(data=data, _words=words[start:], _within=(key,))
        return part

    @contextlib.contextmanager
    def at(self, *keys: str, entry: int | None = None) -> Iterator[None]:
        """Put the place of these keys before any `InputError` raised inside."""
        try:
            yield
        except InputError as error:
            if str(error).startswith(f"{self.path}, line"):
                raise
            self.fail(str(error), *keys, entry=entry)

    def fail(self, message: str, *keys: str, entry: int | None = None) -> NoReturn:
        """Raise an error about the value under this path of keys, or about one entry of it."""
        line, words, keys = None, iter(self._words), (*self._within, *keys)
        for key in keys:
            line = next((number for word, number in words if word == key), line)
        place = ".".join(keys)[:200] + (f", entry {entry}" if entry else "")
        self._raise(line, f"{place}: {message}" if place else message)

    def as_written(self, value: Any) -> Any:
        """`data` has one spelling of each accented letter, but a file's name may have another."""
        if isinstance(value, dict):
            return {self.as_written(key): self.as_written(x) for key, x in value.items()}
        if isinstance(value, list):
            return [self.as_written(item) for item in value]
        return self._spellings.get(value, value) if isinstance(value, str) else value

    def locate(self, path: str) -> Path:
        """A path that starts at this file's folder, in whichever spelling exists."""
        if re.search("[\b\t\n\f\r]", path):
            raise InputError(f"The path {path!r} holds a control character. {BACKSLASH}")
        written, normal = (self._folder / x for x in (path, unicodedata.normalize("NFC", path)))
        return normal if os.path.exists(normal) and not os.path.exists(written) else written

    def check_keys(self, table: Mapping[str, Any], valid: Collection[str], *keys: str) -> None:
        """Refuse a key of `table`, which stands under `keys`, that is not valid."""
        for key in table:
            if key not in valid:
                self.fail(unknown("key", key, valid), *keys, key)

    def check_number(self, value: object, *keys: str) -> None:
        """Refuse text where a number belongs, with the mend."""
        if isinstance(value, str):
            comma = _NUMBER_WITH_COMMA.fullmatch(value)
            mend = f" and with a decimal point: {value.replace(',', '.')}" if comma else ""
            self.fail(f"{value!r:.80} is text. Write a number, without quotes{mend}.", *keys)

    def check_version(self, latest: int) -> None:
        """Refuse a file written for a later release. The key may be left out."""
        if self.data.get("format_version", 1) not in range(1, latest + 1):
            self.fail(f"This release reads up to version {latest}. Upgrade it.", "format_version")

    def _raise(self, line: int | None, message: str) -> NoReturn:
        raise InputError(f"{self.path}{f', line {line}' if line else ''}: {message}") from None

    def _read(self) -> bytes:
        try:
            with self.path.open("rb") as file:
                content = file.read(MAX_BYTES + 1)
        except (OSError, ValueError) as error:
            self._raise(None, f"Cannot read the file ({getattr(error, 'strerror', error)}).")
        if len(content) > MAX_BYTES:
            self._raise(None, f"The file is larger than the limit of {MAX_BYTES // 10**6} MB.")
        return content

    def _decode(self, content: bytes) -> str:
        try:
            return decoded(content)
        except InputError as error:
            self._raise(None, str(error))

    def _tidy(self, text: str) -> str:
        """Quote keys such as σ, which TOML refuses bare; note the keys' lines; bound the depth."""
        line, depth, dots = 1, 0, 0

        def visit(token: re.Match[str]) -> str:
            nonlocal line, depth, dots
            word, after = token["word"], (token["after"] or "").strip()
            closes = "]" in after or token["bracket"] in ("]", "}")
            depth = max(depth - 1, 0) if closes else depth + bool(token["bracket"])
            dots = dots + 1 if after == "." else 0
            if depth + dots > MAX_NESTING:
                self._raise(line, f"Keys or brackets are nested more than {MAX_NESTING} deep.")
            line += token[0].count("\n")
            if word and after:
                self._words.append((word.strip("\"'"), line))
                if not word.isascii() and word[0] not in "\"'":
                    return f'"{word}"{token["after"]}'
            return " " if token["blank"] else token[0]

        return _TOKEN.sub(visit, text)

    def _explain(self, error: str, lines: list[str]) -> NoReturn:
        """Turn tomllib's message into one with a mend."""
        reason, _, place = error.partition(" (at ")
        found = re.match(r"line (\d+)", place)
        number = int(found[1]) if found else len(lines)
        line = lines[number - 1].strip()
        if "\\" in line and re.match("Unescaped|Invalid hex|Escaped character", reason):
            reason = BACKSLASH.removesuffix(".")
        elif comma := _DECIMAL_COMMA.search(line[:2000]):
            mended = comma[1].replace(".", "").replace(",", ".", 1)
            example = f", as {mended}" if comma[1].count(",") == 1 and "," not in mended else ""
            reason = (
                f"{comma[1]} has a comma in it. Write a decimal point{example}, not a decimal "
                "comma, and no separator of thousands"
            )
        elif re.search("[“”„‘’]", line):
            reason += '. Use straight quotes (")'
        elif re.search("[−–]", line):
            reason += ". Write a minus sign as a plain hyphen (-)"
        elif reason.startswith(("Cannot overwrite", "Cannot declare", "Duplicate")):
            reason = "A key is given twice. Keep one"
        elif reason.startswith("Invalid value"):
            reason += ". Put text in quotes, and write numbers as 0.5 or 1e-3"
        shown = f" The line reads: {line[:200]}" if line and place else ""
        self._raise(number if place else None, f"{reason}.{shown}")


def _spellings(text: str) -> dict[str, str]:
    """The strings that normalising changes, by their normal form."""
    found = {}
    for token in () if unicodedata.is_normalized("NFC", text) else _TOKEN.finditer(text):
        literal = token["word"] or token[0]
        if literal[0] in "\"'" and not unicodedata.is_normalized("NFC", literal):
            with contextlib.suppress(ValueError):
                string = tomllib.loads(f"key = {literal}")["key"]
                found[unicodedata.normalize("NFC", string)] = string
    return found
