"""What shows that a store's runs are of the model as it is now."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from relcore._base.fingerprint import fingerprint
from relcore._evaluation.dispatcher import Dispatcher
from relcore._evaluation.journal.recheck import Witnesses
from relcore._evaluation.workers.pool import Workers
from relcore._models.outcome import Status
from relcore._problems.problem import Problem, parts_of
from relcore._reporting.answer import strict

_RADII = np.array([[1.0], [4.0], [-4.0], [-6.0]])  # Of a wave, so each input varies by less.


class ModelCheck:
    """A digest of all that can be seen of the model, and its values at a few fixed points."""

    def __init__(self, problem: Problem, workers: Workers) -> None:
        self._parts = parts = parts_of(problem)
        self._functions = [
            x for x in (parts.model, parts.likelihood) if x and not parts.well_behaved
        ]
        waves = np.sin(np.outer([1.0, 2.3, 2.3, 4.1], np.arange(problem.dimension) + 1))
        self._points = parts.inputs.to_physical(_RADII * waves)
        self._run = Dispatcher(parts, workers=workers if parts.remote else None).again
        self.stored: dict[str, Any] = {"code": fingerprint(parts.definition, whole=True)}
        self._now = [self._run(function, self._points) for function in self._functions]
        self.stored["values"] = [strict(outcome.table) for outcome in self._now]

    @property
    def is_needed(self) -> bool:
        """A formula and the catalogue's problems are known in full by their digest."""
        return bool(self._functions)

    def agrees(self, stored: Mapping[str, Any] | None) -> bool:
        """With what a store holds. An earlier release stored none."""
        if not stored:
            return True
        if stored["code"] != self.stored["code"]:
            return False
        for function, now, values in zip(self._functions, self._now, stored["values"], strict=True):
            table = np.array(values, float)
            if now.table.shape != table.shape or (np.isnan(table) != np.isnan(now.table)).any():
                return False
            if not np.allclose(table, now.table, rtol=1e-7, atol=0, equal_nan=True):
                rows = now.rows_with(Status.VALID)
                sizes = 1e-7 * np.abs(np.nan_to_num(table, posinf=0, neginf=0)).mean(axis=0)
                has_ties = len(np.unique(table[:, 0])) < len(table)
                earlier = Witnesses(
                    function, self._points[rows], table[rows], None, sizes, has_ties
                )
                if earlier.change(self._run):
                    return False
        return True
