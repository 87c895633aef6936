"""What a `SamplePlot` shows: the samples of one run, and g on a grid, in standard space."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from relcore._base.arrays import Points, Values
from relcore._base.surroundings import one_thread
from relcore._contract.reports import Estimate, Progress
from relcore._contract.run import Run
from relcore._engine.estimate import estimate
from relcore._problems.problem import Problem
from relcore._studies.cells import run_seed
from relcore._studies.papers.paper import SamplePlot
from relcore._studies.papers.reproduction import one_contender, one_subject
from relcore.protocols import AdaptiveScheme

MOST_CANDIDATES = 50
"""The shortest or the longest run is chosen among at most this many."""

_NODES = 161
_LEAST_REACH = 6.0


@attrs.frozen(eq=False)
class Snapshot:
    axis: Values
    """The grid's nodes along either input."""

    values: Points
    """g on the grid, one row for each node of the second input."""

    samples: dict[int, Points]
    """By the number of the step that drew them."""

    steps: int
    """Of the whole run."""


def snapshot(panel: SamplePlot, repeats: int, seed: int) -> Snapshot:
    problem = one_subject(panel.problem).problem
    samples, steps = dict[int, Points](), 0
    if panel.method is not None:
        count = 1 if panel.run == "first" else min(repeats, MOST_CANDIDATES)
        runs = [_samples(problem, panel, run_seed(str(seed), i)) for i in range(count)]
        samples = (max if panel.run == "longest" else min)(runs, key=len)
        steps = len(samples)
        if panel.steps == "last":
            samples = dict(list(samples.items())[-1:])
    reach = max([_LEAST_REACH, *(np.quantile(np.abs(x), 0.98) for x in samples.values())])
    axis = np.linspace(-reach, reach, _NODES)
    grid = _Grid(np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2))
    estimate(problem, grid, rng=0, progress=False)
    return Snapshot(axis, grid.values.reshape(_NODES, _NODES), samples, steps)


def _samples(problem: Problem, panel: SamplePlot, seed: int) -> dict[int, Points]:
    rival = one_contender(panel.method)
    watched = _Recorded(rival.scheme, panel.points)
    with one_thread():
        estimate(problem, watched, rng=seed, progress=False, **rival.limits)
    return {step: np.concatenate(batches) for step, batches in watched.batches.items()}


class _Recorded:
    """A scheme whose samples are kept. A search's probes are no samples."""

    def __init__(self, scheme: AdaptiveScheme[Any], points: Callable[[Any], Any] | None) -> None:
        self._points = points
        self.batches: dict[int, list[Points]] = {}
        self._scheme = scheme
        self._step = 0

    def __getattr__(self, name: str) -> Any:
        return getattr(self._scheme, name)

    def start(self, run: Run) -> Any:
        return self._scheme.start(self._watching(run))

    def step(self, state: Any, run: Run) -> tuple[Any, Progress]:
        self._step += 1
        state, progress = self._scheme.step(state, self._watching(run))
        if self._points and (shown := self._points(state)) is not None and len(shown):
            self.batches[self._step] = [np.array(shown, float)]
        return state, progress

    def _watching(self, run: Run) -> Run:
        if self._points:
            return run
        door: Any = _Door(run.limit_state, self.batches, self._step)
        return attrs.evolve(run, limit_state=door)


@attrs.frozen
class _Door:
    _limit_state: Any
    _batches: dict[int, list[Points]]
    _step: int

    def __getattr__(self, name: str) -> Any:
        return getattr(self._limit_state, name)

    def __call__(self, points: Points) -> Any:
        values = self._limit_state(points)
        if len(values):
            self._batches.setdefault(self._step, []).append(np.array(points))
        return values


class _Grid:
    """A scheme that only evaluates g at given points, since a run is the one way to the model."""

    def __init__(self, points: Points) -> None:
        self.values: Values = np.full(len(points), np.nan)
        self._points = points

    def start(self, run: Run) -> None:
        self.values = run.limit_state.probe(self._points)

    def step(self, state: None, run: Run) -> tuple[None, Progress]:
        return None, Progress(Estimate(1.0, 0.0), done=True)
