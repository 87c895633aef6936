"""The protocol and the settings of routes.

A *route* is one way of estimating the probability, such as testing a surrogate or sampling by sign.
A run of the method is a chain of states. Each takes one step and returns the next state, which
belongs to a later route if this one gives up.

A *round* is a set of points that are evaluated together, and a *wave* is as many of them as can be
evaluated at once.
"""

from __future__ import annotations

import enum
from typing import Protocol

import attrs

from relcore import Progress, Run
from relcore_auto._shared.elsewhere import Elsewhere

USUAL_TARGET = 0.05  # The target CoV if none is given.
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
    """The option `search`: the depth of the search for further modes, where 1 is usual."""

    batch: int
    first: int
    """The count of evaluations when the method began. Those before it are not `spent`."""

    elsewhere: Elsewhere = attrs.field(factory=Elsewhere)

    is_sequel: bool = False
    """Whether the surrogate has passed a test at other values of a question's parameters."""

    patience: float = 1.0
    """A factor on the runs after which a poor surrogate is given up. Cheap runs allow more."""

    def spent(self, run: Run) -> int:
        return run.limit_state.evaluations - self.first

    def near(self, n: float, run: Run) -> int:
        """Return the number of runs nearest `n` that fills whole waves."""
        return run.whole_waves(max(int(n) - (self.batch - 1) // 2, 1))

    def affords(self, room: float, run: Run) -> bool:
        """Whether there is `room` for a round that leaves enough for a test's two rounds."""
        return room >= max(self.batch / 2, 4) and run.allowance > 2 * self.batch


class Unsuited(Exception):
    """The route does not suit this problem, and the method goes on with the next."""


class Route(Protocol):
    def step(self, run: Run) -> Step: ...


Step = tuple[Route, Progress]


def expecting(progress: Progress, more: float, run: Run) -> Progress:
    """Return the progress with a forecast of the total cost, if `more` runs are still needed."""
    total = run.limit_state.evaluations + max(more, 0)
    return attrs.evolve(progress, figures={**progress.figures, "expected_evaluations": total})
