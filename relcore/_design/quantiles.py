"""`quantile`: the value that the limit state falls below with a given probability."""

from __future__ import annotations

import contextlib
import math
from typing import Any

import numpy as np
import scipy

from relcore._base.arrays import Points, Values
from relcore._base.errors import InputError
from relcore._base.numbers import between
from relcore._base.surroundings import own_errors
from relcore._contract.run import BudgetExhausted
from relcore._contract.weighted import WeightedSample
from relcore._design.answers import SCORES, Quantile
from relcore._design.curves import ANCHOR_COV, LEAST_BLOCK, PILOT, anchor_of, cost_of
from relcore._design.family import USUAL_TARGET, Family, Unsuited, shared_fields
from relcore._design.shared_sample import Anchor, Sampler, Sums
from relcore._engine.estimate import DEFAULT_METHOD
from relcore._engine.session import MethodLike, open_session
from relcore._explain.averages import Averager
from relcore._problems.problem import Problem, parts_of
from relcore._results.findings import estimate_of
from relcore._results.result import Result
from relcore.sampling import Surface, SurfacePoints, lowest_on_sphere

_PLAIN, _COMMON = 200, 0.05
_MOST_RUNS, _MOVED_POINTS = 10, 40
_NEAR = 20.0  # An anchor's probability is within this factor of the one asked for.
_LEAST_EXCESS, _MOST_EXCESS = 1.25, 4.0  # The same for a run whose own failures give the quantile.
_EXACT = 1e-5


@own_errors()
def quantile(
    problem: Problem, probability: float, *, method: MethodLike = DEFAULT_METHOD, **options: Any
) -> Quantile:
    """The value y with P[g ≤ y] = probability.

    Args:
        problem: Its limit state is any response; zero has no meaning here.
        probability: Near one for an upper quantile.
        method: As for `estimate`.
        **options: The keywords of `estimate`. `target_cov` is that of the smaller tail at y.
    """
    if not isinstance(problem, Problem):
        raise InputError(f"quantile takes a relcore.Problem, not {problem!r:.80}.")
    if parts_of(problem).model.rule:
        raise InputError(
            "A system's components have no common unit, so no quantile. Return the one response, "
            "or the least of those that share a unit."
        )
    probability = between("probability", probability, 1e-300, 1)
    sign = 1.0 if probability <= 0.5 else -1.0
    with open_session(method, f"quantile {probability}", USUAL_TARGET, **options) as session:
        family = Family(session, np.random.default_rng(session.seed), problem, [], sign=sign)
        search = _Search(family, min(probability, 1 - probability), sign)
        try:
            status = search.run()
        except BudgetExhausted:
            status = "budget-exhausted"
    return Quantile(
        value=sign * search.value,
        probability=probability,
        cov=search.cov,
        limits=sign * search.limits,
        **shared_fields(session, status, [*search.warnings, *family.warnings]),
    )


class _Search:
    """For the lower tail of sign · g."""

    def __init__(self, family: Family, probability: float, sign: float) -> None:
        self._family, self._probability, self._sign = family, probability, sign
        self._beta = -float(scipy.special.ndtri(probability))
        self._target = family.session.target_cov or USUAL_TARGET
        self._centre = self._slope = math.nan
        self.value, self.cov = math.nan, math.inf if family.session.sampling else math.nan
        self.limits = np.where(SCORES < 0, -np.inf, np.inf)
        self.warnings: list[str] = []

    def _responses(self, points: Points, *, tolerant: bool = True) -> Values:
        return self._family.margins([0.0], points, tolerant=tolerant)

    def _estimate(self, target_cov: float | None = None) -> Result:
        result = self._family.estimate([self._sign * self.value], target_cov)
        if result.status == "budget-exhausted":
            raise BudgetExhausted
        return result

    def run(self) -> str:
        family = self._family
        if not family.session.sampling:
            self._steer()
            return self._approximate()
        with contextlib.suppress(Unsuited):
            if self._probability < _COMMON:
                self._steer()
                self._share(*self._anchor())
                return "converged"
            points = family.rng.standard_normal((_PLAIN, family.parts([0.0]).inputs.dimension))
            found = self._responses(points, tolerant=False)
            self._centre, self.value = np.quantile(
                found, [0.9, self._probability], method="higher"
            ).tolist()
            if not family.parts([0.0]).likelihood:
                failures = WeightedSample.equal(points[found <= self.value])
                self._share(Anchor(failures, len(failures) / _PLAIN), 20 / self._target**2)
                return "converged"
        return self._from_runs()

    def _steer(self) -> None:
        """FORM's quantile is the least g on the sphere of radius β."""
        run = self._family.run([0.0])
        surface = Surface(run)
        centre = SurfacePoints.at(surface, np.zeros((1, run.dimension)))
        self._centre, self._slope = float(centre.values[0]), float(centre.slopes[0])
        if math.isfinite(self._slope):
            start = SurfacePoints.at(
                surface, -max(self._beta, 1e-6) * centre.gradients / self._slope
            )
            end = lowest_on_sphere(surface, start, tolerance=0.05, iterations=6)
            self.value, self._slope = float(end.values[0]), float(end.slopes[0])
        if not (math.isfinite(self.value) and self.value < self._centre + 1e-9 * abs(self._centre)):
            scale = max(self._beta / 2, 1)
            found = self._responses(scale * run.rng.standard_normal((_PLAIN // 2, run.dimension)))
            if not len(found := found[np.isfinite(found)]):
                raise InputError("The limit state has no finite value to take a quantile of.")
            self.value, self._centre = np.quantile(found, [0.03, 0.7]).tolist()

    def _move(self, result: Result, wanted: float) -> None:
        """Towards the value of that probability, by the run's failures moved in or out."""
        failures = estimate_of(result).failures
        if not failures or not 0 < result.probability < 1:
            share = 0.5 if not result.probability else -1.0
            self.value += share * (abs(self._centre - self.value) or abs(self.value) or 1.0)
            return
        points = failures.points[failures.resample(_MOVED_POINTS, self._family.rng)]
        if wanted < result.probability < 10 * wanted:
            found, level = self._responses(points), wanted / result.probability
        else:
            # Along the way out, the density falls as exp(−r²/2).
            squares = np.square(points).sum(axis=1, keepdims=True)
            scales = np.sqrt((1 + 2 * math.log(result.probability / wanted) / squares).clip(0.01))
            if result.beta > 1 and wanted < 0.1:
                scales = np.array(-scipy.special.ndtri(wanted) / result.beta)
            found, level = self._responses(points * scales), 0.95
        if np.isfinite(found).any():
            self.value = float(np.quantile(found[np.isfinite(found)], level, method="higher"))

    def _anchor(self) -> tuple[Anchor, float]:
        for _ in range(_MOST_RUNS // 2):
            result = self._estimate(max(self._target, ANCHOR_COV))
            if 1 / _NEAR < result.probability / self._probability < _NEAR:
                anchor, scale = anchor_of(result), self._beta / max(result.beta, 0.5)
                moved = WeightedSample(scale * anchor.failures.points, anchor.failures.log_weights)
                return Anchor(moved, self._probability, 0.8, 1.0), cost_of(result, self._target)
            self._move(result, self._probability)
        raise Unsuited

    def _share(self, anchor: Anchor, cost: float) -> None:
        aim, meter = min(1.5 * self._probability, 1.0), self._family.session.meter
        sampler = Sampler([anchor], aim, aim, self._family.rng)
        sampler.learn(points := sampler.pilot(PILOT), self._responses(points))
        sums, count = Sums(), max(sampler.needed(self._target), LEAST_BLOCK)
        while sums.count + count < 3 * cost + LEAST_BLOCK:
            block = sampler.block(max(int(min(count, meter.remaining)), 20))
            sums.add(block, self._responses(block.points, tolerant=False))
            positions, weights = sums.sample()
            value = _inverse(positions, weights, np.array([self._probability]))
            # Just below an atom the probability is less well known than at it.
            found, covs = sums.at(np.append(value, np.nextafter(value, -np.inf)))
            cov = max(covs[0], min(covs[1] * found[1] / self._probability, 1) if found[1] else 0)
            self._settle(positions, weights, float(cov))
            if cov <= self._target:
                return
            count = sums.more(float(cov), self._target)
        raise Unsuited

    def _settle(self, positions: Values, weights: Values, cov: float) -> None:
        """Woodruff's interval: the quantiles of the probability's own limits."""
        limits = _inverse(positions, weights, self._probability * np.exp(min(cov, 10) * SCORES))
        if math.isfinite(limits[len(SCORES) // 2]):
            self.value, self.cov, self.limits = float(limits[len(SCORES) // 2]), cov, limits

    def _from_runs(self) -> str:
        """A run whose threshold is a little too high has the quantile among its failures."""
        aim, target = min(2 * self._probability, 0.8), self._target / 1.5
        for _ in range(_MOST_RUNS):
            last, result = self.value, self._estimate(target)
            failures, excess = estimate_of(result).failures, result.probability / self._probability
            if not failures and result.probability:
                raise InputError("A quantile needs a method that reports its failure sample.")
            if not (failures and _LEAST_EXCESS < excess < _MOST_EXCESS):
                self._move(result, aim)
                if self.value != last or not failures or excess < 1:
                    continue
            found = self._responses(failures.points, tolerant=False)
            weights, averager = result.probability * failures.weights, Averager(failures)
            value = _inverse(found, weights, np.array([self._probability]))
            below = np.asarray(found[:, None] <= value, dtype=float)
            error = (
                float(averager.error(below)[0] / averager.mean(below)[0])
                if averager.suffices
                else 1.0
            )
            self._settle(found, weights, math.hypot(result.cov, error))
            self.warnings = result.warnings
            if self.cov <= 1.2 * self._target or result.status != "converged":
                return result.status
            self.value, target = last, target * min(self._target / self.cov, 0.7)
        self.warnings = [
            f"No run came near the probability in {_MOST_RUNS} attempts. g may jump across it, or "
            "be bounded. Estimate the probability at a few thresholds."
        ]
        self.cov, self.limits = math.inf, np.where(SCORES < 0, -np.inf, np.inf)
        return "stalled"

    def _approximate(self) -> str:
        """Secants on the method's own β."""
        last: tuple[float, float] | None = None
        for _ in range(2 * _MOST_RUNS):
            result = self._estimate()
            self.warnings, miss = result.warnings, result.beta - self._beta
            if result.status != "converged" or abs(miss) < _EXACT:
                return result.status
            if last and (last[1] - miss) * (self.value - last[0]) > 0:
                self._slope = (self.value - last[0]) / (last[1] - miss)
            if not math.isfinite(self._slope):
                self._slope = abs(self._centre - self.value) / max(result.beta, 1)
            last, self.value = (self.value, miss), self.value + miss * self._slope
        self.warnings = ["The method's β did not settle on the target.", *self.warnings]
        return "stalled"


def _inverse(positions: Values, weights: Values, probabilities: Values) -> Values:
    order = np.argsort(positions)
    places = np.searchsorted(np.cumsum(weights[order]), probabilities)
    return np.append(positions[order], np.inf)[places]
