"""P − P_cheap, from lines on which both g and the cheap model are run."""

from __future__ import annotations

import math

import attrs
import numpy as np

from relcore import Run
from relcore.protocols import Values
from relcore_auto._loop.draws import Draws
from relcore_auto._loop.lines import LEAST_WIDTH
from relcore_auto._loop.testing import LEAST_LINES, UNSEEN, Baseline, Test
from relcore_auto._shared.route import Settings, Unsuited
from relcore_auto._surrogate.solving import Solution

_CHECKED = 0.2  # The least share of the lines that get a check.
_LEAST_CHECKS = 5  # The fewest checks of a test, unless that exceeds a third of its lines.
_WRONG_SIGN = 0.4  # What a wrong sign usually adds to a line, relative to the probability.
# The numbers of lines among which a plan chooses.
_LINES = np.unique(np.geomspace(LEAST_LINES / 2, 1e5, 200).astype(int))


def _covs(work: float, worst: float) -> Values:
    """Return the CoV for each number in `_LINES`, if the worst line is off by `worst`."""
    return np.asarray(np.hypot(np.sqrt(work / _LINES), worst / _LINES))


def cheap_target(work: float, price: float, target: float) -> float:
    """Return the CoV for the cheap model's probability that meets `target` at the least cost.

    A CoV of c costs as much as `price` / c² true runs, and the lines have that `work`.
    """
    left = (target**2 - _covs(work, _WRONG_SIGN) ** 2).clip(min=1e-30)
    costs = (1 + _CHECKED) * _LINES.clip(min=LEAST_LINES) + price / left
    return float(np.clip(left[costs.argmin()] ** 0.5, 0.25 * target, 0.9 * target))


@attrs.frozen(eq=False)
class Difference:
    """The lines so far, with their changes relative to the cheap model's probability."""

    foreseen: float
    """The variance of a line's change, as it was expected before any line was run."""

    last: Test
    changes: Values = attrs.field(factory=lambda: np.empty(0))
    gaps: Values = attrs.field(factory=lambda: np.empty(0))
    wrong_sign: float = _WRONG_SIGN

    @property
    def work(self) -> float:
        """The variance of a line's change.

        A few lines know their scatter only roughly, so the foreseen one counts as two more.
        """
        n = len(self.changes)
        return (
            (n * float(np.var(self.changes)) + 2 * self.foreseen) / (n + 1) if n else self.foreseen
        )

    @property
    def _worst(self) -> float:
        if not len(self.changes):
            return self.wrong_sign
        wildest = float(np.abs(self.changes - self.changes.mean()).max())
        return max(wildest, self.wrong_sign, UNSEEN)

    @property
    def factor(self) -> float:
        return 1 + float(self.changes.mean())

    @property
    def error(self) -> float:
        n = len(self.changes)
        return math.hypot((self.work / n) ** 0.5, self._worst / n)

    def lacking(self, target: float) -> int:
        """Return how many further lines would bring the error to the target."""
        enough = np.append(_covs(self.work, self._worst)[:-1] <= target, True)
        return int(_LINES[enough.argmax()]) - len(self.changes)

    def extended(
        self, solution: Solution, baseline: Baseline, target: float, settings: Settings, run: Run
    ) -> Difference:
        """Make one more test, and return the difference with its lines added."""
        least = 4 if len(self.changes) else LEAST_LINES // (1 + settings.is_sequel)
        size = min(max(self.lacking(target), least), max(len(self.changes), 3 * LEAST_LINES // 2))
        size = settings.near(size + (settings.batch - 1) // 2, run)
        share = max(0.7 * self.last.roughness, _CHECKED)
        checks = max(round(share * size), min(_LEAST_CHECKS, size // 3))
        if (left := run.allowance) < size + checks + max(2 * settings.batch, 6):
            size = settings.near(left * size / (size + checks), run)
            size -= (settings.batch if size > settings.batch else size // 3) * (size > left - 2)
            checks = int(left - size)
        if not (draws := Draws.of(solution, 0.05, run)).probability:
            raise Unsuited
        test = self.last.next(draws, size, checks, np.empty((0, run.dimension)), run, baseline)
        changes, gaps = np.append(self.changes, test.changes), np.append(self.gaps, test.gaps)
        # A few checks say little of their usual weight, which follows from their density.
        width = max(self.last.roughness * test.shift, test.sign_error / 2, LEAST_WIDTH)
        wrong_sign = 4 * max(solution.beta, 1) * width * size / max(checks, 1)
        return Difference(self.foreseen, test, changes, gaps, wrong_sign)
