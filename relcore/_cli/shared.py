"""What several commands share."""

import contextlib
import os
import sys
from collections.abc import Iterator

import click

workers_flag = click.option(
    "--workers", type=click.IntRange(min=1), default=1, help="The number of local processes."
)
scheduler_flag = click.option(
    "--scheduler", metavar="ADDRESS", help="Run on the Dask cluster that has this scheduler."
)


@contextlib.contextmanager
def stdout_to_stderr() -> Iterator[None]:
    """For Python's prints, and by the descriptor for compiled code and workers."""
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    finally:
        os.dup2(saved, 1)
        os.close(saved)
