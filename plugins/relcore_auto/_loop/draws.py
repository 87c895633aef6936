"""An importance sample of any surrogate, which costs no runs."""

from __future__ import annotations

import math
from typing import Protocol

import attrs
import numpy as np

from relcore import Run, WeightedSample
from relcore.protocols import Points, Values
from relcore_auto._shared.runs import Runs

_MOST_WORK = 40  # CoV² times draws, beyond which the sample stops short of the CoV asked for.
_FARTHEST = 0.75  # Draws with a larger margin are not kept, since no line is drawn through them.
_MOST_NUMBERS = 4_000_000  # No more draws are kept once they hold this many coordinates.
_MOST_KEPT_NUMBERS = 200_000  # The most coordinates in a result's failure sample.
_LEAST_KEPT = 1000  # The failures that this limit allows however many inputs there are.


class Testable(Protocol):
    """A surrogate whose margin joins columns, to which a true run adds its residuals."""

    def columns(self, points: Points) -> Points: ...

    def margin(self, columns: Points) -> Values: ...

    def residuals(self, runs: Runs) -> Points: ...


class Solved(Protocol):
    """A surrogate with a density for its failures and for what lies just outside them."""

    @property
    def surrogate(self) -> Testable: ...

    @property
    def centres(self) -> WeightedSample:
        """The centres of the failure regions, weighted by their probabilities."""

    def draw(self, rng: np.random.Generator) -> tuple[WeightedSample, Values, int]:
        """Return fresh weighted points, the surrogate's margins there, and the number of draws."""


@attrs.frozen(eq=False)
class Draws:
    """The draws in or near the surrogate's failure domain, and its probability with a CoV."""

    solved: Solved
    sample: WeightedSample
    margins: Values
    probability: float
    cov: float

    @classmethod
    def of(cls, solved: Solved, cov: float, run: Run) -> Draws:
        """Draw until the probability has that CoV, or until `_MOST_WORK` stops the sample."""
        logs, samples, margins, draws, wanted = [], list[WeightedSample](), [], 0, 1.0
        while draws < wanted:
            sample, found, count = solved.draw(run.rng)
            logs.append(sample.log_weights[found <= 0])
            if sum(kept.points.size for kept in samples) < _MOST_NUMBERS:
                samples.append(sample[found < _FARTHEST])
                margins.append(found[found < _FARTHEST])
            if (draws := draws + count) >= wanted:
                failures = WeightedSample((every := np.concatenate(logs))[:, None], every)
                work = max(draws / failures.effective_size - 1, 0) if failures else math.inf
                wanted = min(work, _MOST_WORK) / cov**2
        whole, probability = WeightedSample.concatenate(samples), math.exp(failures.log_total)
        return cls(solved, whole, np.hstack(margins), probability / draws, (work / draws) ** 0.5)

    @property
    def failures(self) -> WeightedSample:
        room = max(_MOST_KEPT_NUMBERS // self.sample.points.shape[1], _LEAST_KEPT)
        return self.sample[np.flatnonzero(self.margins <= 0)[:room]]
