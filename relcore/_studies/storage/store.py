"""A study's runs in SQLite, each committed as it finishes."""

from __future__ import annotations

import contextlib
import functools
import json
import os
import shutil
import sqlite3
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from relcore._base.arrays import Indices
from relcore._base.errors import InputError
from relcore._plugins.versions import package_versions
from relcore._studies.runner import Record
from relcore._studies.storage.write_ahead import WriteAhead, write_ahead

FORMAT_VERSION = 3
_APPLICATION_ID = int.from_bytes(b"rcst")

_SCHEMA = f"""
BEGIN IMMEDIATE;
CREATE TABLE IF NOT EXISTS study (id INTEGER PRIMARY KEY CHECK (id = 1), layout TEXT NOT NULL);
CREATE TABLE IF NOT EXISTS environments (id INTEGER PRIMARY KEY, versions TEXT UNIQUE NOT NULL);
CREATE TABLE IF NOT EXISTS cells (
    id INTEGER PRIMARY KEY, key TEXT UNIQUE NOT NULL, description TEXT NOT NULL
);
CREATE TABLE IF NOT EXISTS runs (
    cell INTEGER NOT NULL REFERENCES cells, environment INTEGER NOT NULL REFERENCES environments,
    repeat INTEGER NOT NULL, seed INTEGER NOT NULL, seconds REAL NOT NULL,
    status TEXT NOT NULL, message TEXT NOT NULL,
    probability REAL, cov REAL, low REAL, high REAL, far_low REAL, far_high REAL,
    evaluations INTEGER, gradient_evaluations INTEGER, steps INTEGER, figures TEXT NOT NULL,
    rounds INTEGER, equivalent_evaluations REAL,
    PRIMARY KEY (cell, repeat)
) WITHOUT ROWID;
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {FORMAT_VERSION};
COMMIT;
"""
_ADDED = (("rounds", "INTEGER", "NULL"), ("equivalent_evaluations", "REAL", "evaluations"))
"""The column that each version from 2 on has added, with its type and its value for older runs."""

_COLUMNS = ", ".join(Record._fields)
_INSERT = (
    f"INSERT OR REPLACE INTO runs (cell, environment, {_COLUMNS}) "
    f"VALUES (?, ?{', ?' * len(Record._fields)})"
)


@contextlib.contextmanager
def open_store(path: str | os.PathLike[str] | None, *, create: bool = True) -> Iterator[Store]:
    """Open the store at `path`, or a temporary one. Any other file is refused and left alone."""
    if not create and not Path(path or "").is_file():
        raise InputError(f"There is no stored study at {path}.")
    try:
        with contextlib.ExitStack() as stack:
            target = "" if path is None else Path(path).absolute()
            if not create and not _can_be_opened(Path(target)):
                target = _copy(
                    Path(target), Path(stack.enter_context(tempfile.TemporaryDirectory()))
                )
            connection = stack.enter_context(
                contextlib.closing(sqlite3.connect(target, timeout=60))
            )
            _prepare(connection, path, create=create)
            log = stack.enter_context(write_ahead(connection)) if create and path else None
            yield Store(connection, log)
    except sqlite3.Error as error:
        raise InputError(
            f"Cannot use {path or 'a temporary file'} as a study's store: {error}. The runs "
            "already in it are kept."
        ) from error


def _can_be_opened(path: Path) -> bool:
    """Even to read a file with a write-ahead log, SQLite writes beside it."""
    try:
        with contextlib.closing(sqlite3.connect(path, timeout=60)) as connection:
            connection.execute("PRAGMA schema_version")
    except sqlite3.OperationalError:
        return False
    return True


def _copy(path: Path, folder: Path) -> Path:
    try:
        for file in (
            path,
            *(x for end in ("-wal", "-journal") if (x := Path(f"{path}{end}")).exists()),
        ):
            shutil.copyfile(file, folder / file.name)
    except OSError as error:
        raise InputError(f"Cannot read {path} ({error.strerror}).") from None
    return folder / path.name


def _prepare(connection: sqlite3.Connection, path: object, *, create: bool) -> None:
    (application,), (version,), (tables,) = (
        connection.execute(query).fetchone()
        for query in (
            "PRAGMA application_id",
            "PRAGMA user_version",
            "SELECT count(*) FROM sqlite_master",
        )
    )
    if (tables or not create) and application != _APPLICATION_ID:
        raise InputError(f"{path} is not a study's store. Name another file.")
    if version > FORMAT_VERSION:
        raise InputError(f"{path} has format version {version}, from a later release. Upgrade.")
    if not tables:
        connection.executescript(_SCHEMA)
    elif (lacking := _ADDED[version - 1 :]) and create:
        changes = "".join(
            f"ALTER TABLE runs ADD COLUMN {name} {kind}; UPDATE runs SET {name} = {value};"
            for name, kind, value in lacking
        )
        connection.executescript(
            f"BEGIN IMMEDIATE; {changes} PRAGMA user_version = {FORMAT_VERSION}; COMMIT;"
        )
    elif lacking:  # A reader leaves the file as it is.
        columns = ", ".join(f"{value} AS {name}" for name, _, value in lacking)
        connection.execute(f"CREATE TEMP VIEW runs AS SELECT *, {columns} FROM main.runs")


class Store:
    """Runs are only ever added, but one that the model or its set-up ended is made again."""

    def __init__(self, connection: sqlite3.Connection, log: WriteAhead | None) -> None:
        self._connection = connection
        self._log = log

    @contextlib.contextmanager
    def _transaction(self) -> Iterator[None]:
        with self._log.committing() if self._log else contextlib.nullcontext(), self._connection:
            yield

    @property
    def layout(self) -> dict[str, Any] | None:
        """The last study that was run here: its name, seed, repeats and cells."""
        row = self._connection.execute("SELECT layout FROM study").fetchone()
        return None if row is None else dict(json.loads(row[0]))

    @layout.setter
    def layout(self, layout: dict[str, Any]) -> None:
        with self._transaction():
            self._connection.execute("REPLACE INTO study VALUES (1, ?)", [json.dumps(layout)])

    def description(self, key: str) -> dict[str, Any] | None:
        row = self._connection.execute(
            "SELECT description FROM cells WHERE key = ?", [key]
        ).fetchone()
        return None if row is None else dict(json.loads(row[0]))

    def cell_id(self, key: str, description: dict[str, Any]) -> int:
        with self._transaction():
            self._connection.execute(
                "INSERT INTO cells (key, description) VALUES (?, ?) "
                "ON CONFLICT (key) DO UPDATE SET description = excluded.description",
                [key, json.dumps(description)],
            )
        return int(self._value("SELECT id FROM cells WHERE key = ?", key))

    def missing(self, cell: int, repeats: int) -> Indices:
        """The repeats of this cell that are still to be run."""
        wanted = np.ones(repeats, dtype=bool)
        query = (
            "SELECT repeat FROM runs WHERE cell = ? AND repeat < ? AND NOT (status = 'error' AND "
            "(message LIKE 'ModelError:%' OR message LIKE 'InputError:%'))"
        )
        for (repeat,) in self._connection.execute(query, [cell, repeats]):
            wanted[repeat] = False
        return np.flatnonzero(wanted)

    def add(self, cell: int, records: Sequence[Record]) -> None:
        rows = [(cell, self._environment, *record) for record in records]
        with self._transaction():
            self._connection.executemany(_INSERT, rows)

    def records(self, cell: int, repeats: int) -> Iterator[Record]:
        query = f"SELECT {_COLUMNS} FROM runs WHERE cell = ? AND repeat < ? ORDER BY repeat"
        return map(Record._make, self._connection.execute(query, [cell, repeats]))

    def versions(self, cell: int, repeats: int) -> list[dict[str, str]]:
        """Each set of package versions under which these runs were made."""
        query = (
            "SELECT versions FROM environments WHERE id IN "
            "(SELECT DISTINCT environment FROM runs WHERE cell = ? AND repeat < ?) ORDER BY id"
        )
        return [json.loads(text) for (text,) in self._connection.execute(query, [cell, repeats])]

    @functools.cached_property
    def _environment(self) -> int:
        versions = json.dumps(package_versions())
        with self._transaction():
            self._connection.execute(
                "INSERT OR IGNORE INTO environments (versions) VALUES (?)", [versions]
            )
        return int(self._value("SELECT id FROM environments WHERE versions = ?", versions))

    def _value(self, query: str, parameter: str) -> Any:
        return self._connection.execute(query, [parameter]).fetchone()[0]
