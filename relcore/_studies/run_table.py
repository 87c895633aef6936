"""A cell's runs, kept compactly."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from relcore._studies.runner import Record

_WHOLE = ("repeat", "seed", "evaluations", "gradient_evaluations", "steps", "rounds")
_NUMBERS = (
    *_WHOLE[:2],
    "probability",
    "cov",
    "low",
    "high",
    *_WHOLE[2:5],
    "seconds",
    "rounds",
    "equivalent_evaluations",
)


class RunTable:
    def __init__(self, most: int) -> None:
        self._numbers = np.empty((most, len(_NUMBERS)))
        self._verdicts: list[tuple[str, str, bool]] = []
        self._known: dict[tuple[str, str, bool], tuple[str, str, bool]] = {}

    def add(self, record: Record) -> None:
        self._numbers[len(self._verdicts)] = np.array([getattr(record, k) for k in _NUMBERS], float)
        verdict = (
            record.status,
            record.message,
            record.status != "error" and not record.is_unanswered,
        )
        self._verdicts.append(self._known.setdefault(verdict, verdict))

    def __iter__(self) -> Iterator[dict[str, Any]]:
        for row, (status, message, answered) in zip(self._numbers, self._verdicts, strict=False):
            numbers = dict(zip(_NUMBERS, row.tolist(), strict=True))
            numbers |= {key: int(numbers[key]) for key in _WHOLE if not math.isnan(numbers[key])}
            yield numbers | {"status": status, "answered": answered, "message": message}
