"""A solver's files, as they are now."""

from __future__ import annotations

import contextlib
import hashlib
import os
from collections.abc import Iterable, Mapping
from pathlib import Path

import attrs

from relcore._base.errors import InputError
from relcore._models.outside.template import Template

_SMALL = 2**20  # Bytes. A larger file is read again only when its size or its time has changed.


def read(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None


@attrs.frozen(eq=False)
class Files:
    templates: list[Path]
    copied: list[Path]
    settings: str
    """All else that the solver is known by."""

    _digests: dict[tuple[Path, int, int], bytes] = attrs.field(factory=dict)

    def current(self, templates: Mapping[str, Template]) -> dict[str, Template]:
        """Templates travel with the solver, so a worker need not have their files."""
        found = dict(templates)
        for path in self.templates:
            with contextlib.suppress(OSError):
                if (content := path.read_bytes()) != found[path.name].content:
                    found[path.name] = Template(content, path.name)
        return found

    def declaration(self, parts: Iterable[Template]) -> str:
        digest = hashlib.sha256(self.settings.encode())
        for part in parts:
            digest.update(hashlib.sha256(part.content).digest())
        for path in self.copied:
            digest.update(self._digest(path))
        return f"solver {digest.hexdigest()}"

    def program(self, name: str) -> list[object]:
        """One that is given by its path counts by that, and by its content."""
        is_here = os.path.dirname(name) and os.access(name, os.R_OK)
        return [name, self._digest(Path(name)) if is_here else None]

    def _digest(self, path: Path) -> bytes:
        status = path.stat() if path.is_file() else None
        key = (path, status.st_size, status.st_mtime_ns) if status else (path, 0, 0)
        if key[1] <= _SMALL or key not in self._digests:
            self._digests[key] = hashlib.sha256(read(path)).digest()
        return self._digests[key]
