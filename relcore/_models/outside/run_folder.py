"""The folder in which a solver makes one run."""

from __future__ import annotations

import contextlib
import errno
import os
import shutil
import tempfile
import uuid
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Self

from relcore._base.errors import ModelError, SetupError
from relcore._models.outside import processes
from relcore._models.outside.output import decode

STDOUT, STDERR = "relcore-stdout.log", "relcore-stderr.log"

_LOG_LINES = 15
_LEAST_ROOM = 2**16
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT)


class RunFolder:
    """As a context, it is removed afterwards, unless the run failed."""

    def __init__(self, parent: Path | None, inputs: Mapping[str, float]) -> None:
        self._inputs = inputs
        self._ran = False
        self._old: dict[str, tuple[int, bytes]] = {}
        with _starting():
            parent = (parent or Path(tempfile.gettempdir())).absolute()
            parent.mkdir(parents=True, exist_ok=True)
            self._path = parent / f"relcore-run-{uuid.uuid4().hex[-12:]}"
            processes.guard_folder(self._path)
            self._path.mkdir(0o700)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        failed = isinstance(error, ModelError) and self._ran
        # A full disk may also cut a number short, and leave the exit status at zero.
        is_full = self._ran and self._is_full(failed=failed)
        if is_full or not failed:
            shutil.rmtree(self._path, ignore_errors=True)
        processes.release_folder(self._path)
        if is_full and (failed or error is None):
            raise SetupError(
                f"The disk of {self._path.parent} is full, so the solver cannot write. Make room, "
                "and run the same command again."
            )
        if failed and error is not None:
            raise type(error)(
                f"{error} Failed runs are kept in {self._path.parent}.\nThis one is {self._path}, "
                f"with the inputs {self._inputs}.{self._log_tail()}"
            ) from None

    def prepare(
        self, written: Mapping[str, bytes], copied: Iterable[Path], outputs: Iterable[str]
    ) -> None:
        """Note the `outputs` that are there beforehand, whose old text is not the solver's."""
        with _starting():
            for name, content in written.items():
                (self._path / name).write_bytes(content)
            for path in copied:
                shutil.copy(path, self._path)
            for name in outputs:
                if (file := self._path / name).is_file():
                    # A clock may not tick before the solver writes.
                    os.utime(file, (file.stat().st_atime, file.stat().st_mtime - 10))
                    self._old[name] = file.stat().st_mtime_ns, file.read_bytes()

    def run(self, command: Sequence[str], timeout: float | None) -> int | None:
        """The exit status, or None if the time ran out."""
        with (
            _starting(),
            (self._path / STDOUT).open("wb") as stdout,
            (self._path / STDERR).open("wb") as stderr,
        ):
            status = processes.run(command, self._path, stdout, stderr, timeout)
        self._ran = True
        return status

    def read(self, name: str) -> str | None:
        """What the solver wrote to that file, or None if it did not."""
        if not (file := self._path / name).is_file():
            return None
        content, (modified, old) = file.read_bytes(), self._old.get(name, (None, b""))
        if content == old and file.stat().st_mtime_ns == modified:
            return None
        appended = len(content) > len(old) and old.endswith(b"\n")
        return decode(content.removeprefix(old) if appended else content)

    def _is_full(self, *, failed: bool) -> bool:
        """By trying, since a quota does not show in the free space, and some disks report none."""
        if failed and os.strerror(errno.ENOSPC) in self._log_tail():
            return True
        try:
            if failed or shutil.disk_usage(self._path).free < _LEAST_ROOM:
                with tempfile.TemporaryFile(dir=self._path) as file:
                    file.write(bytes(_LEAST_ROOM))
        except OSError as error:
            return error.errno in _NO_ROOM
        return False

    def _log_tail(self) -> str:
        lines = []
        for name in (STDOUT, STDERR):
            with contextlib.suppress(OSError), (self._path / name).open("rb") as log:
                log.seek(max(log.seek(0, os.SEEK_END) - 4000, 0))
                lines += list(filter(str.strip, decode(log.read()).splitlines()))[-_LOG_LINES:]
        return "".join([" Its log ends:", *(f"\n  {line}" for line in lines)]) if lines else ""


@contextlib.contextmanager
def _starting() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise SetupError(f"Cannot start a run of the solver: {error}.") from error
