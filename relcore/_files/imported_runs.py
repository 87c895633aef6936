"""Runs that were made elsewhere, from a CSV file into a journal."""

from __future__ import annotations

import os
from collections.abc import Mapping

import numpy as np

from relcore._base.arrays import Array, Points
from relcore._base.errors import InputError, listing
from relcore._base.sheets.sheet import Sheet, read_sheet
from relcore._base.surroundings import own_errors, same_folder
from relcore._engine.session import to_seed
from relcore._evaluation.journal.book import Journal, open_journal
from relcore._evaluation.journal.frames import MODEL
from relcore._evaluation.journal.settings import Origin, dry_run
from relcore._evaluation.journal.table import unused
from relcore._models.outcome import Outcome
from relcore._models.outside.responses import Memory, OutsideCall, Responses, question_of
from relcore._models.traits import is_offline
from relcore._problems.parts import Parts
from relcore._problems.problem import Problem, parts_of

_CHECKS, _TRIALS = 3, 20
_TOLERANCE = 0.01  # Of a column's spread, which leaves room for rounded inputs.
_MOST_ELEMENTS = 10_000


@own_errors()
def import_runs(
    problem: Problem,
    path: str | os.PathLike[str],
    journal: str | os.PathLike[str],
    *,
    separator: str | None = None,
    decimal: str | None = None,
) -> int:
    """Add runs of the model that were made elsewhere to a journal.

    Three rows are run again, and nothing is added unless they agree with the file.

    Args:
        problem: The `Problem` whose model made the runs.
        path: A CSV file with a row for each run. It has a column for each random input, and columns
            for `g`, a system's components, or an outside model's responses.
        journal: The journal to add to. It is made if it does not exist.
        separator: The character between the CSV file's cells, if it cannot be told from the text.
        decimal: The file's decimal mark, if it cannot be told from the text.

    Returns:
        The number of runs that were new to the journal.

    Raises:
        InputError: If a column is missing, a row that was run again disagrees, or the model is
            `Offline`.
    """
    if not isinstance(problem, Problem):
        raise InputError(f"import_runs takes a relcore.Problem, not {problem!r:.80}.")
    if is_offline(problem.limit_state):
        raise InputError(
            "Imported runs are checked by running some again, which an offline model cannot."
        )
    parts, sheet = parts_of(problem), read_sheet(path, separator=separator, decimal=decimal)
    with same_folder():
        runs = _Runs(parts, sheet, str(path))
        runs.check()
        with open_journal(journal, to_seed(None)) as book:
            assert book is not None
            return runs.add_to(Journal(book, parts, Origin()))


class _Runs:
    def __init__(self, parts: Parts, sheet: Sheet, name: str) -> None:
        self._parts, self._name, inputs, traits = parts, name, parts.inputs, parts.model.traits
        self._shapes = {x: _elements(sheet, x) for x in traits.responses} if traits.outside else {}
        if not all(self._shapes.values()):
            self._shapes = {}
        seen = (
            traits.outside_inputs
            if self._shapes and traits.outside_inputs is not None
            else inputs.labels
        )
        given = [x for x in inputs.labels if x in seen]
        others = [x for x in (*inputs.labels, *inputs.constants) if x not in given]
        self._layout = None
        if self._shapes:
            self._outputs = [label for labels in self._shapes.values() for label in labels]
        elif parts.model.rule:
            # Only a run tells a system's components.
            lines, points = sheet.table(inputs.labels)
            rows = [x for x in zip(*points.values(), strict=True) if np.isfinite(x).all()]
            tried = (
                parts.model.evaluate(np.array([x]), stop_at_invalid=False) for x in rows[:_TRIALS]
            )
            self._layout = next((x.layout for x in tried if x.layout), None)
            if self._layout is None:
                raise InputError(f"{name} has no row at which the model gives its components.")
            names = (x if isinstance(x, str) else f"g[{x}]" for x in self._layout.names)
            self._outputs = [unused(x, [*given, *others]) for x in names]
        else:
            self._outputs = [unused("g", [*given, *others])]
        lines, table = sheet.table([*given, *self._outputs], others)
        found = np.column_stack([table.pop(x) for x in self._outputs])
        # A run that crashed has no output, and nothing to teach.
        done = ~np.isnan(found).any(axis=1)
        self._lines = [line for line, kept in zip(lines, done, strict=True) if kept]
        if not self._lines:
            raise InputError(f"{name} has no row with a value for {listing(self._outputs)}.")
        self._found, columns = found[done], {key: np.array(x)[done] for key, x in table.items()}
        for key, column in columns.items():
            for row in np.flatnonzero(~np.isfinite(column))[:1]:
                raise InputError(f"{name}, line {self._lines[row]}: {key!r} has no finite value.")
        self._check_constants(columns, seen)
        usual = zip(inputs.labels, inputs.scales[0], strict=True)
        self._points = np.column_stack(
            [np.broadcast_to(columns.get(k, x), len(self._lines)) for k, x in usual]
        )

    def _check_constants(self, columns: Mapping[str, Array], seen: tuple[str, ...]) -> None:
        unseen = bool(self._shapes) and self._parts.model.traits.outside_inputs is not None
        for key, value in self._parts.inputs.constants.items():
            if key in columns and not (unseen and key not in seen):
                for row in np.flatnonzero(~np.isclose(columns[key], value, rtol=1e-6, atol=0))[:1]:
                    raise InputError(
                        f"{self._name}, line {self._lines[row]}: {key!r} is {columns[key][row]:g}, "
                        f"and the problem has {value:g}. Import such rows with a problem that has "
                        "their constant."
                    )

    def _question(self, point: Array) -> OutsideCall:
        inputs, traits = self._parts.inputs, self._parts.model.traits
        named = {**inputs.by_name(point), **inputs.constants}
        if traits.outside_inputs is not None:
            return question_of(
                str(traits.outside), {x: named[x] for x in traits.outside_inputs if x in named}
            )
        order = [
            x
            for name in inputs.names or inputs.labels
            for x in (inputs.variables[name].labels if name in inputs.variables else [name])
        ]
        return question_of(str(traits.outside), {str(i): named[x] for i, x in enumerate(order)})

    def _responses(self, row: Array) -> Responses:
        values = dict(zip(self._outputs, row, strict=True))
        return {
            name: values[name] if labels == [name] else np.array([values[x] for x in labels])
            for name, labels in self._shapes.items()
        }

    def _again(self, point: Points) -> tuple[Array, str]:
        """The file's outputs as the model gives them now, and what went wrong if it gives none."""
        with (memory := Memory()).in_use():
            outcome = self._parts.model.evaluate(point, stop_at_invalid=False)
        if not outcome.valid:
            return np.empty(0), outcome.fault(0).partition("\n")[0]
        if not self._shapes:
            return outcome.table[0], ""
        return np.hstack([memory.new[0][1][name] for name in self._shapes]), ""

    def check(self) -> None:
        """The least, the middle and the largest value, which show a wrong unit, column or model."""
        order = np.argsort(self._found[:, 0])
        finite = np.where(np.isfinite(self._found), self._found, 0.0)
        spreads = np.subtract(*np.quantile(finite, [0.84, 0.16], axis=0)) / 2
        for row in np.unique(order[np.linspace(0, len(order) - 1, _CHECKS).astype(int)]):
            (again, fault), given = self._again(self._points[row : row + 1]), self._found[row]
            tolerances = _TOLERANCE * (
                spreads + 0.1 * np.abs(finite[row] - np.median(finite, axis=0))
            )
            tolerances += np.where(spreads > 0, 1e-6, 1e-3) * np.abs(finite[row])
            if not fault and again.shape != given.shape:
                fault = f"gives {len(again)} values, not {len(given)}"
            for i in () if fault else np.flatnonzero(~np.isclose(again, given, 0, tolerances))[:1]:
                fault = f"gives {self._outputs[i]} = {again[i]:.6g}, not {given[i]:.6g}"
            if fault:
                raise InputError(
                    f"{self._name}, line {self._lines[row]}: run again, the model {fault}. These "
                    "runs are of another model, in other units, or have too few digits. Nothing "
                    "was imported."
                )

    def add_to(self, journal: Journal) -> int:
        model, book = self._parts.model, journal.book
        stored = book.contents.rows.get((journal.setting, MODEL))
        known = {point.tobytes() for point in stored.points} if stored else set()
        new = {x.tobytes(): row for row, x in enumerate(self._points) if x.tobytes() not in known}
        rows = np.array(sorted(new.values()), dtype=int)
        if not len(rows):
            return 0
        points, found = self._points[rows], self._found[rows]
        outcome = Outcome(found[:, 0].copy(), np.zeros(len(rows), np.uint8))
        if self._shapes:
            pairs = [
                (self._question(x), self._responses(y)) for x, y in zip(points, found, strict=True)
            ]
            book.remember([pair for pair in pairs if pair[0] not in book.responses])
            outcome, memory = Outcome.empty(len(rows), ()), Memory(book.responses)
            for row in range(len(rows)):
                if (one := dry_run(model, points[row : row + 1], memory)) and one.valid:
                    outcome.put(np.array([row]), one)
        elif model.rule and self._layout:
            outcome.components, outcome.layout = found, self._layout
            outcome.values = model.rule.system(self._layout).margin(found)
        valid = np.flatnonzero(outcome.statuses == 0)
        if len(valid):
            journal.record(model, points[valid], outcome.at(valid), vouches=False)
        return len(rows)


def _elements(sheet: Sheet, name: str) -> list[str]:
    """A response's columns: its name, or those of its elements."""
    labels: list[str] = []
    while len(labels) < _MOST_ELEMENTS and sheet.has(label := f"{name}[{len(labels)}]"):
        labels.append(label)
    return labels or [name] * sheet.has(name)
