"""The runs that an offline model is asked for."""

from __future__ import annotations

import csv
import io
import json
import os
from collections.abc import Mapping, Sequence

import attrs
import numpy as np

from relcore._base.arrays import Values
from relcore._base.errors import InputError, RelcoreError
from relcore._base.output import write_text
from relcore._base.sheets.sheet import read_sheet
from relcore._models.outside.offline import ID
from relcore._models.outside.responses import OFFLINE, Question, Responses
from relcore._reporting.table import spreadsheet_text

CSV_VERSION = 1
"""Each id begins with it, so that the file needs no further column."""


@attrs.define(eq=False)
class Request:
    """One run that has been asked for."""

    question: Question
    spreads: dict[str, float]
    """Of the inputs, in their order; zero for a constant."""

    answer: Responses | None = None

    @property
    def responses(self) -> list[str]:
        return list(json.loads(self.question[0].removeprefix(OFFLINE)))


def id_of(position: int) -> str:
    """Text that no spreadsheet takes for a number or a date."""
    return f"v{CSV_VERSION}-{position + 1:04d}"


class RunsNeeded(RelcoreError):
    """The question can go on once these runs of an offline model are made, and told.

    Attributes:
        ids: The name of each run.
        inputs: Each input's values, in that order.
        responses: The names of what each run must give.
    """

    def __init__(self, ids: Sequence[str], requests: Mapping[str, Request]) -> None:
        super().__init__(ids, requests)
        self._requests, first = requests, requests[ids[0]]
        points = [dict(requests[x].question[1]) for x in ids]
        self.ids: list[str] = list(ids)
        self.inputs: dict[str, Values] = {
            k: np.array([x[k] for x in points]) for k in first.spreads
        }
        self.responses: list[str] = first.responses

    def __str__(self) -> str:
        count = len(self.ids)
        return f"The offline model must make {count:,} {'run' if count == 1 else 'runs'}."

    def to_csv(self, path: str | os.PathLike[str] | None = None) -> str:
        """A row for each run, with empty responses. A file with untold answers is not replaced."""
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(map(spreadsheet_text, [ID, *self.inputs, *self.responses]))
        for name, *point in zip(self.ids, *(x.tolist() for x in self.inputs.values()), strict=True):
            numbers = (repr(x).removesuffix(".0") for x in point)
            writer.writerow([name, *numbers, *[""] * len(self.responses)])
        if path is not None:
            if os.path.isfile(path) and os.path.getsize(path) and not self._is_told(path):
                raise InputError(
                    f"{path} holds answers that the journal lacks, or is another kind of file, and "
                    "is left alone. Tell them first, or name another file."
                )
            write_text(path, text.getvalue())
        return text.getvalue()

    def _is_told(self, path: str | os.PathLike[str]) -> bool:
        every = list(dict.fromkeys(x for one in self._requests.values() for x in one.responses))
        try:
            found = read_sheet(path).columns([ID], every).cells
        except InputError:
            return False
        told = {name for name, request in self._requests.items() if request.answer}
        return len(found) > 1 and all(
            name in told or not any(cells) for name, *cells in zip(*found.values(), strict=True)
        )
