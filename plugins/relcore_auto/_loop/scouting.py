"""Where to look for failure that the model does not show, and how far the runs have reached.

A flat mode of failure is a half-space. None can hold a run that was safe, so each safe run rules
out the planes that lie nearer than its own projection on their normals.
"""

from __future__ import annotations

import attrs
import numpy as np
import scipy

from relcore import Run, WeightedSample
from relcore.protocols import LimitState, Points, Values
from relcore_auto._shared.runs import Runs
from relcore_auto._surrogate.solving import Solution, likeliest
from relcore_auto._surrogate.surrogate import Surrogate

_DIRECTIONS, _CANDIDATES, _MOST_RUNS = 2000, 400, 60
_BEYOND = 0.5  # A plane this much further than the reliability index adds about a tenth or less.
_MISSED = 0.01  # The share of directions that may stay open.
_HIT = 0.14  # The share of all directions that one run rules out.

# Modes often share a load. So with more than a few inputs, so many of the directions have a cosine
# in this range with a known region.
_MANY_INPUTS, _LEANING, _COSINES = 6, 600, (-1.0, 0.85)
_SHORT_OF = (1.6, 3.0)  # Of the goal, in deviations of the inputs.

_NEARLY = 1.0  # The model's lowest places below this margin are candidates for doubt too.
_POOL, _RADII = 500, (0.6, 1.6)  # Candidates for doubt, and their distances in reliability indices.
_PER_DISTANCE = 0.25  # The model's error grows by this with the distance from the nearest run.
_TEMPER = 0.35  # The power of the inputs' density in a doubt's score.


@attrs.frozen(eq=False)
class Reach:
    """Random directions in which the model shows no failure, and the furthest safe run in each."""

    goal: float
    depth: float
    directions: Points
    distances: Values
    _centres: WeightedSample | None = None
    """Of the known regions, where there are so many inputs that chance points away from them."""

    @classmethod
    def of(
        cls,
        surrogate: LimitState,
        probability: float,
        runs: Runs,
        depth: float,
        run: Run,
        centres: WeightedSample | None = None,
    ) -> Reach:
        goal = -float(scipy.special.ndtri(min(probability, 0.15))) + _BEYOND * depth**0.5
        directions = _units(_DIRECTIONS, run.dimension, run.rng)
        if centres := centres if run.dimension > _MANY_INPUTS else None:
            cosines = run.rng.uniform(*_COSINES, (_LEANING, 1))
            along, across = _split(directions[:_LEANING], centres, run.rng)
            across /= np.linalg.norm(across, axis=1, keepdims=True)
            directions[:_LEANING] = cosines * along + np.sqrt(1 - cosines**2) * across
        directions = directions[surrogate((goal + _BEYOND) * directions) > 0]
        safe = runs.points[runs.margins > 0]
        return cls(goal, depth, directions, (directions @ safe.T).max(axis=1, initial=0.0), centres)

    @classmethod
    def beyond(cls, solution: Solution, runs: Runs, depth: float, run: Run) -> Reach:
        return cls.of(solution.surrogate, solution.probability, runs, depth, run, solution.centres)

    def points(
        self, surrogate: Surrogate, attempt: int, rng: np.random.Generator, clearance: float = 0.0
    ) -> Points:
        """Runs that the model expects to be safe, each ruling out as much as it can of the rest.

        A later `attempt` stays nearer the origin, in case the runs were invalid so far out. The
        surrogate's margin at each run is above `clearance`.
        """
        open_, dimension = self.directions[self.distances < self.goal], self.directions.shape[1]
        allowed = _DIRECTIONS * _MISSED**self.depth * (3 if attempt else 1)
        if len(open_) <= allowed:
            return open_[:0]
        half, count = max(dimension - 1, 1e-3) / 2, int(_CANDIDATES * self.depth)
        cosine = 2 * scipy.special.betaincinv(half, half, 1 - _HIT) - 1
        radii = self.goal * (0.8**attempt / cosine * rng.uniform(0.85, 1, count)).clip(min=1.05)
        candidates = radii[:, None] * _units(count, dimension, rng)
        if self._centres:  # Runs just short of a known mode rule out most of what leans towards it.
            along, across = _split(candidates[: count // 2], self._centres, rng)
            heights = self.goal - rng.uniform(*_SHORT_OF, (len(along), 1))
            candidates[: count // 2] = across + heights * along
        scores = surrogate.margin(surrogate.columns(candidates) / surrogate.deviations(candidates))
        chances = (
            scipy.special.ndtr(scores) ** 2 * (scores > 0) * (surrogate(candidates) > clearance)
        )
        covers = (candidates @ open_.T > self.goal).astype(np.float32)
        left, rows = np.ones(len(open_), np.float32), list[int]()
        while left.sum() > allowed / 2 and len(rows) < _MOST_RUNS * self.depth:
            if (gains := covers @ left * chances).max() < 0.2:
                break
            rows.append(int(gains.argmax()))
            left *= 1 - covers[rows[-1]]
        return np.asarray(candidates[rows])

    @property
    def chance(self) -> float:
        """The share of the directions that are ruled out."""
        return 1 - np.count_nonzero(self.distances < self.goal) / max(len(self.distances), 1)

    def __str__(self) -> str:
        return (
            f"A further flat mode of failure with a probability above "
            f"{scipy.special.ndtr(-self.goal):.0e} (beta below {self.goal:.1f}) would have been "
            f"found with a chance of {min(self.chance, 0.999):.1%}. A small or narrow region can "
            f"still hide. The option search={2 * self.depth:g} looks further."
        )


def doubts(solution: Solution, runs: Runs, n: int, rng: np.random.Generator) -> Points:
    """Likely points whose sign the model gives on little evidence, each apart from the others."""
    surrogate, axes = solution.surrogate, solution.surrogate.axes
    beta = max(solution.beta, 2.0)
    points = rng.standard_normal((_POOL, axes.shape[1]))
    along = beta * rng.uniform(*_RADII, (_POOL, 1)) * _units(_POOL, len(axes), rng)
    points += (along - points @ axes.T) @ axes
    nearly = likeliest(surrogate, solution.level + _NEARLY, points[:0], rng)[1]
    points = np.vstack([points, solution.chains, *nearly[::2]])
    along = points @ axes.T

    def squares(others: Points) -> Values:
        found = scipy.spatial.distance.cdist(along, others @ axes.T, "sqeuclidean")
        return np.asarray(found.min(axis=1, initial=1e3))

    errors = (
        1.5 * surrogate.deviations(points) + _PER_DISTANCE * squares(runs.points)[:, None] ** 0.5
    )
    logs = scipy.special.log_ndtr(-np.abs(surrogate.margin(surrogate.columns(points) / errors)))
    logs -= _TEMPER * np.square(along).sum(axis=1).clip(min=beta**2) / 2
    # The lines test what lies about the model's own likely failures.
    tested = squares(solution.centres.points[solution.centres.weights > 0.03])
    logs += 2 * np.log(1e-9 - np.expm1(-tested / 6))
    rows = []
    for _ in range(n):
        rows.append((logs + 0.5 * rng.gumbel(size=len(logs))).argmax())
        logs += np.log(1e-30 - np.expm1(-squares(points[rows[-1:]]) / 4))
    return points[rows]


def _split(
    points: Points, centres: WeightedSample, rng: np.random.Generator
) -> tuple[Points, Points]:
    """For each point the direction of a region, and the point's part at right angles to that."""
    along = centres.points[centres.resample(len(points), rng)]
    along = along / np.linalg.norm(along, axis=1, keepdims=True).clip(min=1e-9)
    return along, points - np.einsum("ij,ij->i", points, along)[:, None] * along


def _units(n: int, dimension: int, rng: np.random.Generator) -> Points:
    points = rng.standard_normal((n, dimension))
    units: Points = points / np.linalg.norm(points, axis=1, keepdims=True)
    return units
