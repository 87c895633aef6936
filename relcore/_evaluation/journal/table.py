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
    """The limit state's evaluations that a journal holds, the oldest first.

    `load_journal` returns it, and `len` gives the number of evaluations.

    Attributes:
        input_names: The names of the random inputs, in the order of the columns of `points`.
        values: The value that g had at each point, or NaN where it crashed. For a system, only the
            sign has a meaning.
    """

    input_names: list[str]
    _columns: Mapping[str, Values]
    values: Values
    _faults: Mapping[int, str]
    _unplaced: str | None = None

    @property
    def points(self) -> Points:
        """The points in physical space: a row each, with a column for each of `input_names`.

        Raises:
            InputError: If the journal is of version 1 or 2, and was loaded without its problem.
        """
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
        """Return the evaluations as a pandas table.

        Returns:
            A `DataFrame` with a row for each evaluation. Its columns are the inputs, the constants,
            any responses and components, `g`, and the `fault` of a crash.

        Raises:
            InputError: If pandas is not installed, or `points` is not available.
        """
        try:
            import pandas
        except ImportError:
            raise InputError("A DataFrame needs pandas: pip install pandas.") from None
        return pandas.DataFrame(self._table())

    def to_csv(self, path: str | os.PathLike[str] | None = None) -> str:
        """Return the table of `to_dataframe` as CSV, in full precision. This needs no pandas.

        Args:
            path: A file to write the text to as well.

        Returns:
            The text, with a last column `format_version`.

        Raises:
            InputError: If the file cannot be written, or `points` is not available.
        """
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
    """Return the name, with underscores appended until it is not among those taken."""
    return unused(f"{name}_", taken) if name in taken else name


@own_errors()
def load_journal(path: str | os.PathLike[str], problem: Problem | None = None) -> StoredEvaluations:
    """Read the evaluations in a journal, also while a run is writing it.

    No model is run, and the file is not changed.

    Args:
        path: The journal's file.
        problem: The problem that wrote it. Only a journal of version 1 or 2 needs this, since its
            points are in standard space.

    Returns:
        The limit state's evaluations, with `input_names`, `points`, `values`, `to_dataframe()` and
        `to_csv(path)`.

    Raises:
        InputError: If the file cannot be read, is no journal, is damaged or is from a later
            release; or if an old journal does not belong to `problem`.

    Examples:
        >>> import relcore as rc
        >>> problem = rc.Problem(lambda R: R - 7, {"R": rc.normal(mean=10, std=1)})
        >>> result = rc.estimate(problem, "form", rng=1, journal="form.journal")
        >>> stored = rc.load_journal("form.journal")
        >>> stored.input_names, len(stored) == result.evaluations
        (['R'], True)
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
    """Return a column for each response of the outside models that saw these rows' inputs.

    A response is matched to a row by its inputs' names, or by their sorted values if the names
    differ.
    """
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
