"""Ranking methods across problems, by Dolan and Moré's (2002) performance ratios."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from relcore._base.arrays import Values
from relcore._studies.summary import Summary, description_of, is_whole

LARGEST_RATIO = 1000.0
"""A method that is further behind on a problem, or has no answer, counts as so far behind."""

_LEAST_RMSE = 0.01  # Few references are known better, and an exact answer would dwarf all others.
_NEAR = 3.0


def ratios(cells: Sequence[Summary], gradient_cost: float) -> dict[int | None, dict[str, Values]]:
    """By budget and method: on each problem with a reference, its work over the lowest."""
    works: dict[int | None, dict[str, dict[str, float]]] = defaultdict(lambda: defaultdict(dict))
    for cell in (cell for cell in cells if cell.reference > 0):
        budget = description_of(cell).get("budget")
        label = description_of(cell)["family"] if budget else cell.method
        # At an equal budget, evaluations that were left unused earn nothing.
        cost = (budget or cell.equivalent_evaluations) + gradient_cost * cell.gradient_evaluations
        counts = is_whole(cell) and 2 * cell.unconverged <= cell.runs
        work = max(cell.relative_rmse, _LEAST_RMSE) ** 2 * max(cost, 1) if counts else math.inf
        works[budget][label][cell.problem] = work
    found = {}
    for budget, methods in works.items():
        problems = dict.fromkeys(problem for row in methods.values() for problem in row)
        table = np.array([[row.get(x, math.inf) for x in problems] for row in methods.values()])
        found[budget] = dict(zip(methods, table / table.min(axis=0).clip(max=1e300), strict=True))
    return found


def ranking(cells: Sequence[Summary], gradient_cost: float) -> list[dict[str, Any]]:
    """Within each budget, by the geometric mean of the ratios."""
    rows: list[dict[str, Any]] = []
    for budget, methods in ratios(cells, gradient_cost).items():
        means = {
            k: float(np.exp(np.log(x.clip(max=LARGEST_RATIO)).mean())) for k, x in methods.items()
        }
        rows += (
            {
                "budget": budget,
                "rank": rank,
                "method": method,
                "ratio": means[method],
                "answered": float(np.isfinite(methods[method]).mean()),
                "lowest": float(np.mean(methods[method] == 1)),
                "near": float(np.mean(methods[method] <= _NEAR)),
            }
            for rank, method in enumerate(sorted(means, key=means.__getitem__), start=1)
        )
    return rows
