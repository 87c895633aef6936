"""The test of a surrogate by true runs, and the estimate from several tests.

A *test* draws lines through the surrogate's failures, and measures how much g changes the
probability along each. A line's first run lies near the predicted crossing, and its residual moves
that crossing. On some lines a second run, the *check*, finds the sign of g at a random place, which
makes the result unbiased.

The *work* of a test is its CoV² times its number of lines. So a target CoV of c needs work / c²
lines.
"""

from __future__ import annotations

import math
from typing import Protocol

import attrs
import numpy as np

from relcore import Estimate, Run, WeightedSample
from relcore.protocols import Points, Values
from relcore_auto._loop.draws import Draws, Solved
from relcore_auto._loop.lines import Lines
from relcore_auto._shared.route import CUT_SHORT, Settings, Unsuited, target_of
from relcore_auto._shared.runs import Runs

_BLUR = (0.02, 0.3)  # The range of the blur that lines are drawn for, as a distance.
_ROUGHNESS = (0.25, 1.5)  # The range of `Test.roughness`.
LEAST_LINES = 16  # The fewest lines of a pool's first test; later tests may have half.
_LEAST_CHECKS = 12  # The fewest checks, likewise.
UNSEEN = 0.3  # n lines claim no CoV below this over n, for an error that they all may have missed.
_SECANT_STEPS = 3  # Runs of the cheap model that find its crossing on a line.
_LARGE = 60  # In a test of at least this many lines, a wild line gets a further run.
# A line is wild if it estimates more than this multiple of the surrogate's probability.
_WILD = 3.0
_FINEST = 0.01  # The least CoV that one test aims at.
_SOLVING = 0.3  # The CoV of the surrogate's own probability, as a share of that of its test.


def untested(probability: float, route: str) -> Estimate:
    """Return an estimate that no test supports.

    It has one degree of freedom, so that its interval reaches as far as any bound allows.
    """
    route = f"{route}, untested"
    return Estimate(probability, 3.0, degrees_of_freedom=1, route=route, warnings=CUT_SHORT)


class _Evaluate(Protocol):
    def __call__(self, points: Points, *, probe: bool = True) -> Runs: ...


@attrs.frozen(eq=False)
class Baseline:
    """A cheap model whose probability is known. A test then measures how g differs from that."""

    at: _Evaluate
    probability: float

    def followed(self, lines: Lines, rng: np.random.Generator) -> tuple[Lines, Runs, Values]:
        """Find the cheap model's crossing on each line.

        Returns the moved lines, the last cheap run on each, and the residuals there.
        """
        moved = lines
        for _ in range(_SECANT_STEPS):
            runs = self.at(moved.at(moved.crossings(rng)[0]))
            moved, gaps = lines.moved(runs)
        return moved, runs, gaps


@attrs.frozen(eq=False)
class Test:
    """The outcome of one test. The default stands for a surrogate that is untested.

    Probabilities are multiples of the surrogate's own, or of the baseline's if there is one.
    """

    runs: Runs | None = None
    gaps: Values = attrs.field(factory=lambda: np.full(1, _BLUR[1]))
    """The residual at each line's first run, in the units of the surrogate's margin."""

    shift: float = _BLUR[1]
    """The typical distance by which the first runs moved the crossings."""

    changes: Values = attrs.field(factory=lambda: np.full(1, 100.0))
    """What each line adds to the probability."""

    roughness: float = 0.7
    """The error that a line keeps after its first run, as a part of what it had before."""

    sign_error: float = 0.0
    """How far from a crossing signs have been wrong."""

    wrong_sign: float = 0.0
    """What one more wrong sign would add to a line."""

    hidden: float = 0.0
    """What a line may gain or lose at a pass-or-fail boundary that few lines cross."""

    cheap: Runs | None = None
    """If there is a baseline, the cheap model's values at the lines' first runs."""

    least_blur: float = 0.0

    @property
    def blur(self) -> float:
        """The error of the boundary that the next test's lines allow for."""
        return float(np.clip(max(np.sqrt(np.mean(self.gaps**2)), self.least_blur), *_BLUR))

    @property
    def factor(self) -> float:
        """The ratio of the tested probability to the predicted one."""
        return 1 + float(np.mean(self.changes))

    @property
    def work(self) -> float:
        """The CoV² of a single line. The surrogate's mean error counts as scatter too."""
        return float(np.mean(self.changes**2) / np.clip(self.factor, 0.05, 1) ** 2) + 1e-6

    def rough(self, probability: float, route: str) -> Estimate:
        """Return a rough estimate from a test without checks, given the predicted `probability`."""
        factor = max(self.factor, 0.01)
        cov = min(max((self.work / len(self.changes)) ** 0.5, abs(math.log(factor)), 0.3), 10)
        route = f"{route}, unfinished"
        return Estimate(min(probability * factor, 1), cov, degrees_of_freedom=4, route=route)

    def next(
        self,
        draws: Draws,
        size: int,
        checks: int,
        beside: Points,
        run: Run,
        baseline: Baseline | None = None,
    ) -> Test:
        """Make a new test of `size` lines, scaled by the errors that this one found.

        The points `beside` are evaluated in its first round. With no checks it takes only that
        round, and is not pooled.
        """
        lines = Lines.through(draws, self.blur, size, run.rng)
        places, slopes = lines.crossings(run.rng)
        # Runs on the boundary alone would not show how g rises, nor whether it does so in steps.
        points = lines.at(places + np.clip(self.shift, 1e-3, _BLUR[1]) * run.rng.normal(size=size))
        before, cheap, known, unit = lines, None, np.zeros(size), 1.0
        if baseline:
            before, cheap, known = baseline.followed(lines, run.rng)
            points, unit = cheap.points, draws.probability / baseline.probability
        runs = Runs.at(np.vstack([points, beside]), run)
        first = runs[: len(points)]
        moved, gaps = lines.moved(first)
        is_large = checks and size >= _LARGE and run.allowance > checks + size and not baseline
        if count := int(is_large and np.count_nonzero(moved.probabilities() > _WILD)):
            # So large a move overshoots, and a run at the new crossing mends most of that.
            rows = np.argsort(-moved.probabilities())[: run.whole_waves(count)]
            runs += (again := Runs.at(moved[rows].at(moved[rows].crossings(run.rng)[0]), run))
            latest = np.arange(size)
            latest[rows] = size + np.arange(len(rows))
            moved, gaps = lines.moved((first + again)[latest])
        changes, gaps = unit * (moved.probabilities() - before.probabilities()), gaps - known
        shifts = np.abs(gaps) / slopes.clip(min=1e-9)
        test = Test(
            runs, gaps, 1.5 * float(np.median(shifts)), changes, self.roughness, self.sign_error
        )
        test = attrs.evolve(test, cheap=cheap, least_blur=self.least_blur)
        if not (checks and run.limit_state.remaining):
            return test
        rows, stakes = np.arange(run.whole_waves(checks)) % size, np.ones(size)
        if count:  # Lines are checked in proportion to what they hold.
            stakes = moved.probabilities().clip(min=1)
            rows = WeightedSample(points, np.log(stakes)).resample(len(rows), run.rng)
        # An invalid run that no policy decides is an error here, where the estimate rests on it.
        Runs.at(points[np.isnan(first.margins)][:1], run, probe=False)
        widths = np.maximum(
            self.roughness * shifts[rows].clip(np.median(shifts)), self.sign_error / 2
        )
        places, offsets, predicted, weights = moved[rows].checks(widths, run.rng)
        second = Runs.at(moved[rows].at(places), run, probe=False)
        weights *= unit * stakes.sum() / stakes[rows] / len(rows)
        wrong, later = (second.margins <= 0) * 1.0 - predicted, lines[rows].moved(second)[1]
        if baseline:
            own = baseline.at(second.points, probe=False)
            wrong -= (own.margins <= 0) * 1.0 - before[rows].fails(places)
            later -= lines[rows].moved(own)[1]
        signs, left = weights * wrong, np.median(np.abs(later - gaps[rows]))
        roughness = 1.5 * left / (np.median(np.abs(gaps)) + 1e-3)
        return attrs.evolve(
            test,
            runs=runs + second,
            changes=changes + np.bincount(rows, signs, size),
            roughness=float(
                np.clip(roughness, _ROUGHNESS[0] / (2.5 if baseline else 1), _ROUGHNESS[1])
            ),
            sign_error=float(offsets[signs != 0].max(initial=0.7 * self.sign_error)),
            wrong_sign=float(np.quantile(weights, 0.35)),
        )


@attrs.frozen(eq=False)
class PooledTests:
    """A weighted mean of tests. Each weight was fixed before its test, so the mean is unbiased."""

    lines: int = 0
    weight: float = 0.0
    total: float = 0.0
    """The weighted sum of the tests' estimates."""

    error: float = 0.0
    """The standard error of `total`."""

    unseen: float = 0.0
    """What one more wrong sign would add, or one more line like the wildest so far."""

    failures: WeightedSample | None = None
    """A sample of the latest surrogate's failures."""

    def extended(
        self, solved: Solved, last: Test, work: float, settings: Settings, run: Run
    ) -> tuple[PooledTests, Test]:
        """Make a test that would meet the target at that `work`; return the new pool and the test.

        Unless that is below the least size, its lines number at most a third of the runs so far,
        since the next surrogate may be better.
        """
        target, halved = target_of(run), 1 + bool(self.lines or settings.is_sequel)
        size = min(1.2 * work * (self.wanted(target) or 0), settings.spent(run) / 3)
        size = max(size, 1.4 * last.hidden / target - self.lines)
        size = settings.near(max(size, np.clip(0.5 / target, LEAST_LINES, 50) / halved), run)
        share = np.clip(
            0.7 * max(last.roughness, last.sign_error / 2 / (last.shift + 1e-3)), 0.2, 1
        )
        checks = max(int(share * size) - (settings.batch - 1) // 2, _LEAST_CHECKS // halved)
        if (left := run.allowance) < size + checks + max(2 * settings.batch, _LEAST_CHECKS):
            # No further test can be paid for, so this one takes all.
            size = settings.near(left * size / (size + checks), run)
            size -= (settings.batch if size > settings.batch else size // 3) * (size > left - 4)
            checks = int(left - size)
        wanted = _SOLVING * max(target, (work / size) ** 0.5 / 2, _FINEST)
        draws = Draws.of(solved, wanted, run)
        if not draws.cov < 2 * wanted:  # Its failure domain is too intricate to be solved.
            raise Unsuited
        test = last.next(draws, size, checks, np.empty((0, run.dimension)), run)
        n, probability, cov = len(test.changes), draws.probability, draws.cov
        weight = 1 / (work / n + (UNSEEN / n) ** 2 + cov**2)
        # A few lines know their own scatter only roughly, so the foreseen one counts as two more.
        scatter = (n * float(np.var(test.changes)) + 2 * min(work, 10 * test.work)) / (n + 1)
        error = weight * probability * math.sqrt(scatter / n + (cov * test.factor) ** 2)
        worst = float(np.abs(test.changes - test.changes.mean()).max())
        worst = max(worst, test.wrong_sign, last.hidden)
        return PooledTests(
            self.lines + n,
            self.weight + weight,
            self.total + weight * probability * test.factor,
            math.hypot(self.error, error),
            max(self.unseen, weight * probability * worst / n),
            draws.failures,
        ), test

    @property
    def cov(self) -> float:
        if not self.total > 0:
            return math.inf
        return math.hypot(self.error / self.total, self.unseen / self.total, UNSEEN / self.lines)

    def wanted(self, target: float) -> float | None:
        """Return the further weight that would meet the target.

        Returns None if the tests so far are so wild that starting afresh would cost half as much.
        """
        if not self.weight:
            return 1 / target**2
        more = np.geomspace(0.02, 2, 40) / target**2
        enough = (self.weight * self.cov) ** 2 + more < 0.95 * (target * (self.weight + more)) ** 2
        return float(more[enough.argmax()]) if enough.any() and self.cov < 0.5 else None

    def estimate(self, route: str) -> Estimate:
        mean = Estimate(self.total / self.weight, self.cov, degrees_of_freedom=2 * self.lines)
        return attrs.evolve(mean, failures=self.failures, route=route)
