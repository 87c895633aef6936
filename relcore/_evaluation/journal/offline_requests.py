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
from relcore._models.outside.responses import OFFLINE, OutsideCall, Responses
from relcore._reporting.table import spreadsheet_text

CSV_VERSION = 1
"""The version of the CSV format. Each id begins with it, so the file needs no column for it."""


@attrs.define(eq=False)
class Request:
    """One run that has been asked for."""

    question: OutsideCall
    spreads: dict[str, float]
    """The spread of each input, in the inputs' order; zero for a constant."""

    answer: Responses | None = None

    @property
    def responses(self) -> list[str]:
        return list(json.loads(self.question[0].removeprefix(OFFLINE)))


def id_of(index: int) -> str:
    """Return the id of the request with this index, which no spreadsheet takes for a number."""
    return f"v{CSV_VERSION}-{index + 1:04d}"


class RunsNeeded(RelcoreError):
    """Raised when an offline model must make runs before the calculation can go on.

    Make the runs, give their responses to `tell`, and repeat the call that raised this, with the
    same journal. Only relcore creates this error.

    Args:
        ids: The names of the runs that are needed now.
        requests: Every run that the journal has asked for, by name.

    Attributes:
        ids: The name of each run.
        inputs: For each input by name, an array with its value in each run, in the order of `ids`.
        responses: The names of the responses that each run must give.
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
        """Return the runs as CSV: a row for each, with its id, its inputs and empty responses.

        Args:
            path: A file to write the text to as well.

        Returns:
            The text.

        Raises:
            InputError: If the file cannot be written. Also if it holds responses that the journal
                lacks, or is another kind of file; it is then left alone.
        """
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
        """Return whether the file lists runs, and the journal has every run that it answers."""
        every = list(dict.fromkeys(x for one in self._requests.values() for x in one.responses))
        try:
            found = read_sheet(path).columns([ID], every).cells
        except InputError:
            return False
        told = {name for name, request in self._requests.items() if request.answer}
        return len(found) > 1 and all(
            name in told or not any(cells) for name, *cells in zip(*found.values(), strict=True)
        )
