"""Where to look for failure that the surrogate does not show, and what the runs rule out.

A flat mode of failure is a half-space. None can hold a run that was safe, so each safe run rules
out the planes that lie nearer than its own projection on their normals. The *reach* of the runs is
the distance up to which they do so in each direction. A *doubt* is a likely point whose sign the
surrogate gives on little evidence.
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

_DIRECTIONS = 2000  # Random directions in which the reach is measured.
_CANDIDATES = 400  # Points from which the far runs are chosen, at a search depth of one.
_MOST_RUNS = 60  # The most far runs in one round, at a search depth of one.
_BEYOND = 0.5  # A plane this much further than the reliability index adds about a tenth or less.
_MISSED = 0.01  # The share of directions that may stay open.
_HIT = 0.14  # The share of all directions that one far run is placed to rule out.

# With more inputs, random directions would miss modes that share a load with a known one.
_MANY_INPUTS = 6
_LEANING = 600  # So this many of the directions are given a set cosine with a known region.
_COSINES = (-1.0, 0.85)  # The range of that cosine.
# The range of distances by which runs towards a known region stop short of the goal.
_SHORT_OF = (1.6, 3.0)

_NEARLY = 1.0  # The surrogate's likeliest points below this margin are candidates for doubt too.
_POOL = 500  # Random candidates for doubt.
# Their distances from the origin along the surrogate's axes, as multiples of β.
_RADII = (0.6, 1.6)
# The surrogate's assumed error grows by this per unit distance from the nearest run.
_PER_DISTANCE = 0.25
_TEMPER = 0.35  # The power of the inputs' density in a doubt's score.


@attrs.frozen(eq=False)
class Reach:
    """Random directions in which the surrogate is safe, and the furthest safe run along each."""

    goal: float
    """The distance up to which planes should be ruled out."""

    depth: float
    directions: Points
    distances: Values
    _centres: WeightedSample | None = None
    """The centres of the known regions; None if there are few inputs."""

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
        """Return points that the surrogate expects to be safe, chosen to rule out most directions.

        A later `attempt` stays nearer the origin, in case the runs were invalid so far out. The
        surrogate's margin at each point is above `clearance`.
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
    """Return `n` likely points of doubtful sign, each apart from the others."""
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
    # Avoid the surrogate's own likely failures, which the lines test.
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
    """Return for each point the direction of a random region, and the point's part across that."""
    along = centres.points[centres.resample(len(points), rng)]
    along = along / np.linalg.norm(along, axis=1, keepdims=True).clip(min=1e-9)
    return along, points - np.einsum("ij,ij->i", points, along)[:, None] * along


def _units(n: int, dimension: int, rng: np.random.Generator) -> Points:
    points = rng.standard_normal((n, dimension))
    units: Points = points / np.linalg.norm(points, axis=1, keepdims=True)
    return units
