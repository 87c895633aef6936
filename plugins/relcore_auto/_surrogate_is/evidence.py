"""What the surrogate learns from: a journal's points, and a system's components one by one."""

from __future__ import annotations

from typing import Any

import numpy as np

from relcore import Run
from relcore.protocols import Points, Values
from relcore.sampling import System
from relcore_auto._shared.archive import Archive
from relcore_auto._surrogate_is.process import GaussianProcess

_MOST_COMPONENTS = 16  # Each has a process, and takes its time.
_MOST_STORED, _APART = 300, 0.05


class Recorder:
    """The limit state of a system, which keeps the components at each point."""

    def __init__(self, door: Any, tables: dict[bytes, Values]) -> None:
        self._door, self._tables = door, tables

    def __getattr__(self, name: str) -> Any:
        return getattr(self._door, name)

    def __call__(self, points: Points) -> Values:
        return self.noted(points, self._door.components(points))

    def probe(self, points: Points, *, stand_in: bool = False) -> Values:
        return self.noted(points, self._door.components(points, probe=True))

    def noted(self, points: Points, table: Points) -> Values:
        self._tables.update(zip(map(np.ndarray.tobytes, points), table, strict=True))
        margins: Values = self._door.margin(table)
        return margins


def stored(run: Run) -> Archive:
    """The journal's points. Of many, those near the boundary and those far from all others."""
    points, values = run.stored_evaluations()
    if isinstance(run.limit_state, Recorder) and len(points):
        values = run.limit_state.noted(points, values)
    rows: list[int] = []
    nearness = 1 + 2 / (1 + 4 * np.argsort(np.argsort(np.abs(values))) / max(len(values), 1))
    distances = np.full(len(points), 1e3)
    # Points of a finite difference count as one.
    while len(rows) < _MOST_STORED and distances.max(initial=0) > _APART:
        rows.append(int(np.where(distances > _APART, distances * nearness, 0).argmax()))
        distances = np.minimum(distances, np.linalg.norm(points - points[rows[-1]], axis=1))
    return Archive.empty(run).plus(points[rows], values[rows])


class Processes:
    """One for each component, so that none has to learn the corners between them."""

    def __init__(self, system: System, points: Points, table: Points, earlier: object) -> None:
        self._system = system
        self.each: list[GaussianProcess] = [
            GaussianProcess(
                Archive(points, values), earlier.each[i] if isinstance(earlier, Processes) else None
            )
            for i, values in enumerate(table.T)
        ]

    def predict(self, points: Points) -> tuple[Values, Values]:
        """The system's verdict is as sure as that of the component that decides it."""
        means, deviations = np.array([x.predict(points) for x in self.each]).transpose(1, 2, 0)
        mean, score = self._system.margin(means), self._system.margin(means / deviations)
        return mean, np.abs(mean).clip(min=1e-12) / np.abs(score).clip(min=1e-12)


def fitted(archive: Archive, tables: dict[bytes, Values], run: Run, earlier: Any) -> Any:
    system = run.limit_state.system
    if system is None or system.size > _MOST_COMPONENTS:
        return GaussianProcess(archive, earlier)
    rows = [np.broadcast_to(tables[point.tobytes()], system.size) for point in archive.points]
    return Processes(system, archive.points, np.array(rows), earlier)
