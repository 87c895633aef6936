"""`curve`: the failure probability against a parameter."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import Any

import numpy as np
import scipy

from relcore._base.arrays import Indices, Points, Values
from relcore._base.errors import InputError, listing
from relcore._base.numbers import constant
from relcore._base.surroundings import own_errors
from relcore._contract.run import BudgetExhausted
from relcore._contract.weighted import WeightedSample
from relcore._design.family import USUAL_TARGET, Family, Unsuited, check_used, shared_fields
from relcore._design.shared_sample import Anchor, Sampler, Sums
from relcore._engine.estimate import DEFAULT_METHOD
from relcore._engine.session import MethodLike, open_session, to_seed
from relcore._explain.curve import Curve, Errors
from relcore._results.findings import estimate_of
from relcore._results.result import Result

MAX_LEVELS = 1_000

ANCHOR_COV = 0.1
PILOT, LEAST_BLOCK = 200, 400
FREEDOM = 60.0
"""Of a shared sample's error bar, which rests on a hundred effective failures at least."""

_PLAIN, _COMMON = 100, 12  # Plain draws, and the failures among them that make an anchor.
_LARGEST_GAP = 1e4  # Between the probabilities of two anchors.
_CHECKED_POINTS, _CHECKED_LEVELS, _WIGGLE = 8, 32, 0.005
_SECANT_ROUNDS = 4
_NOT_MONOTONE = (
    "g is not monotone in {}, so each value has a run of its own, and the curve may wave."
)


@own_errors()
def curve(
    problem: Any, values: Any, *, method: MethodLike = DEFAULT_METHOD, **options: Any
) -> Curve:
    """The failure probability at each value of a parameter, each to the target CoV.

    Args:
        problem: A `Problem` that has the parameter as a constant, or a function from the
            parameter, by keyword, to a problem.
        values: The parameter's name and its values, as {"h": [0, 2, 4]}.
        method: As for `estimate`.
        **options: The keywords of `estimate`. The budget is that of the whole curve.
    """
    name, given = _checked(values)
    check_used([problem], [name])
    with open_session(method, f"curve {name} {given}", USUAL_TARGET, **options) as session:
        family = Family(session, np.random.default_rng(session.seed), problem, [name])
        levels = _Levels(family, name, sorted(set(given)))
        try:
            levels.fill()
        except BudgetExhausted:
            levels.statuses.insert(0, "budget-exhausted")
    rows = np.searchsorted(levels.x, given)
    status = next((x for x in levels.statuses if x != "converged"), "converged")
    return Curve(
        x=np.array(given),
        probability=levels.probabilities[rows],
        errors=Errors(levels.deviations[rows], levels.unseen[rows], levels.freedom),
        label=name,
        **shared_fields(session, status, [*levels.warnings(), *family.warnings]),
    )


def _checked(values: Any) -> tuple[str, list[float]]:
    if not isinstance(values, Mapping) or len(values) != 1:
        raise InputError(
            f'Give one parameter with its values, as {{"h": [0, 2, 4]}}, not {values!r:.80}.'
        )
    ((name, given),) = values.items()
    if isinstance(given, str) or not hasattr(given, "__len__") or not 0 < len(given) <= MAX_LEVELS:
        raise InputError(
            f"Give a list of 1 to {MAX_LEVELS:,} values of {name!r}, not {given!r:.80}."
        )
    return name, [constant(f"Each value of {name!r}", x) for x in given]


def anchor_of(result: Result) -> Anchor:
    """A run that is in doubt cannot vouch for another sample."""
    if result.status == "budget-exhausted":
        raise BudgetExhausted
    failures = estimate_of(result).failures
    doubts = [x for x in result.warnings if "evaluations were invalid" not in x]
    if not failures or result.status != "converged" or doubts or result.evidence is not None:
        raise Unsuited
    return Anchor(failures, result.probability)


def cost_of(result: Result, target_cov: float) -> float:
    """Roughly the evaluations of a run like this one, at the target."""
    return result.evaluations * max(min(result.cov, ANCHOR_COV) / target_cov, 1) ** 2


class _Levels:
    """The values in rising order, with what is known at each."""

    def __init__(self, family: Family, name: str, values: list[float]) -> None:
        self._family, self._name, self._values = family, name, values
        self.x = np.array(values, dtype=float)
        self.probabilities, self.deviations = np.full((2, len(values)), np.nan)
        self.unseen, self.freedom = np.zeros(len(values)), math.inf
        self.statuses: list[str] = []
        self._notes: dict[str, list[float]] = {}
        self._direction = 0
        """Once g has proved monotone: 1 if the probability rises with the parameter, or else −1."""

    def warnings(self) -> Iterator[str]:
        for text, where in self._notes.items():
            place = f"At {self._name} = {listing((f'{x:g}' for x in where), most=6)}: "
            yield place * (0 < len(where) < len(self.x)) + text

    def fill(self) -> None:
        done: set[int] = set()
        if self._family.session.sampling and len(self.x) > 1:
            with contextlib.suppress(Unsuited):
                self._share(done)
                return
        seed = to_seed(self._family.rng)
        try:
            for level in sorted(set(range(len(self.x))) - done):
                self._keep(level, result := self._family.estimate([self._values[level]], seed=seed))
                if result.status == "budget-exhausted":
                    raise BudgetExhausted
        finally:
            self._pool()

    def _keep(self, level: int, result: Result) -> None:
        self.probabilities[level] = result.probability
        self.deviations[level] = result.probability * result.cov
        if not result.probability and not math.isnan(result.cov):
            # An interval's upper end for a count of zero is 3.7 times the weight of one more.
            self.deviations[level], self.unseen[level] = 0.0, result.interval()[1] / 3.69
        elif not result.cov:
            self.deviations[level] = (1 - result.interval()[0]) / 2
        self.freedom = min(self.freedom, max(estimate_of(result).degrees_of_freedom, 10))
        self.statuses.append(result.status)
        for warning in result.warnings:
            self._notes.setdefault(warning, []).append(self.x[level])

    def _pool(self) -> None:
        """Runs that chance has put in the wrong order are pooled, where g is monotone."""
        known = np.flatnonzero(
            (self.probabilities > 0) & (self.deviations > 0) & np.isfinite(self.deviations)
        )
        if self._direction and len(known):
            found = self.probabilities[known]
            pooled = scipy.optimize.isotonic_regression(
                np.log(found),
                weights=(found / self.deviations[known]) ** 2,
                increasing=self._direction > 0,
            )
            self.probabilities[known] = np.exp(pooled.x)

    def _margins(self, levels: Indices, points: Points, *, tolerant: bool) -> Values:
        """Each point at its own level."""
        found = np.empty(len(points))
        for level in np.unique(levels).tolist():
            rows = levels == level
            found[rows] = self._family.margins(
                [self._values[level]], points[rows], tolerant=tolerant
            )
        return found

    def _anchor(self, level: int) -> tuple[Anchor | None, float]:
        """None if nothing fails there; and what a run of the method costs."""
        family, values = self._family, [self._values[level]]
        points = family.rng.standard_normal((_PLAIN, family.parts(values).inputs.dimension))
        if family.parts(values).likelihood:
            raise Unsuited
        failed = points[family.margins(values, points, tolerant=False) <= 0]
        target = family.session.target_cov or USUAL_TARGET
        if len(failed) >= _COMMON:
            return Anchor(WeightedSample.equal(failed), len(failed) / _PLAIN), 3 / target**2
        result = family.estimate(values, max(target, ANCHOR_COV))
        if not result.probability or result.status == "budget-exhausted":
            self._keep(level, result)
        if not result.probability and result.status != "budget-exhausted":
            return None, 0.0
        return anchor_of(result), cost_of(result, target)

    def _anchors(self, done: set[int]) -> tuple[dict[int, Anchor], float]:
        """At both ends, and between any that lie far apart. An end with no failure moves in."""
        found, cost = dict[int, Anchor | None](), 0.0
        pending = [0, len(self.x) - 1]
        while pending:
            found[level], spent = self._anchor(level := pending.pop(0))
            cost = max(cost, spent)
            done |= {level for level, anchor in found.items() if anchor is None}
            levels = sorted(found)
            for low, high in pairwise(levels) if not pending else ():
                sizes = sorted(x.probability if x else 0.0 for x in (found[low], found[high]))
                if high - low > 1 and sizes[1] > _LARGEST_GAP * sizes[0]:
                    pending.append((low + high) // 2)
        anchors = {level: anchor for level, anchor in found.items() if anchor}
        if not anchors or len(done) != len(
            [x for x in done if not min(anchors) < x < max(anchors)]
        ):
            raise Unsuited
        return anchors, cost

    def _share(self, done: set[int]) -> None:
        family, target = self._family, self._family.session.target_cov or USUAL_TARGET
        anchors, cost = self._anchors(done)
        first, last = min(anchors), max(anchors)
        if first == last:
            raise Unsuited
        seen = np.vstack(
            [
                x.failures.points[x.failures.resample(_CHECKED_POINTS // 2, family.rng)]
                for x in (anchors[first], anchors[last])
            ]
        )
        ends = [
            self._margins(np.full(len(seen), level), seen, tolerant=True) for level in (first, last)
        ]
        rising = np.count_nonzero(ends[1] < ends[0]) - np.count_nonzero(ends[1] > ends[0])
        direction = (
            int(np.sign(rising or anchors[last].probability - anchors[first].probability)) or 1
        )
        order = np.arange(first, last + 1)[::direction]
        thresholds = direction * self.x[order]
        chain = [anchors[level] for level in sorted(anchors)][::direction]
        betas = [max(-float(scipy.special.ndtri(x.probability)), 0.1) for x in chain]
        nearer = [min(b / a, 1.0) for a, b in zip(betas, [*betas[1:], betas[-1]], strict=True)]
        chain = [
            Anchor(x.failures, x.probability, scale) for x, scale in zip(chain, nearer, strict=True)
        ]
        sizes = [x.probability for x in chain]
        try:
            sampler = Sampler(chain, min(sizes), max(sizes), family.rng)
        except Unsuited:
            self._check(seen, order, direction)
            raise
        points = sampler.pilot(PILOT)
        positions = self._locate(points, None, order, thresholds, tolerant=True)
        crossing = np.flatnonzero((positions > thresholds[0]) & (positions <= thresholds[-1]))
        crossing = crossing[np.argsort(positions[crossing])]
        spread = crossing[
            np.linspace(0, len(crossing) - 1, min(len(crossing), _CHECKED_POINTS)).astype(int)
        ]
        self._check(np.vstack([points[spread], seen])[:_CHECKED_POINTS], order, direction)
        sampler.learn(points, positions)

        sums, count, spent = (
            Sums(),
            max(sampler.needed(target), LEAST_BLOCK),
            family.session.meter.evaluations,
        )
        limit = spent + cost * len(order)
        while True:
            if family.session.meter.evaluations + 2 * count > limit + 4 * LEAST_BLOCK:
                raise Unsuited
            block = sampler.block(max(int(min(count, family.session.meter.remaining / 3)), 20))
            sums.add(
                block, self._locate(block.points, block.guesses, order, thresholds, tolerant=False)
            )
            found, covs = sums.at(thresholds)
            self.probabilities[order] = found.clip(max=1)
            self.deviations[order] = np.where(found > 0, found * np.nan_to_num(covs), np.inf)
            if covs.max() <= target:
                break
            count = sums.more(float(covs.max()), target)
        # A gross disagreement would mean that one of the two has lost a failure region.
        for level, anchor in anchors.items():
            ratio = self.probabilities[level] / anchor.probability
            error = max(target, ANCHOR_COV, len(anchor.failures) ** -0.5)
            if abs(math.log(ratio)) > 5 * math.hypot(target, error):
                raise Unsuited
        self.freedom = FREEDOM
        self._beyond(order, done)

    def _beyond(self, order: Indices, empty: set[int]) -> None:
        """Past a value with no failure there is none either. The curve bounds all of those."""
        rest = sorted(set(range(len(self.x))) - set(order.tolist()))
        bound = (self.probabilities + 2 * self.deviations)[order].min()
        self.probabilities[rest], self.deviations[rest], self.unseen[rest] = 0.0, 0.0, bound / 3.69
        if len(rest) > len(empty):
            skipped = [self.x[level] for level in rest if level not in empty]
            self._notes["No failure was found at a less safe value, so none was sought."] = skipped

    def _check(self, points: Points, order: Indices, direction: int) -> None:
        """Whether g falls along the levels at these points, as sharing needs."""
        count = min(len(order), _CHECKED_LEVELS)
        offsets = np.linspace(0, 1, len(points), endpoint=False)[:, None] * (len(order) > count)
        places = ((np.arange(count) + offsets) * len(order) / count + 1e-9).astype(int)
        found = self._margins(order[places].ravel(), points.repeat(count, axis=0), tolerant=True)
        table = found.reshape(len(points), count)
        with np.errstate(invalid="ignore"):
            lowest = np.fmin.accumulate(table, axis=1)
            sizes = np.abs(np.where(np.isfinite(table), table, 0))
            # A rise counts by its size beside g's own, which may span many orders along the curve.
            rises = table - lowest > _WIGGLE * np.minimum(
                sizes, np.ptp(sizes, axis=1, keepdims=True) + 1e-9 * sizes
            )
        if (rises & (table > lowest + 1e-9 * sizes) | ((table > 0) & (lowest <= 0))).any():
            self._notes[_NOT_MONOTONE.format(self._name)] = []
            raise Unsuited
        self._direction = direction

    def _locate(
        self,
        points: Points,
        guesses: Values | None,
        order: Indices,
        thresholds: Values,
        *,
        tolerant: bool,
    ) -> Values:
        """Where each point begins to fail, to within the levels: by secants, then by halving."""
        count, size = len(points), len(order)
        positions = np.full(count, thresholds[size // 2]) if guesses is None else guesses.copy()
        safe, failed, rows = np.full(count, -1), np.full(count, size), np.arange(count)
        last, before, rounds = np.full(count, np.nan), np.full(count, np.nan), 0
        while len(rows):
            places = np.searchsorted(thresholds, positions[rows])
            blind = np.isnan(positions[rows]) | (rounds >= _SECANT_ROUNDS)
            places = np.where(blind, (safe[rows] + failed[rows]) // 2, places)
            places = places.clip(safe[rows] + 1, failed[rows] - 1)
            found = self._margins(order[places], points[rows], tolerant=tolerant)
            safe[rows], failed[rows] = np.where(
                found > 0, (places, failed[rows]), (safe[rows], places)
            )
            with np.errstate(all="ignore"):
                slopes = (found - before[rows]) / (thresholds[places] - last[rows])
                secants = np.where(slopes < 0, thresholds[places] - found / slopes, np.nan)
            positions[rows] = secants if rounds else positions[rows]
            last[rows], before[rows], rounds = thresholds[places], found, rounds + 1
            rows = rows[failed[rows] - safe[rows] > 1]
        span = thresholds[-1] - thresholds[0]
        ends = np.concatenate([[thresholds[0] - span], thresholds, [thresholds[-1] + span]])
        low, high = np.nextafter(ends[safe + 1], np.inf), ends[failed + 1]
        positions = np.where(np.isnan(positions), (low + high) / 2, positions).clip(low, high)
        return np.where(np.isnan(before), np.nan, positions)
