"""A run is a chain of states, each of which takes one step along a route and names the next."""

from __future__ import annotations

import enum
from typing import Protocol

import attrs

from relcore import Progress, Run
from relcore_auto._shared.elsewhere import Elsewhere

USUAL_TARGET = 0.05
CUT_SHORT = (
    "The budget cut short the search for further modes of failure, so the estimate may be too low."
)


def target_of(run: Run) -> float:
    return run.target_cov or USUAL_TARGET


class Name(enum.StrEnum):
    """The routes, in the order in which they are tried."""

    CHEAP = "a tested cheap model"  # `_cheap`
    MODEL = "a tested model of g"  # `_loop`
    PLANES = "tested planes for the components"  # `_planes`
    SIGNS = "sampling by sign"  # `_signs`
    SUBSET = "subset"  # `_signs.Subset`


@attrs.frozen
class Settings:
    depth: float
    """Of the search, as a multiple of the usual."""

    batch: int
    first: int
    """The evaluations that had been made when the method began, as for an update's evidence."""

    elsewhere: Elsewhere = attrs.field(factory=Elsewhere)

    is_sequel: bool = False
    """The model has passed a test at other values of a question's parameters."""

    patience: float = 1.0
    """With a poor model, as a multiple of the usual. Cheap runs allow more."""

    def spent(self, run: Run) -> int:
        return run.limit_state.evaluations - self.first

    def near(self, n: float, run: Run) -> int:
        """The size of the whole waves nearest `n` runs."""
        return run.whole_waves(max(int(n) - (self.batch - 1) // 2, 1))

    def affords(self, room: float, run: Run) -> bool:
        """Whether there is `room` for a round that leaves enough for a test's two rounds."""
        return room >= max(self.batch / 2, 4) and run.allowance > 2 * self.batch


class Unsuited(Exception):
    """The evidence for a route has failed, and the run goes on with the next."""


class Route(Protocol):
    def step(self, run: Run) -> Step: ...


Step = tuple[Route, Progress]


def expecting(progress: Progress, more: float, run: Run) -> Progress:
    """With what the whole run will roughly cost, for the progress display."""
    total = run.limit_state.evaluations + max(more, 0)
    return attrs.evolve(progress, figures={**progress.figures, "expected_evaluations": total})
