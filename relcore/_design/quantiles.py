"""`quantile`: the value that the limit state falls below with a given probability."""

from __future__ import annotations

import math
from itertools import pairwise
from typing import Any

import numpy as np
import scipy

from relcore._base.arrays import Values
from relcore._base.errors import InputError
from relcore._base.numbers import between
from relcore._base.surroundings import own_errors
from relcore._contract.place import Purpose
from relcore._contract.run import BudgetExhausted
from relcore._design.answers import SCORES, Quantile
from relcore._design.parametric import USUAL_TARGET, ParametricProblem, own_warnings, shared_fields
from relcore._design.readings import Reading
from relcore._design.root import Root
from relcore._engine.estimate import DEFAULT_METHOD
from relcore._engine.session import MethodLike, open_session
from relcore._evaluation.margins import pilot_points
from relcore._problems.problem import Problem, parts_of

_MOST_STRIDES = 12  # Rough runs that look for thresholds on both sides of the target.
# Deviations of g in one unit of position. With this scale, the steps and tolerances that suit a
# parameter's range suit the threshold too.
_PER_POSITION = 4.0
_TIES = 4  # A value of g that is seen this many times may be an atom of its distribution.


@own_errors()
def quantile(
    problem: Problem, probability: float, *, method: MethodLike = DEFAULT_METHOD, **options: Any
) -> Quantile:
    """Estimate the value y for which P[g ≤ y] equals a given probability.

    Args:
        problem: A `Problem` that is not a system. Its limit state may be any response, since zero
            has no special meaning here.
        probability: Between 0 and 1. Give one near 1 for an upper quantile.
        method: The method that makes each run, as for `estimate`.
        **options: Any of `rng`, `target_cov`, `max_evaluations`, `workers`, `executor`, `journal`,
            `progress` and `rerun_invalid`; see `estimate`. The budget is that of the whole search.
            `target_cov` applies to the probability of the smaller tail at y, and is 0.05 for a
            sampling method that has no default of its own.

    Returns:
        A `Quantile`, whose `value` is y.

    Raises:
        InputError: If an argument is invalid, the problem is a system, or the limit state has no
            finite value at the first points tried.
        ModelError: If the limit state crashes or gives NaN, and `on_invalid` is "raise".
        RunsNeeded: If an offline model must make runs first.

    Examples:
        >>> import relcore as rc
        >>> inputs = {"R": rc.normal(mean=20, std=4), "S": rc.normal(mean=5, std=3)}
        >>> problem = rc.Problem(lambda R, S: R - S, inputs)
        >>> round(rc.quantile(problem, 0.001, method="form", rng=1).value, 2)
        -0.45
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
        rng, tail = np.random.default_rng(session.seed), min(probability, 1 - probability)
        search = _QuantileSearch(
            ParametricProblem(session, rng, problem, [], tail, sign=sign), tail
        )
        try:
            search.place(problem, sign)
            status = search.run()
        except BudgetExhausted:
            status = "budget-exhausted"
    return Quantile(
        value=sign * search.value + 0.0,
        probability=probability,
        cov=search.cov,
        limits=sign * search.limits + 0.0,
        **shared_fields(session, status, search.warnings),
    )


class _QuantileSearch:
    """Finds the threshold below which sign · g falls with the given probability.

    The threshold plays the part of the parameter in `Root`. Its position is zero at the median of a
    pilot sample.
    """

    def __init__(self, parametric: ParametricProblem, probability: float) -> None:
        self._parametric, self._beta = parametric, -float(scipy.special.ndtri(probability))
        self._root = Root(parametric, self._read, self._beta, math.inf)
        self._centre, self._unit = math.nan, 1.0
        self._exact: dict[float, float] = {}
        """The thresholds at and just below an atom, by position. Rounding must not move them."""

        self._seen: list[Values] = []
        self._starts = [0]
        """For each run, the index in `_seen` of its first batch of values."""

        self._atom: float | None = None
        parametric.sequel.seen = self._seen if parametric.session.sampling else None
        self.value, self.cov = math.nan, math.inf if parametric.session.sampling else math.nan
        self.limits = np.where(SCORES < 0, -np.inf, np.inf)
        self.warnings: list[str] = []

    def place(self, problem: Problem, sign: float) -> None:
        """Set the origin and the unit of positions from g at a few fixed points."""
        pipeline = self._parametric.session.pipeline(parts := parts_of(problem), sign=sign)
        for scale in (1, 3):
            points = scale * pilot_points(problem.dimension)
            count = int(max(min(len(points), pipeline.run_log.meter.allowance / 4), 2))
            self._seen.append(pipeline.values(parts.model, points[:count], tolerant=True))
            if np.ptp(found := np.nan_to_num(self._seen[-1], posinf=0, neginf=0)):
                break
        if not len(found := (every := np.concatenate(self._seen))[np.isfinite(every)]):
            raise InputError("The limit state has no finite value to take a quantile of.")
        low, self._centre = np.quantile(found, [0.16, 0.5]).tolist()
        spread = self._centre - low or float(np.ptp(found)) / 4 or abs(self._centre) or 1.0
        self._unit = _PER_POSITION * spread

    def _threshold(self, position: float) -> float:
        return self._exact.get(position, self._centre + self._unit * position)

    def _read(self, position: float, purpose: Purpose) -> Reading:
        self._starts.append(len(self._seen))
        if purpose != "guess":
            self.value = self._threshold(position)
        return self._parametric.read([], np.empty(0), purpose, offset=self._threshold(position))

    def run(self) -> str:
        """Search, set `value`, `cov`, `limits` and `warnings`, and return the status."""
        root = self._root
        self._steer()
        status = root.confirm(self._snapped)
        result = root.answers[-1].reading.result
        self.value, self.warnings = self._threshold(root.answers[-1].position), own_warnings(result)
        if self._atom is not None:
            sure = [
                x.reading.result for x in root.answers[-2:] if 0 < x.reading.result.probability < 1
            ]
            self.value, self.limits = self._atom, np.full(len(SCORES), self._atom)
            self.cov = max(
                (x.cov for x in sure), default=0 * self.cov if math.isnan(self.cov) else 0.0
            )
            self.warnings = [warning for x in sure for warning in x.warnings]
        elif status in ("unreachable", "stalled"):
            self.warnings.insert(
                0,
                "No run came near the probability. g may jump across it, or be bounded. Estimate "
                "the probability at a few thresholds.",
            )
            return "stalled"
        elif np.isfinite(limits := self._centre + self._unit * root.limits()).any():
            middle = limits[len(SCORES) // 2]
            self.value = float(middle) if math.isfinite(middle) else self.value
            self.cov, self.limits = result.cov, limits
        return status

    def _steer(self) -> None:
        """Step outwards from the median by secants, until rough runs bracket the target."""
        root, earlier = self._root, (0.0, 0.0)
        root.position = -min(self._beta, 2.5) / _PER_POSITION
        for _ in range(_MOST_STRIDES):
            if not self._parametric.may_steer:
                return
            trial = root.steer(root.position)
            if math.isnan(trial.miss) or not (trial.is_clear or trial.miss):
                return
            if across := [x for x in root.steers if x.miss * trial.miss < 0]:
                root.close_in(trial, across[-1])
                return
            if (
                trial.miss > 0
                and earlier == (0, 0)
                and trial.position < -0.1
                and math.isinf(trial.miss)
            ):
                root.position /= 2
                continue
            beta, stride = trial.reading.beta, max(2 * abs(trial.position), 0.25)
            slope = (beta - earlier[1]) / (trial.position - earlier[0] or math.inf)
            step = (
                -trial.miss / slope if -math.inf < slope < 0 else math.copysign(stride, trial.miss)
            )
            root.position += float(np.clip(step, -stride, stride))
            earlier = (trial.position, beta) if math.isfinite(beta) else earlier
            if not trial.is_clear and trial.reading.error < 0.2:
                return

    def _snapped(self, position: float) -> float | None:
        """Return the position for the next answer, moved to a nearby atom of g or just below it.

        An atom is a value that g takes with a probability above zero. Once the answers at it and
        just below it lie on either side of the target, it is the quantile, and None is returned.
        """
        values, counts = np.unique(np.concatenate(self._seen), return_counts=True)
        atoms, root = values[(counts >= _TIES) & np.isfinite(values)], self._root
        # An atom must show in two runs: a chain that moves only in unused inputs repeats values.
        runs = [self._seen[a:b] for a, b in pairwise([*self._starts, len(self._seen)]) if a < b]
        atoms = atoms[np.sum([np.isin(atoms, np.concatenate(x)) for x in runs], axis=0) > 1]
        sides = {self._threshold(x.position): x.miss > 0 for x in root.answers if x.is_clear}
        low = max((x for x, is_rarer in sides.items() if is_rarer), default=-math.inf)
        high = min((x for x, is_rarer in sides.items() if not is_rarer), default=math.inf)
        offsets = np.abs(
            (atoms := atoms[(atoms > low) & (atoms <= high)]) - self._threshold(position)
        )
        if not len(atoms) or (
            offsets.min() > self._unit / 8 and math.isinf(high - low) and high not in atoms
        ):
            return position
        atom = high if high in atoms and len(atoms) == 1 else float(atoms[offsets.argmin()])
        below = atom - max(1e-9 * self._unit, 4 * float(np.spacing(abs(atom))))
        if low == below:
            self._atom = high if high == atom else None
            if high == atom:
                return None
        wanted = below if high == atom else atom
        self._exact[position := (wanted - self._centre) / self._unit] = wanted
        return position
