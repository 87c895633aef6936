"""Rounds of a fixed size, such as a gradient's, made up to whole waves with points that teach."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from relcore import Run
from relcore.protocols import Points, Values
from relcore_auto._shared.runs import Runs


class Filled:
    """A limit state that fills each round up to whole waves with points from `spare`.

    `self.run` is the `Run` that uses it. The runs at the spare points are kept in `self.extra`.
    """

    def __init__(self, run: Run, spare: Callable[[int], Points]) -> None:
        self._run, self._spare, door = run, spare, run.limit_state
        self.run = attrs.evolve(run, limit_state=self)  # type: ignore[arg-type]
        self.extra = Runs.of(np.empty((0, run.dimension)), np.empty(0), run)
        if door.has_gradient():
            self.gradient = door.gradient  # type: ignore[method-assign,assignment]

    def __getattr__(self, name: str) -> Any:
        return getattr(self._run.limit_state, name)

    def _at(self, points: Points) -> Runs:
        lacking = self._run.whole_waves(count := len(points)) - count
        found = Runs.at(
            np.vstack([points, self._spare(lacking)]) if lacking > 0 else points, self._run
        )
        self.extra += found[count:]
        return found[:count]

    def probe(self, points: Points) -> Values:
        return self._at(points).margins

    def components(self, points: Points, *, probe: bool) -> Points:
        return self._at(points).table

    def gradient(self, point: Points, value: Values) -> Points:
        step = self._run.limit_state.difference_step
        return (self.probe(point + step * np.eye(point.size)) - value)[None] / step
