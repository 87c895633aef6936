"""An append-only file of checksummed frames, which one run at a time may hold.

After the magic line, each frame is its payload's length, the CRC-32 of that length and the CRC-32
of the payload, as three little-endian 32-bit numbers, and then the payload.
"""

from __future__ import annotations

import contextlib
import io
import os
import struct
import sys
import time
import zlib
from collections.abc import Iterator
from pathlib import Path

from relcore._base.errors import InputError
from relcore._base.output import JOURNAL_MAGIC

_HEAD = struct.Struct("<III")
_SYNC_INTERVAL = 0.2  # In seconds: the least time between two syncs to the disk.
_SECTOR = 512  # In bytes: the unit in which a disk loses data at a power cut.
_PAGE = 4096  # In bytes: a file of zeros up to this size is a journal whose first write was lost.
_TORN = 16  # In bytes: more zeros than the end of a sound frame is likely to hold.

_open: set[int] = set()


def _let_go() -> None:
    """Drop a forked child's hold on open journals, whose locks would outlive the parent."""
    while _open:
        null = os.open(os.devnull, os.O_RDONLY)
        os.dup2(null, _open.pop(), inheritable=False)
        os.close(null)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_let_go)


@contextlib.contextmanager
def open_frames(path: str | os.PathLike[str]) -> Iterator[FrameFile]:
    """Open or create the file, and lock it. Nothing is written before the first `append`."""
    try:
        file = io.FileIO(
            os.open(path, os.O_RDWR | os.O_CREAT | getattr(os, "O_BINARY", 0), 0o666), "r+"
        )
    except (OSError, TypeError, ValueError) as error:
        raise InputError(
            f"Cannot open the journal {path}: {getattr(error, 'strerror', error)}."
        ) from None
    with file, _locked(file, path):
        frames = FrameFile(file, Path(path))
        try:
            yield frames
        finally:
            with contextlib.suppress(OSError):
                os.fsync(file.fileno())


def read_frames(path: str | os.PathLike[str]) -> list[bytes]:
    """Return the payloads without taking the lock. A frame still being written is left out."""
    try:
        with io.FileIO(path) as file:
            return list(FrameFile(file, Path(path)).read())
    except (OSError, TypeError) as error:
        reason = getattr(error, "strerror", error)
        raise InputError(f"Cannot read the journal {path}: {reason}.") from None


@contextlib.contextmanager
def _locked(file: io.FileIO, path: object) -> Iterator[None]:
    """Hold an exclusive lock on the file. The system releases it however the process dies."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        raise InputError(
            f"The journal {path} is in use by another run. Wait, or name another."
        ) from None
    except OSError as error:
        raise InputError(
            f"Cannot lock the journal {path}: {error.strerror}. Keep it on a local disk."
        ) from None
    _open.add(file.fileno())
    try:
        yield
    finally:
        _open.discard(file.fileno())
        if sys.platform != "win32":  # A child of compiled code may still hold the file open.
            fcntl.flock(file, fcntl.LOCK_UN)


class FrameFile:
    def __init__(self, file: io.FileIO, path: Path) -> None:
        self.path = path
        self._file = file
        self._end = self._found = 0
        self._tidy = False
        self._synced = 0.0

    def read(self) -> Iterator[bytes]:
        """Yield each payload, except a last one torn by a kill, a full disk or a power cut."""
        with open(self._file.fileno(), "rb", closefd=False) as reader:
            magic = reader.read(len(JOURNAL_MAGIC))
            if not JOURNAL_MAGIC.startswith(magic):
                if not (magic + reader.read(_PAGE)).strip(b"\0") and reader.tell() <= _PAGE:
                    return
                raise InputError(
                    f"{self.path} is not a relcore journal, and is left alone. Name another file."
                )
            self._end = len(magic) if magic == JOURNAL_MAGIC else 0
            while len(head := reader.read(_HEAD.size)) == _HEAD.size:
                length, length_check, check = _HEAD.unpack(head)
                if zlib.crc32(head[:4]) != length_check:
                    return self._check_torn(head, reader.read())
                if len(payload := reader.read(length)) < length:
                    return
                if zlib.crc32(payload) != check:
                    return self._check_torn(head + payload, reader.read())
                self._end = self._found = self._end + _HEAD.size + length
                yield payload

    def _check_torn(self, frame: bytes, rest: bytes) -> None:
        """Raise unless a power cut explains this bad frame.

        A power cut leaves zeros from some place in the frame to the end of the file.
        """
        written = len((frame + rest).rstrip(b"\0"))
        start, end = self._end + written, self._end + len(frame) + len(rest)
        lost_sector = start + -start % _SECTOR < end
        if written >= len(frame) or not (end - start >= _TORN or lost_sector or not written):
            raise InputError(
                f"The journal {self.path} is damaged after byte {self._end}, and is left alone. "
                f"Restore it, or keep the sound part in a copy of its first {self._end} bytes."
            )

    def take_back(self) -> None:
        """Remove the frames that this run added."""
        if self._end > self._found:
            self._end, self._tidy = self._found, False
            self._file.truncate(self._found)

    def append(self, payload: bytes) -> None:
        """Write one frame, which survives a kill at once.

        It survives a power cut only after a sync, which is skipped if the last was very recent.
        """
        length = struct.pack("<I", len(payload))
        frame = _HEAD.pack(len(payload), zlib.crc32(length), zlib.crc32(payload)) + payload
        data = memoryview(frame if self._end else JOURNAL_MAGIC + frame)
        try:
            if not self._tidy:
                self._file.truncate(self._file.seek(self._end))
            self._tidy, written = False, 0
            while written < len(data):
                written += self._file.write(data[written:])
            self._tidy, self._end = True, self._end + written
            if time.monotonic() - self._synced > _SYNC_INTERVAL:
                os.fsync(self._file.fileno())
                self._synced = time.monotonic()
        except OSError as error:
            raise InputError(
                f"Cannot write to the journal {self.path}: {error.strerror}. What it holds is "
                "safe. Make room, and run the same command again."
            ) from error
