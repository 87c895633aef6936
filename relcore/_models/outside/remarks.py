"""What a model has to tell the user about its own output, on the way to the result."""

from __future__ import annotations

from contextvars import ContextVar

REMARKS: ContextVar[dict[str, None] | None] = ContextVar("remarks", default=None)


def remark(sentence: str) -> None:
    """It must be the same at every point, so that the order of the runs does not matter."""
    if (remarks := REMARKS.get()) is not None:
        remarks[sentence] = None
