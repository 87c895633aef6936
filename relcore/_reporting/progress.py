"""The progress bar, for a terminal or a notebook."""

from __future__ import annotations

import contextlib
import html
import math
import sys
import time
from collections.abc import Iterator
from typing import Protocol

from relcore._base.text import printable

_NOTEBOOK_INTERVAL = 0.25


class Update(Protocol):
    def __call__(self, count: int, outlook: str = "", /) -> None:
        """`outlook` says what the end will bring, and stays until another is given."""


def roughly(count: float) -> str:
    return f"{float(f'{count:.2g}'):,.0f}"


def progress_bar(
    wanted: bool | None, label: str, unit: str, total: int | None
) -> contextlib.AbstractContextManager[Update]:
    """A context that gives a function to call with the count so far, and leaves nothing behind.

    With `wanted=None` the bar shows on a terminal or in a notebook, and nowhere else.
    """
    if wanted is not False:
        if _in_notebook():
            return _notebook_bar(label, unit, total)
        if wanted or (sys.stderr is not None and sys.stderr.isatty()):
            return _terminal_bar(label, unit, total)
    return contextlib.nullcontext(lambda count, outlook="": None)


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


@contextlib.contextmanager
def _terminal_bar(label: str, unit: str, total: int | None) -> Iterator[Update]:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    with Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TextColumn("{task.completed:,} " + unit + "{task.fields[end]}"),
        TimeElapsedColumn(),
        console=Console(stderr=True, force_terminal=True, force_jupyter=False),
        transient=True,
        redirect_stdout=False,
    ) as bar:
        task = bar.add_task(printable(label), total=total, end="")

        def update(count: int, outlook: str = "") -> None:
            bar.update(task, completed=count)
            if outlook:
                bar.update(task, end=f", {outlook}", refresh=True)

        yield update


@contextlib.contextmanager
def _notebook_bar(label: str, unit: str, total: int | None) -> Iterator[Update]:
    """Plain HTML, since a widget would need a package that many notebooks lack."""
    from IPython.display import HTML, display

    handle = display(HTML(""), display_id=True)
    shown, end = -math.inf, ""

    def update(count: int, outlook: str = "") -> None:
        nonlocal shown, end
        end = f", {outlook}" if outlook else end
        if outlook or time.monotonic() - shown >= _NOTEBOOK_INTERVAL:
            shown = time.monotonic()
            extent = f' value="{count}" max="{total}"' if total else ""
            bar = f"{html.escape(label)} <progress{extent}></progress> {count:,} {unit}{end}"
            handle.update(HTML(bar))

    try:
        update(0)
        yield update
    finally:
        handle.update(HTML(""))
