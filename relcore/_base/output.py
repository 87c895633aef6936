"""Writing a file so that a failure leaves what was there."""

from __future__ import annotations

import contextlib
import os
import uuid
from collections.abc import Iterator
from pathlib import Path

from relcore._base.errors import InputError

JOURNAL_MAGIC = b"relcore journal\n"


@contextlib.contextmanager
def writing(path: str | os.PathLike[str]) -> Iterator[None]:
    """Turn the system's refusal into an error that the user can mend."""
    try:
        yield
    except OSError as error:
        raise InputError(f"Cannot write to {path}: {error.strerror}.") from None


def write_text(path: str | os.PathLike[str], text: str) -> None:
    target = Path(os.path.realpath(path))
    with writing(path):
        if target.exists() and not target.is_file():
            target.write_text(text, "utf-8")
            return
        with contextlib.suppress(OSError), target.open("rb") as old:
            if old.read(len(JOURNAL_MAGIC)) == JOURNAL_MAGIC:
                raise InputError(f"{path} is a journal, and is left alone. Name another file.")
        draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
        try:
            draft.write_text(text, "utf-8")
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
