"""Ending a solver with all that it started.

As a program, this does so for a process that dies without the chance. It reads that process's runs
from a pipe, which the system closes however the process ends. It imports nothing of relcore's.
"""

from __future__ import annotations

import contextlib
import json
import os
import shutil
import signal
import sys

MARK = "RELCORE_RUN"
"""Holds the run's folder in a solver's environment, and so in that of its descendants."""


def end_group(pid: int) -> None:
    if sys.platform != "win32":
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(pid, signal.SIGKILL)


def end_family(pid: int | None, folder: str) -> None:
    """The tree has those that left the group, and the mark those that left the tree too."""
    import psutil

    family = []
    if pid is not None:
        with contextlib.suppress(psutil.Error):
            family = [psutil.Process(pid), *psutil.Process(pid).children(recursive=True)]
        end_group(pid)
    for process in psutil.process_iter():
        with contextlib.suppress(psutil.Error, OSError):
            if process.environ().get(MARK) == folder:
                family.append(process)
    for process in family:
        with contextlib.suppress(psutil.Error):
            process.kill()


def main() -> None:
    """Each line is a folder and its solver's process number: null if none runs, 0 to forget it."""
    # Out of its owner's tree, this is not killed along with it.
    if sys.platform != "win32" and os.fork():
        os._exit(0)
    running: dict[str, int | None] = {}
    for line in sys.stdin.buffer:
        with contextlib.suppress(ValueError):
            folder, running[folder] = json.loads(line)
            if running[folder] == 0:
                del running[folder]
    for folder, pid in running.items():
        end_family(pid, folder)
        shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    main()
