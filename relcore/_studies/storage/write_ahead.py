"""SQLite's write-ahead log, kept so short that the store's own file is all that a user needs.

With the log, a commit survives a killed process without waiting for the disk. But it lies in a file
of its own, which a user who copies the store leaves behind.
"""

from __future__ import annotations

import contextlib
import os
import signal
import sqlite3
import threading
import time
from collections.abc import Iterator

_INTERVAL = 0.2
_ENDING = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]


@contextlib.contextmanager
def write_ahead(connection: sqlite3.Connection) -> Iterator[WriteAhead]:
    """Use the log for now, and leave one plain file, which opens in a read-only folder too."""
    connection.execute("PRAGMA journal_mode = WAL")
    connection.execute("PRAGMA synchronous = NORMAL")
    log = WriteAhead(connection)
    try:
        yield log
    finally:
        with contextlib.suppress(sqlite3.Error):  # Another process may be reading it.
            connection.execute("PRAGMA busy_timeout = 0")
            log.empty()
            connection.execute("PRAGMA journal_mode = DELETE")
        log.restore_signals()


class WriteAhead:
    """Moves each commit into the store at once; quick ones five times a second, or at a signal."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection = connection
        self._owner = os.getpid()
        self._emptied = 0.0
        self._caught: list[int] = []

    @contextlib.contextmanager
    def committing(self) -> Iterator[None]:
        self._catch_signals()
        yield
        if time.monotonic() - self._emptied > _INTERVAL:
            self.empty()
            # A handler would have to wait for a slow model's compiled code to return.
            self.restore_signals()

    def empty(self) -> None:
        self._connection.rollback()
        self._connection.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchall()
        self._emptied = time.monotonic()

    def _catch_signals(self) -> None:
        if not self._caught and threading.current_thread() is threading.main_thread():
            self._caught = [x for x in _ENDING if signal.getsignal(x) == signal.SIG_DFL]
            for number in self._caught:
                signal.signal(number, self._end)

    def restore_signals(self) -> None:
        while self._caught:
            signal.signal(self._caught.pop(), signal.SIG_DFL)

    def _end(self, number: int, frame: object) -> None:
        if os.getpid() == self._owner:  # A forked worker has the handler too.
            with contextlib.suppress(sqlite3.Error):
                self.empty()
        signal.signal(number, signal.SIG_DFL)
        signal.raise_signal(number)
