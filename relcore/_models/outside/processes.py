"""Running an outside program so that it never outlives the run that wants it."""

from __future__ import annotations

import contextlib
import json
import os
import re
import shutil
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from pathlib import Path
from typing import IO

from relcore._base.errors import SetupError
from relcore._models.outside import guard

_POLL_SECONDS = 0.25
_WINDOWS = sys.platform == "win32"

_abandoned: ContextVar[Callable[[], bool] | None] = ContextVar("abandoned", default=None)


class _Guard:
    """This process's end of the pipe to its `guard`, which starts with the first solver."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._pipe: int | None = None

    def tell(self, folder: str, pid: int | None) -> None:
        # A pool that ends its workers kills their children first, and so a guard that is starting.
        with self._lock:
            for _attempt in range(2):
                try:
                    self._pipe = self._start() if self._pipe is None else self._pipe
                    os.write(self._pipe, json.dumps([folder, pid]).encode() + b"\n")
                    return
                except OSError:
                    self.close()

    def _start(self) -> int:
        reading, self._pipe = os.pipe()
        with os.fdopen(reading, "rb") as stdin:
            self._process = subprocess.Popen(
                [sys.executable, "-P", guard.__file__],
                stdin=stdin,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                cwd=Path(sys.executable).anchor,
                env={name: value for name, value in os.environ.items() if name != guard.MARK},
                start_new_session=True,
                creationflags=getattr(subprocess, "DETACHED_PROCESS", 0),
            )
        if sys.platform != "win32":
            self._process.wait()
        return self._pipe

    def close(self) -> None:
        if self._pipe is not None:
            os.close(self._pipe)
        self._pipe = None

    def forked(self) -> None:
        """A child that kept the pipe open would hide its parent's death."""
        self._lock = threading.Lock()
        self.close()


_guard = _Guard()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_guard.forked)


def guard_folder(folder: Path) -> None:
    """Have the folder removed if this process dies. Call this before the folder is made."""
    _guard.tell(str(folder), None)


def release_folder(folder: Path) -> None:
    _guard.tell(str(folder), 0)


def run(
    command: Sequence[str],
    folder: Path,
    stdout: IO[bytes],
    stderr: IO[bytes],
    timeout: float | None,
) -> int | None:
    """Run the command in the folder. Return its exit status, or None if it timed out."""
    abandoned = _abandoned.get()
    _check_wanted(abandoned)
    try:
        process = subprocess.Popen(
            _command_line(command) if _WINDOWS else command,
            cwd=folder,
            env={**os.environ, guard.MARK: str(folder)},
            stdin=subprocess.DEVNULL,
            stdout=stdout,
            stderr=stderr,
            start_new_session=True,
        )
        try:
            _guard.tell(str(folder), process.pid)
            with _watched(abandoned, lambda: guard.end_family(process.pid, str(folder))):
                return process.wait(timeout)
        except subprocess.TimeoutExpired:
            return None
        finally:
            if process.poll() is None:
                guard.end_family(process.pid, str(folder))
            elif _WINDOWS:  # It has no groups.
                guard.end_family(None, str(folder))
            guard.end_group(process.pid)
            process.wait()
    finally:
        _guard.tell(str(folder), None)


def _command_line(command: Sequence[str]) -> str:
    """Windows finds only an .exe by its bare name, and hands a batch file to its shell."""
    program = shutil.which(command[0]) or command[0]
    words = [program, *command[1:]]
    if not program.lower().endswith((".bat", ".cmd")):
        return subprocess.list2cmdline(words)
    for word in words:
        if re.search('["%\r\n]', word):
            raise SetupError(
                f"{Path(program).name} is a batch file, and Windows cannot pass it {word!r} as "
                'text. Leave out ", % and line breaks, or put the argument in a template.'
            )
    # Within quotes the shell's signs are text. A backslash would escape the closing quote.
    quoted = [
        word
        if re.fullmatch(r"[\w.:/\\=+-]+", word)
        else '"' + re.sub(r"(\\+)$", r"\1\1", word) + '"'
        for word in words
    ]
    return f'"{os.environ.get("COMSPEC", "cmd.exe")}" /d /v:off /s /c "{" ".join(quoted)}"'


def _check_wanted(abandoned: Callable[[], bool] | None) -> None:
    if abandoned is not None and abandoned():
        raise SetupError("The run that wanted this evaluation has ended.")


@contextlib.contextmanager
def _watched(abandoned: Callable[[], bool] | None, end: Callable[[], None]) -> Iterator[None]:
    if abandoned is None:
        yield
        return
    finished = threading.Event()

    def watch() -> None:
        while not finished.wait(_POLL_SECONDS):
            if abandoned():
                end()

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        yield
    finally:
        finished.set()
        watcher.join()
    _check_wanted(abandoned)


@contextlib.contextmanager
def while_wanted(ended: threading.Event | None) -> Iterator[None]:
    """On a worker: end the solvers that start inside as soon as nobody waits for them."""
    token = _abandoned.set(ended.is_set if ended else _dask_cancelled() or _orphaned)
    try:
        yield
    finally:
        _abandoned.reset(token)


def _dask_cancelled() -> Callable[[], bool] | None:
    """Dask cannot stop a task that has begun, but marks it when its client cancels it or goes."""
    try:
        worker = sys.modules["distributed"].get_worker()
        task, scheduler = worker.state.tasks[worker.get_current_task()], worker.batched_stream
    except (KeyError, ValueError, AttributeError):
        return None
    return lambda: bool(task.state == "cancelled" or scheduler.closed())


def _orphaned() -> bool:
    import multiprocessing

    owner = multiprocessing.parent_process()
    return owner is not None and owner.pid is not None and not _is_alive(owner.pid)


def _is_alive(pid: int) -> bool:
    import psutil

    try:
        return bool(psutil.Process(pid).status() != psutil.STATUS_ZOMBIE)
    except psutil.NoSuchProcess:
        return False


def end_after(parent: int) -> None:
    """Wait for that process to die, and then end this one and what its model has started."""
    import psutil

    while _is_alive(parent):
        time.sleep(2 * _POLL_SECONDS)
    for child in psutil.Process().children(recursive=True):
        with contextlib.suppress(psutil.Error):
            child.kill()
    os._exit(1)
