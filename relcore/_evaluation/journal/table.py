"""A journal as a table."""

from __future__ import annotations

import csv
import io
import os
from collections.abc import Container, Mapping
from typing import Any

import attrs
import numpy as np

from relcore._base.arrays import Points, Values
from relcore._base.errors import InputError
from relcore._base.output import write_text
from relcore._base.surroundings import members_with_own_errors, own_errors
from relcore._evaluation.journal.file import read_frames
from relcore._evaluation.journal.frames import MODEL, Contents
from relcore._evaluation.journal.settings import upgraded
from relcore._models.outcome import Status
from relcore._problems.problem import Problem, parts_of
from relcore._reporting.table import spreadsheet_text

CSV_VERSION = 1


@members_with_own_errors
@attrs.frozen(eq=False, repr=False)
class StoredEvaluations:
    """The limit state's evaluations that a journal holds, the oldest first."""

    input_names: list[str]
    _columns: Mapping[str, Values]
    values: Values
    """Of g as it was then; NaN where the run crashed. For a system, only the sign has a meaning."""

    _faults: Mapping[int, str]
    _unplaced: str | None = None

    @property
    def points(self) -> Points:
        """In physical space, with one column for each of `input_names`."""
        columns = self._table()
        return np.reshape(
            [columns[x] for x in self.input_names], (len(self.input_names), len(self))
        ).T

    def __len__(self) -> int:
        return len(self.values)

    def _table(self) -> dict[str, Any]:
        if self._unplaced:
            raise InputError(self._unplaced)
        table: dict[str, Any] = dict(self._columns)
        table[unused("g", table)] = self.values
        table[unused("fault", table)] = [self._faults.get(row, "") for row in range(len(self))]
        return table

    def to_dataframe(self) -> Any:
        """The inputs, the constants, any responses and components, `g`, and a crash's `fault`."""
        try:
            import pandas
        except ImportError:
            raise InputError("A DataFrame needs pandas: pip install pandas.") from None
        return pandas.DataFrame(self._table())

    def to_csv(self, path: str | os.PathLike[str] | None = None) -> str:
        """The same table in full precision, with a last column for the format's version."""
        table, text = self._table(), io.StringIO()
        table[unused("format_version", table)] = [CSV_VERSION] * len(self)
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(map(spreadsheet_text, table))
        for row in zip(*(np.asarray(x, object).tolist() for x in table.values()), strict=True):
            writer.writerow(
                spreadsheet_text(x) if isinstance(x, str) else "" if x != x else repr(x)
                for x in row
            )
        if path is not None:
            write_text(path, text.getvalue())
        return text.getvalue()

    def __repr__(self) -> str:
        return f"<StoredEvaluations: {len(self):,} of {len(self.input_names):,} inputs>"


def unused(name: str, taken: Container[str]) -> str:
    return unused(f"{name}_", taken) if name in taken else name


@own_errors()
def load_journal(path: str | os.PathLike[str], problem: Problem | None = None) -> StoredEvaluations:
    """Read a journal, also while a run is writing it. Nothing is run or changed.

    A journal of version 1 or 2 has its points in standard space, and needs its `problem`.
    """
    contents, unplaced = Contents(read_frames(path), path), None
    if contents.is_old and problem is not None:
        refusal = InputError(f"The journal {path} belongs to a problem with other inputs.")
        contents = Contents(upgraded(contents, parts_of(problem), refusal), path)
    elif contents.is_old:
        unplaced = (
            f"The journal {path} is from an earlier release, and has its points in standard space. "
            "Give its problem too, or run that once with it."
        )
    keys = [key for key in contents.rows if key[1] == MODEL]
    models = [x for x in contents.settings if x["role"] == "model"]
    names = list(dict.fromkeys(name for setting in models for name in setting["inputs"]))
    frames = np.concatenate([np.empty(0), *(contents.rows[key].frames for key in keys)])
    places = np.argsort(np.argsort(frames, kind="stable"))
    columns = {name: np.full(len(frames), np.nan) for name in names}
    values, faults, start = np.full(len(frames), np.nan), dict[int, str](), 0
    for key in keys:
        setting, outcome = contents.settings[key[0]], contents.rows[key].outcome()
        rows, start = places[start : start + len(outcome.values)], start + len(outcome.values)
        values[rows] = np.where(outcome.statuses == Status.VALID, outcome.values[:, 0], np.nan)
        faults |= {
            int(rows[row]): text.partition("\n")[0] for row, text in outcome.messages.items()
        }
        if unplaced:
            values[rows] = np.nan if setting["system"] else values[rows]
            continue
        own = dict(zip(setting["inputs"], contents.rows[key].points.T, strict=True))
        own |= setting["constants"] | setting["parameters"]
        found = _responses(contents, own, len(rows))
        if layout := contents.layouts.get(key[0]):
            labels = [x if isinstance(x, str) else f"g[{x}]" for x in layout.names]
            found |= dict(zip(labels, outcome.values[:, 1:].T, strict=False))
        for name, column in [*own.items(), *((unused(k, own), x) for k, x in found.items())]:
            columns.setdefault(name, np.full(len(frames), np.nan))[rows] = column
    return StoredEvaluations(names, columns, values, faults, unplaced)


def _responses(contents: Contents, inputs: Mapping[str, Any], count: int) -> dict[str, Values]:
    """Those of outside models whose inputs are the row's own, by name or in order."""
    known: dict[tuple[str, ...], dict[tuple[float, ...], Mapping[str, Any]]] = {}
    for _, (_, seen), responses in contents.responses:
        names = tuple(name for name, _ in seen)
        is_named = all(name in inputs for name in names)
        key = tuple(x for _, x in seen) if is_named else tuple(sorted(x for _, x in seen))
        known.setdefault(names if is_named else (), {})[key] = responses
    found: dict[str, Values] = {}
    for names, answers in known.items():
        table = np.column_stack([np.broadcast_to(inputs[x], count) for x in names or inputs])
        for row, point in enumerate((table if names else np.sort(table, axis=1)).tolist()):
            for name, response in answers.get(tuple(point), {}).items():
                for i, x in enumerate(np.ravel(response)):
                    label = f"{name}[{i}]" if np.ndim(response) else name
                    found.setdefault(label, np.full(count, np.nan))[row] = x
    return found
