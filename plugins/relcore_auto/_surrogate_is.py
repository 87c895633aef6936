"""A Gaussian process's failure probability, corrected by true evaluations."""

from __future__ import annotations

import math
from typing import ClassVar

import attrs
import numpy as np
import scipy

from relcore import Capabilities, Estimate, Progress, Run, WeightedSample, options
from relcore.protocols import Points, Values
from relcore_auto._archive import Archive, spread_out
from relcore_auto._guided import Guided
from relcore_auto._plan import GuidedPlan, weighted
from relcore_auto._process import GaussianProcess
from relcore_auto._route import Route

_USEFUL_DIMENSION = 15
_SCALES = [1.5, 2.4, 3.2]
_CANDIDATES = 6000
_DOUBT_TO_STOP = 0.15
_MOST_ROUNDS = 40
_MOST_POINTS = 600
_FIRST_CORRECTION = 60
_DRAWS_PER_CORRECTION = 300
_MOST_RESTARTS = 2
_MOST_WORK = 1.5
# Of the correction's points: where the surrogate doubts, where it is sure of failure, and anywhere.
_SHARES = np.array([0.5, 0.3, 0.2])


@attrs.frozen(eq=False)
class _Pool:
    """Cheap draws, with the surrogate's verdict on each."""

    points: Points
    weights: Values
    """Scaled so that their sum over the failures estimates the probability."""

    fails: Values
    doubts: Values
    """The chance that the verdict is wrong."""

    @classmethod
    def draw(cls, plan: GuidedPlan, n: int, rng: np.random.Generator) -> _Pool:
        sample = weighted(plan.density, n, rng)
        means, deviations = plan.surrogate.predict(sample.points)
        doubts = scipy.special.ndtr(-np.abs(means) / deviations)
        return cls(
            sample.points, np.exp(sample.log_weights) / n, (means <= 0).astype(float), doubts
        )

    @property
    def probability(self) -> float:
        return float(self.weights @ self.fails)


@attrs.frozen(eq=False)
class _Correction:
    """Sums over blocks of true evaluations, each block counting by its size."""

    plan: GuidedPlan
    count: int = 0
    total: float = 0.0
    variance: float = 0.0
    unseen: float = 0.0
    """What one disagreement would add to `total`, where the surrogate is sure of failure."""

    failures: WeightedSample | None = None

    def extended(self, n: int, run: Run) -> tuple[_Correction, Points, Values]:
        pool = _Pool.draw(self.plan, _DRAWS_PER_CORRECTION * n, run.rng)
        strata = np.array(
            [pool.weights * pool.doubts**0.5, pool.weights * pool.fails, np.ones(len(pool.fails))]
        )
        strata[strata.sum(axis=1) == 0] = 1
        chances = _SHARES @ (strata / strata.sum(axis=1, keepdims=True))
        rows = run.rng.choice(len(chances), n, p=chances)[: run.affordable(n)]
        distinct, copies = np.unique(rows, return_inverse=True)
        values = run.limit_state(pool.points[distinct])
        terms = ((values <= 0)[copies] - pool.fails[rows]) * pool.weights[rows] / chances[rows]

        n, failing = len(rows), pool.weights * pool.fails
        # With few disagreements their scatter says little, so the surrogate's doubts set a floor.
        expected = float((pool.weights**2 * pool.doubts**2 * 2 / chances).sum())
        variance = n * max(float(terms.var()), expected) + n**2 * len(failing) * float(
            failing.var()
        )
        sample = WeightedSample(pool.points[failing > 0], np.log(failing[failing > 0]))
        correction = _Correction(
            self.plan,
            self.count + n,
            self.total + n * pool.probability + float(terms.sum()),
            self.variance + variance,
            pool.probability / _SHARES[1],
            self.failures or sample[:5000],
        )
        return correction, pool.points[distinct], values

    def estimate(self) -> Estimate | None:
        if self.total <= 0 or not self.failures:
            return None
        # Half a disagreement is added to those seen (Jeffreys), so that none still leaves a doubt.
        cov = math.sqrt(self.variance + 0.5 * self.unseen**2) / self.total
        regions = self.plan.regions(self.failures)
        return Estimate(
            self.total / self.count,
            cov,
            failures=self.failures,
            regions=regions,
            route="a corrected Gaussian process",
        )


@attrs.frozen(eq=False)
class _State:
    archive: Archive
    process: GaussianProcess | None = None
    rounds: int = 0
    audited: bool = False
    """Points in all directions have tested the process, after it first had little doubt."""

    restarts: int = 0
    correction: _Correction | None = None
    route: Route | None = None
    """Where the process proves too poor, the run goes on as `auto` would."""


@attrs.frozen(kw_only=True)
class SurrogateSampling:
    """For costly models: a Gaussian process learns the boundary, and true runs correct it."""

    batch: int = options.count(10)
    """The least number of points evaluated together while learning; at least your workers."""

    capabilities: ClassVar = Capabilities(default_target_cov=0.05)

    def start(self, run: Run) -> _State:
        if run.dimension > _USEFUL_DIMENSION:
            run.warn(
                f"surrogate-is is meant for up to about {_USEFUL_DIMENSION} inputs, and this "
                f"problem has {run.dimension}: it may miss failure regions. Try auto."
            )
        return _State(Archive.empty(run))

    def step(self, state: _State, run: Run) -> tuple[_State, Progress]:
        if state.route is not None:
            route, progress = state.route.step(run)
            return attrs.evolve(state, route=route), progress
        if state.correction is not None:
            return self._correct(state, state.correction, run)
        archive, batch = state.archive, max(self.batch, min(2 * run.dimension, 30))
        state = attrs.evolve(state, rounds=state.rounds + 1)
        spent = state.rounds > _MOST_ROUNDS or len(archive.values) >= min(
            100 + 40 * run.dimension, _MOST_POINTS
        )
        plan = None
        if len(np.unique(archive.values)) > 1 or archive.failures:
            process = GaussianProcess(archive, state.process)
            state, plan = (
                attrs.evolve(state, process=process),
                GuidedPlan.learn(process, archive, run.rng, curious=True),
            )
        if spent and not (plan and archive.failures):
            return state, Progress(stalled=True)
        if plan is None:  # There is nothing to learn from yet.
            count = max(min(20 + 5 * run.dimension, 200), self.batch)
            return attrs.evolve(state, archive=archive.explored(count, _SCALES, run)), Progress()

        pool = _Pool.draw(plan, _CANDIDATES, run.rng)
        doubt = float(pool.weights @ pool.doubts) / max(pool.probability, 1e-300)
        settled = doubt < _DOUBT_TO_STOP and archive.failures > 0
        progress = Progress(figures={"doubt": min(doubt, 1e6)})
        if spent or (settled and state.audited):
            return attrs.evolve(state, correction=_Correction(plan)), progress
        if settled:
            points = _all_round(pool.probability, max(batch, 6 + 3 * run.dimension), run)
        else:
            points = _most_doubtful(pool, batch, run.rng)
        audited = state.audited or settled
        return attrs.evolve(state, archive=archive.probed(points, run), audited=audited), progress

    def _correct(self, state: _State, correction: _Correction, run: Run) -> tuple[_State, Progress]:
        size = (
            min(max(correction.count // 4, self.batch), 300)
            if correction.count
            else _FIRST_CORRECTION
        )
        correction, points, values = correction.extended(size, run)
        estimate = correction.estimate()
        state = attrs.evolve(
            state, archive=state.archive.plus(points, values), correction=correction
        )
        if estimate is not None and estimate.cov**2 * correction.count <= _MOST_WORK:
            return state, Progress(estimate, done=True, can_refine=True)
        if state.restarts == _MOST_RESTARTS or len(state.archive.values) > _MOST_POINTS:
            return attrs.evolve(state, route=Guided(state.archive, (state.archive,))), Progress()
        return attrs.evolve(state, correction=None, restarts=state.restarts + 1), Progress()


def _most_doubtful(pool: _Pool, n: int, rng: np.random.Generator) -> Points:
    """Points drawn by the mass that may be misjudged there, and kept apart from each other."""
    scores = np.sqrt(pool.weights) * pool.doubts + 1e-300
    rows = []
    for _ in range(n):
        rows.append(rng.choice(len(scores), p=scores / scores.sum()))
        scores = (
            scores * -np.expm1(-np.square(pool.points - pool.points[rows[-1]]).sum(axis=1)) + 1e-300
        )
    return pool.points[rows]


def _all_round(probability: float, n: int, run: Run) -> Points:
    """Points spread evenly over a sphere that any region of comparable mass should cross."""
    beta = max(-float(scipy.special.ndtri(min(probability, 0.5))), 1.0)
    directions = run.rng.standard_normal((20 * n, run.dimension))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    rows = spread_out(directions, n)
    points: Points = directions[rows] * (beta + 1) * max(run.dimension / 2, 1) ** 0.35
    return points
