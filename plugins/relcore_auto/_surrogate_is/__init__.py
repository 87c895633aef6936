"""A Gaussian process's failure probability, corrected by true evaluations."""

from __future__ import annotations

import math
from typing import Any, ClassVar, cast

import attrs
import numpy as np
import scipy

from relcore import Capabilities, Estimate, Progress, Run, options
from relcore.protocols import Points, Values
from relcore_auto._auto.route import Route
from relcore_auto._auto.start import Explore, Start
from relcore_auto._shared.archive import Archive, spread_out
from relcore_auto._shared.plan import GuidedPlan, Surrogate
from relcore_auto._shared.tangents import tangents
from relcore_auto._surrogate_is.correction import Correction, Pool
from relcore_auto._surrogate_is.evidence import Recorder, fitted, stored

_USEFUL_DIMENSION = 15  # Beyond, a process needs more points than it can be fitted to quickly.
_MOST_INPUTS = 30  # Beyond, it would learn for minutes and then go on as `auto`, so it starts so.
_SCALES = [1.5, 2.4, 3.2]  # Of the first points; they suit β from about 2 to 7.
# Counts of points, as a base, a number for each input, and a cap.
_FIRST_POINTS = (8, 4, 200)  # Several for each length scale.
_LEARNING_BATCH = (2, 1.5, 30)  # A fit takes time, so each should gain in every direction.
_LEARNING_POINTS = (200, 40, 600)  # A process that needs more does not suit this g.
_SPHERE_POINTS = (2, 5, math.inf)  # In two dimensions, one every 30 degrees.
_MOST_POINTS = 800  # A fit takes the cube of its points in time.
_MOST_ROUNDS = 40  # Well within the driver's cap on steps.

_CANDIDATES = 6000  # They cost no evaluation.
# In targets, and its range. The process overrates its doubt, so its real error is far smaller.
_DOUBT_TO_STOP, _DOUBT_RANGE = 3.0, (0.12, 0.3)
_WORTH_CORRECTING = 0.6  # Of the points so far: a correction of that size beats further learning.
_FOCUS, _MOST_FOCUS = 300, 0.7  # Over so many points, learning turns to the likely failures.
_MOSTLY = 0.8  # Of the sphere: an earlier run that has covered so much has made the test.
_MOST_LEADS = 4  # A ring of failure would otherwise give one for each point of the sphere.
_LOOSE = 0.08  # From this target on, the correction alone looks just outside the failure domain.
_GROWTH = 0.12  # A batch's least share of the points so far, which bounds the number of fits.
_COVERED = 0.9  # A known point so near makes one on the sphere needless.
_HOPELESS_DOUBT = 5.0  # A correction would cost more than `auto` does.
_FRINGE = 4  # Points just outside the process's failure domain, where a corner's tip may be lost.
_SPHERE_CANDIDATES = 20  # For each point, so that those chosen are evenly spread.
_SPHERE_GROWTH = 0.42  # A region's share of a sphere falls with the dimension, so it is widened.
_NOTABLE_REGION = 0.01  # A lesser share may be the small bump around a far failure.

# Over the target, the size that meets it if the process makes no error; and its range.
_FIRST_CORRECTION, _FIRST_RANGE = 1.7, (18, 60)
_BLOCK_DIVISOR, _LARGEST_BLOCK = 4, 300  # Later blocks are small, so as to overshoot little.
_MOST_WORK = 1.5  # Beyond this CoV² times evaluations, learning more is cheaper than correcting.
_MOST_RESTARTS = 2  # Learning that has not helped twice will not.
_UNCORRECTED_COV = (0.3, 10)  # The range of the guessed error bar.
_UNCORRECTED = (
    "This is the surrogate's probability, which no sample of true evaluations has corrected. Its "
    "error bar is a guess from the surrogate's own uncertainty."
)


@attrs.frozen(eq=False)
class _State:
    archive: Archive
    tables: dict[bytes, Values]
    """For a system, the components at each point."""

    stored: bool = False
    """It began with a journal's points."""

    process: Surrogate | None = None
    rounds: int = 0
    audits: int = 0
    """Once it has little doubt, first a sphere tests it, and then the failures it passes over."""

    restarts: int = 0
    plan: GuidedPlan | None = None
    """Once learning has ended."""

    correction: Correction = attrs.field(factory=Correction)
    route: Route | None = None
    """Where the process proves too poor, the run goes on as `auto` would."""


@attrs.frozen(kw_only=True)
class SurrogateSampling:
    """For costly models: a Gaussian process learns the boundary, and true runs correct it."""

    batch: int = options.count(5)
    """The least number of points evaluated together while learning; at least your workers."""

    capabilities: ClassVar = Capabilities(default_target_cov=0.05, conservative=True)

    def start(self, run: Run) -> _State:
        if run.dimension > _USEFUL_DIMENSION:
            run.warn(
                f"surrogate-is is meant for up to about {_USEFUL_DIMENSION} inputs, and this "
                f"problem has {run.dimension}: it may miss failure regions. Try auto."
            )
        if run.dimension > _MOST_INPUTS:
            return _State(Archive.empty(run), {}, route=Start())
        tables: dict[bytes, Values] = {}
        archive = stored(_recording(run, tables))
        return _State(archive, tables, stored=archive.failures > 0)

    def step(self, state: _State, run: Run) -> tuple[_State, Progress]:
        if state.route is not None:
            route, progress = state.route.step(run)
            return attrs.evolve(state, route=route), progress
        run = _recording(run, state.tables)
        if state.plan is not None:
            return self._correct(state, state.plan, run)
        archive, spent_so_far = state.archive, run.limit_state.evaluations
        batch = max(self.batch, _count(_LEARNING_BATCH, run), int(_GROWTH * spent_so_far))
        state = attrs.evolve(state, rounds=state.rounds + 1)
        most = _count(_LEARNING_POINTS, run)
        spent = state.rounds > _MOST_ROUNDS or spent_so_far >= most
        plan, first = None, max(_count(_FIRST_POINTS, run), self.batch)
        if len(archive.values) >= first / 2 and (
            len(np.unique(archive.values)) > 1 or archive.failures
        ):
            process = fitted(archive, state.tables, run, state.process)
            process = process if state.process else fitted(archive, state.tables, run, process)
            state = attrs.evolve(state, process=process)
            plan = GuidedPlan.learn(process, archive, run.rng, curious=True)
        if spent and not (plan and archive.failures):
            return state, Progress(stalled=True)
        if plan is None:  # There is nothing to learn from yet.
            points = (
                np.resize(_SCALES, first)[:, None] * _directions(first, run) * run.dimension**0.5
            )
            points = points if state.rounds == 1 else points * run.rng.uniform(0.3, 1.5, (first, 1))
            return attrs.evolve(state, archive=archive.probed(points, run)), Progress()

        pool = Pool.draw(plan, _CANDIDATES, run.rng)
        doubt = float(pool.weights @ pool.doubts) / max(pool.probability, 1e-300)
        settled = archive.failures > 0 and _has_learnt(pool, doubt, state.restarts, run)
        rough = _uncorrected(pool, doubt) if archive.failures else None
        progress = Progress(rough, figures={"doubt": min(doubt, 1e6)})
        if run.limit_state.remaining < 1:
            return state, attrs.evolve(progress, stalled=True)
        if spent and doubt > _HOPELESS_DOUBT:
            return attrs.evolve(state, route=Explore(archive)), progress
        if not (settled or spent):
            # Corners keep its doubt high far from any failure, so that gets ever fewer points.
            anywhere, near = np.sqrt(pool.weights) * pool.doubts, pool.weights * pool.near_doubts
            share = min(spent_so_far / _FOCUS, _MOST_FOCUS) * bool(near.any())
            scores = (1 - share) * anywhere / (anywhere.sum() or 1) + share * near / (
                near.sum() or 1
            )
            points = _apart(pool.points, scores, batch, run.rng)
            return attrs.evolve(state, archive=archive.probed(points, run)), progress
        if state.audits == 0:
            state = attrs.evolve(state, audits=1)
            if len(points := self._audit(state, pool, run)):
                return attrs.evolve(state, archive=archive.probed(points, run)), progress
        if state.audits == 1 and len(leads := _leads(plan, pool, archive, run)):
            archive = archive.around(leads, max(self.batch, _count(_LEARNING_BATCH, run)), run)
            return attrs.evolve(state, archive=archive, audits=2), progress
        return attrs.evolve(state, plan=plan, correction=Correction()), progress

    def _audit(self, state: _State, pool: Pool, run: Run) -> Points:
        """Points on a sphere, where none is known yet; and some just outside the failure domain."""
        around = _all_round(pool.probability, max(self.batch, _count(_SPHERE_POINTS, run)), run)
        gaps = scipy.spatial.distance.cdist(around, state.archive.points).min(axis=1)
        if state.stored and _has_been_round(state.archive.points, around):
            return around[:0]
        if (run.target_cov or 0) >= _LOOSE:
            return np.asarray(around[gaps > _COVERED])
        count = max(np.count_nonzero(gaps > _COVERED), self.batch - _FRINGE)
        fringe = _apart(pool.points, pool.fringe, _FRINGE, run.rng)
        return np.vstack([around[np.argsort(-gaps)[:count]], fringe])

    def _correct(self, state: _State, plan: GuidedPlan, run: Run) -> tuple[_State, Progress]:
        count = state.correction.count
        block = min(max(count // _BLOCK_DIVISOR, self.batch), _LARGEST_BLOCK)
        first = int(np.clip(_FIRST_CORRECTION / (run.target_cov or 0.05), *_FIRST_RANGE))
        size = block if count else max(first, self.batch)
        correction, points, values = state.correction.extended(plan, size, run)
        archive, process = state.archive.plus(points, values), state.process
        if len(archive.values) <= _MOST_POINTS:
            plan = attrs.evolve(
                plan, surrogate=(process := fitted(archive, state.tables, run, process))
            )
        state = attrs.evolve(
            state, archive=archive, process=process, plan=plan, correction=correction
        )
        estimate = correction.estimate(plan)
        if estimate is not None and estimate.cov**2 * correction.count <= _MOST_WORK:
            return state, Progress(estimate, done=True, can_refine=True)
        if state.restarts == _MOST_RESTARTS or len(archive.values) > _MOST_POINTS:
            return attrs.evolve(state, route=Explore(archive)), Progress()
        return attrs.evolve(state, plan=None, restarts=state.restarts + 1), Progress()


def _recording(run: Run, tables: dict[bytes, Values]) -> Run:
    if not run.limit_state.has_components():
        return run
    return attrs.evolve(run, limit_state=cast("Any", Recorder(run.limit_state, tables)))


def _count(rule: tuple[float, float, float], run: Run) -> int:
    base, each, cap = rule
    return int(min(base + each * run.dimension, cap))


def _has_learnt(pool: Pool, doubt: float, restarts: int, run: Run) -> bool:
    """Whether its doubt is small, or a correction would cost less than learning on."""
    target, spent = run.target_cov or 0.05, run.limit_state.evaluations
    if doubt < np.clip(_DOUBT_TO_STOP * target, *_DOUBT_RANGE):
        return True
    needed = pool.design()[1] / max(pool.probability * target, 1e-150) ** 2
    return doubt < 1 + 2 * spent / _FOCUS and needed < _WORTH_CORRECTING * spent / 2.0**restarts


def _uncorrected(pool: Pool, doubt: float) -> Estimate | None:
    """The process's own probability, in case the budget ends before the correction."""
    if not pool.probability:
        return None
    return Estimate(
        pool.probability,
        np.clip(doubt, *_UNCORRECTED_COV),
        degrees_of_freedom=3,
        warnings=(_UNCORRECTED,),
        route="an uncorrected Gaussian process",
    )


def _apart(points: Points, scores: Values, n: int, rng: np.random.Generator) -> Points:
    """Points drawn by their scores, and kept apart from each other."""
    rows = []
    for _ in range(n):
        scores = scores + 1e-300
        rows.append(rng.choice(len(scores), p=scores / scores.sum()))
        scores = scores * -np.expm1(-np.square(points - points[rows[-1]]).sum(axis=1))
    return points[rows]


def _leads(plan: GuidedPlan, pool: Pool, archive: Archive, run: Run) -> Points:
    """Where to look into true failures that lie behind none of the process's likely ones.

    From a few far failures it makes a small bump, where there may be a whole region.
    """
    failures = pool.failures(pool.means)
    known = (
        [point for point, share in plan.regions(failures) if share > _NOTABLE_REGION]
        if failures
        else []
    )
    planes = np.reshape(known, (-1, run.dimension))
    return tangents(archive.points[archive.values <= 0], planes, archive, run, _MOST_LEADS)


def _has_been_round(known: Points, around: Points) -> bool:
    """Whether known points reach as far in most directions as those of another sphere would."""
    radius = float(np.linalg.norm(around[0]))
    others = np.sort(around @ around.T, axis=1)[:, -2] / radius
    reaches = (around @ known.T).max(axis=1) / radius
    return bool((reaches > max(others.mean(), 0.5 * radius)).mean() >= _MOSTLY)


def _all_round(probability: float, n: int, run: Run) -> Points:
    """Points spread evenly over a sphere that any region of comparable mass should cross."""
    beta = max(-float(scipy.special.ndtri(min(probability, 0.5))), 1.0)
    points: Points = _directions(n, run) * (beta + 1) * max(run.dimension / 2, 1) ** _SPHERE_GROWTH
    return points


def _directions(n: int, run: Run) -> Points:
    """Unit vectors, evenly spread."""
    directions = run.rng.standard_normal((_SPHERE_CANDIDATES * n, run.dimension))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    return directions[spread_out(directions, n)]
