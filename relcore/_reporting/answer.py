"""What a curve, a quantile and a design share: their cost, their status, a page and a file."""

from __future__ import annotations

import json
import math
import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from relcore._base.output import write_text
from relcore._base.surroundings import members_with_own_errors
from relcore._base.text import legible, printable
from relcore._reporting.cheap import CheapUse, cheap_facts, equivalent, stored_cheap
from relcore._reporting.table import Table, facts
from relcore._version import __version__

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT_VERSION = 1


def evaluations_text(count: int, reused: int) -> str:
    return f"{count:,}" + f", of which {reused:,} from the journal" * bool(reused)


def save_json(path: str | os.PathLike[str], stored: dict[str, Any], reused: int) -> None:
    stored |= {"reused_evaluations": reused} if reused else {}
    write_text(path, json.dumps(stored, allow_nan=False))


@attrs.frozen(eq=False)
class Wording:
    kind: str
    verdict: str
    table: Table
    more: Sequence[Table] = ()


@members_with_own_errors
@attrs.frozen(eq=False, repr=False, kw_only=True)
class Answer:
    """The base of `Curve`, `Quantile` and `Design`. `Curve` describes the fields."""

    evaluations: int
    cheap_models: list[CheapUse]
    rounds: int | None
    reused_evaluations: int
    status: str
    warnings: list[str]
    method: dict[str, Any]
    seed: int

    @property
    def cheap_evaluations(self) -> list[int]:
        """The number of runs of each cheap model."""
        return [x.evaluations for x in self.cheap_models]

    @property
    def equivalent_evaluations(self) -> float:
        """The runs of all models, each at its cost in runs of the limit state."""
        return equivalent(self.evaluations, self.cheap_models)

    def plot(self) -> Figure:
        raise NotImplementedError

    def _wording(self) -> Wording:
        raise NotImplementedError

    def _stored(self) -> dict[str, Any]:
        raise NotImplementedError

    def _facts(self) -> dict[str, str]:
        return {
            "Method": self.method["name"],
            "Evaluations": evaluations_text(self.evaluations, self.reused_evaluations),
            **cheap_facts(self.evaluations, self.cheap_models),
            **({"Rounds": f"{self.rounds:,}"} if self.rounds else {}),
            "Status": self.status,
            "Seed": str(self.seed),
        }

    def to_dict(self) -> dict[str, Any]:
        """Return the answer as a dictionary that is strict JSON.

        A number that is not finite is the text "inf", "-inf" or "nan".
        """
        head = {"kind": self._wording().kind.lower(), "format_version": FORMAT_VERSION}
        shared = {name: getattr(self, name) for name in attrs.fields_dict(Answer)}
        del shared["reused_evaluations"], shared["cheap_models"]
        shared |= stored_cheap(self.evaluations, self.cheap_models)
        stored: dict[str, Any] = strict(head | shared | self._stored())
        return stored | {"relcore_version": __version__}

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the answer as JSON, which `relcore.load_result` reads.

        Args:
            path: The file to write.
        """
        save_json(path, self.to_dict(), self.reused_evaluations)

    def to_html(self) -> str:
        """Return one self-contained page with the answer, the warnings and the plot."""
        from relcore._reporting.page import Part, Picture, page

        wording = self._wording()
        verdict = f"{wording.verdict} Its status is {self.status}, with "
        verdict += "these warnings:" if self.warnings else "no warnings."
        settings = self._facts() | {"Method": json.dumps(self.method, ensure_ascii=False)}
        sections: dict[str, list[Part]] = {
            "Answer": [Picture(self.plot(), wording.verdict), wording.table, *wording.more],
            "The run": [facts(settings)],
        }
        return page(wording.kind, verdict, self.warnings, sections)

    def __str__(self) -> str:
        wording = self._wording()
        lines = [wording.verdict]
        for table in (wording.table, *wording.more):
            rows = [list(map(printable, row)) for row in (table.headings, *table.rows)]
            widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
            lines += ["  ".join(map(str.rjust, row, widths)) for row in rows]
        lines += [f"{label:<12} {text}" for label, text in self._facts().items()]
        lines += [f"Warning: {warning}" for warning in self.warnings]
        return legible("\n".join(map(printable, lines)))


def strict(value: Any) -> Any:
    """With lists for arrays, and text for numbers that JSON lacks."""
    if isinstance(value, np.ndarray):
        return value.tolist() if np.isfinite(value).all() else strict(value.tolist())
    if isinstance(value, list | tuple):
        return [strict(item) for item in value]
    if isinstance(value, dict):
        return {key: strict(item) for key, item in value.items()}
    return repr(float(value)) if isinstance(value, float) and not math.isfinite(value) else value
