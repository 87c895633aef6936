"""`optimize`: the design of least cost that meets a target for each of several problems.

In this module a problem's *margin* is its β less its target.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import scipy

from relcore._base.arrays import Values
from relcore._base.errors import InputError, listing
from relcore._base.surroundings import own_errors
from relcore._contract.place import Purpose
from relcore._contract.run import BudgetExhausted
from relcore._design.answers import SCORES, Design
from relcore._design.parametric import (
    USUAL_TARGET,
    ParametricProblem,
    check_used,
    own_warnings,
    shared_fields,
)
from relcore._design.programme import ACTIVE, LocalIndex, Programme
from relcore._design.ranges import Ranges, checked_targets
from relcore._design.readings import Parabola, Reading
from relcore._design.solving import record
from relcore._engine.estimate import DEFAULT_METHOD
from relcore._engine.session import MethodLike, open_session
from relcore._problems.problem import Problem

_MOST_STEPS = 40  # Steps of the search by rough runs.
_MOST_ROUNDS = 8  # Rounds of whole runs.
_IDLE = 1.5  # In β. A problem with this margin gets no whole run until the design has settled.
_LOST = 2.0  # In β. A step that adds this much to the worst shortfall is taken back by half.
_FIRST_TRUST = 0.5  # In positions: the first and largest trust radius while steering.
_LAST_TRUST = 0.1  # In positions: the largest trust radius after whole runs, for each round so far.
_SETTLED = 0.015  # In positions: a shorter step ends the steering of a sampling method.
_EXACTLY_SETTLED = 1e-4  # In positions: the same for a method without sampling error.
_LESSON = 0.15  # In positions: the move that shows a learning method a parameter's effect.


@own_errors()
def optimize(
    cost: Callable[..., Any],
    problems: Any,
    ranges: Any,
    *,
    beta: Any = None,
    probability: Any = None,
    constraints: Iterable[Callable[..., Any]] = (),
    start: Mapping[str, float] | None = None,
    method: MethodLike = DEFAULT_METHOD,
    **options: Any,
) -> Design:
    """Find the design of least cost at which every problem meets its target reliability.

    The search is local. Rough runs give each β and its slopes, SLSQP takes steps within a trust
    region, and fresh runs confirm the design.

    Args:
        cost: A function that takes parameters by keyword and returns the cost.
        problems: A list, or a single problem. Each is a `Problem` that has parameters as constants,
            or a function that takes parameters by keyword and returns a problem.
        ranges: Each parameter's name and the ends of its range, as `{"b": (80, 300)}`.
        beta: The least reliability index: one for all, or a list with one for each problem.
        probability: The largest failure probability, likewise. Give either this or `beta`.
        constraints: Functions of the parameters, by keyword, that must be zero or more.
        start: The values, by name, at which the search begins; by default the middle of each range.
        method: The method that makes each run, as for `estimate`.
        **options: Any of `rng`, `target_cov`, `max_evaluations`, `workers`, `executor`, `journal`,
            `progress` and `rerun_invalid`; see `estimate`. The budget is that of the whole search.
            `target_cov` is 0.05 for a sampling method that has no default of its own.

    Returns:
        A `Design`. If none was found that meets the targets and the constraints, it has the status
        "unreachable" and the last values tried.

    Raises:
        InputError: If an argument is invalid, no problem uses one of the parameters, or the cost or
            a constraint is not a finite number.
        ModelError: If a limit state crashes or gives NaN, and `on_invalid` is "raise".
        RunsNeeded: If an offline model must make runs first.

    Examples:
        >>> import relcore as rc
        >>> inputs = {"S": rc.normal(mean=10, std=2), "b": 1.0, "h": 1.0}
        >>> problem = rc.Problem(lambda S, b, h: b * h - S, inputs)
        >>> ranges = {"b": (1, 10), "h": (1, 10)}
        >>> design = rc.optimize(
        ...     lambda b, h: b + h, [problem], ranges, beta=3, method="form", rng=1
        ... )
        >>> round(design.values["b"], 1), round(design.values["h"], 1), round(design.cost, 1)
        (4.0, 4.0, 8.0)
    """
    problems = [problems] if isinstance(problems, Problem) or callable(problems) else problems
    if not isinstance(problems, list | tuple) or not problems:
        raise InputError(f"Give a list of problems, not {problems!r:.80}.")
    checked_ranges, targets = Ranges.of(ranges), checked_targets(beta, probability, len(problems))
    constraints = [constraints] if callable(constraints) else list(constraints)
    if not all(map(callable, (cost, *constraints))):
        raise InputError("The cost and each constraint must be functions of the parameters.")
    check_used(problems, checked_ranges.names)
    programme = Programme(checked_ranges, cost, constraints)
    first = programme.checked({} if start is None else start)
    with open_session(method, f"optimize {ranges} {targets}", USUAL_TARGET, **options) as session:
        rng = np.random.default_rng(session.seed)
        aims = scipy.special.ndtr(-targets)
        parametrics = [
            ParametricProblem(session, rng, x, checked_ranges.names, aims[i], slot=i)
            for i, x in enumerate(problems)
        ]
        search = _DesignSearch(parametrics, targets, checked_ranges, programme, first)
        try:
            status = search.run()
        except BudgetExhausted:
            status = "budget-exhausted"
    results = [reading.result for _, reading in sorted(search.answers.items())]
    results *= len(results) == len(problems)
    warnings = [
        f"For problem {number}: {warning}" if len(results) > 1 else warning
        for number, result in enumerate(results, start=1)
        for warning in own_warnings(result)
    ]
    return Design(
        values=checked_ranges.named(search.position),
        cost=programme.cost(search.position),
        results=results,
        targets=targets.tolist(),
        history=search.history,
        limits=dict(zip(checked_ranges.names, checked_ranges.values(search.limits).T, strict=True)),
        **shared_fields(session, status, [*search.warnings, *warnings]),
    )


class _DesignSearch:
    """Rough runs steer within a trust region. Whole runs then place the design, and confirm it."""

    def __init__(
        self,
        parametrics: Sequence[ParametricProblem],
        targets: Values,
        ranges: Ranges,
        programme: Programme,
        start: Values,
    ) -> None:
        self._parametrics, self._targets = parametrics, targets
        self._ranges, self._programme = ranges, programme
        self._local_indices: dict[int, LocalIndex] = {}
        self._steps: dict[tuple[int, int], float] = {}
        self.position = start
        self.answers: dict[int, Reading] = {}
        self.history: list[dict[str, Any]] = []
        self.warnings: list[str] = []
        self.limits = np.outer(np.sign(SCORES + 1e-9), np.ones(len(start)))

    def _read(self, number: int, position: Values, purpose: Purpose) -> Reading:
        return self._parametrics[number].read(
            self._ranges.values(position).tolist(), position, purpose
        )

    def _fit_local_index(self, number: int, margin: float, *, teaches: bool) -> None:
        """Fit a problem's `LocalIndex` at the current position, or drop it if the margin is large.

        A sampling method that learns must see each parameter move before it can guess a slope. It
        is shown that at the first fit, and again if `teaches` is true.
        """
        parametric, centre = self._parametrics[number], self.position
        units = np.eye(len(centre))
        axes = [axis for axis, name in enumerate(self._ranges.names) if name in parametric.used]
        if not abs(margin) < (6 if parametric.method_learns else 3) + max(-margin, 0):
            self._local_indices.pop(number, None)
            return
        if (
            parametric.method_learns
            and parametric.session.sampling
            and (teaches or number not in self._local_indices)
        ):
            for axis in axes:
                self._read(
                    number, centre - math.copysign(_LESSON, centre[axis]) * units[axis], "steer"
                )
        middle, terms = self._read(number, centre, "guess"), np.zeros((2, len(centre)))
        for axis in axes:

            def along(x: float, axis: int = axis) -> Reading:
                move = (x - centre[axis]) * units[axis]
                return self._read(number, centre + move, "guess") if move.any() else middle

            found = Parabola.at(along, centre[axis], 1.0, self._steps.get((number, axis)))
            terms[:, axis] = 0 if found.is_flat else (found.slope, found.curvature)
            self._steps[number, axis] = found.step
        self._local_indices[number] = LocalIndex(centre, margin, *terms)

    def _steer(self) -> None:
        """Move towards the design of least cost by rough runs, until the steps become short."""
        sampling, rng = self._parametrics[0].session.sampling, self._parametrics[0].rng
        settled = _SETTLED if sampling else _EXACTLY_SETTLED
        trust, last_move = np.full(len(self.position), _FIRST_TRUST), 0 * self.position
        teaches = False
        before: tuple[Values, float] | None = None
        for step in range(_MOST_STEPS):
            if not self._parametrics[0].may_steer:
                return
            betas = [self._read(i, self.position, "steer").beta for i in range(len(self._targets))]
            margins = np.nan_to_num(
                betas - self._targets, nan=-np.inf, posinf=np.inf, neginf=-np.inf
            )
            if before and margins.min() < min(before[1], 0) - _LOST:
                self.position = (self.position + before[0]) / 2
                trust = np.minimum(trust, np.abs(self.position - before[0]).max())
                continue
            if margins.min() == -np.inf:  # With no slope to follow, try a costly, safer design.
                starts = rng.uniform(-1, 1, (4 if step > 1 else 50, len(self.position)))
                self.position = max(starts, key=self._programme.cost)
                continue
            for number, margin in enumerate(margins.tolist()):
                self._fit_local_index(number, margin, teaches=teaches and margin < _IDLE)
            before = self.position, float(margins.min())
            self.position = self._programme.least_costly(
                [*self._local_indices.values()], before[0], trust
            )[0]
            size = float(np.abs(move := self.position - before[0]).max())
            is_held = ((np.abs(move) > 0.99 * trust) & (move * last_move > 0)).any()
            is_taught = teaches or not (sampling and self._parametrics[0].method_learns)
            if size < settled and is_taught and not is_held:
                return
            teaches = size < 3 * settled
            # A parameter that turns back has overshot.
            shrunk = np.minimum(trust, np.abs([move, last_move]).max(axis=0)) / 2
            trust = np.where(move * last_move < 0, shrunk, 1.3 * trust)
            trust, last_move = trust.clip(0.9 * settled, _FIRST_TRUST), move

    def run(self) -> str:
        """Search, confirm the design by whole runs, and return the status."""
        self._steer()
        everyone, feasible = set(range(len(self._parametrics))), True
        for round_ in range(_MOST_ROUNDS):
            forecasts = {
                i: local_index(self.position) for i, local_index in self._local_indices.items()
            }
            self.answers = {}
            self._answer({i for i, margin in forecasts.items() if margin < _IDLE})
            # The first round must agree more closely, since only rough runs chose its design.
            share = 1.0 if round_ else 0.55
            if all(
                abs(margin - forecasts[i]) <= share * slack
                or (forecasts[i] > ACTIVE and margin > -slack)
                for i, margin, slack in self._margins()
            ):
                self._answer(everyone)
                if not self._short() or (round_ and not feasible):
                    return self._verdict()
            for i, margin, _ in self._margins():
                local_index = self._local_indices.get(i)
                if (
                    local_index
                    and math.isfinite(margin)
                    and np.abs(local_index.centre - self.position).max() < _LAST_TRUST
                ):
                    self._local_indices[i] = local_index.through(self.position, margin)
                else:
                    self._fit_local_index(i, margin, teaches=True)
            # The step may reach the targets, but not wander along them on a noisy slope.
            tried = self.position
            gaps = [
                abs(margin) / max(float(np.abs(x.gradient(tried)).max()), 1e-9)
                for x in self._local_indices.values()
                if (margin := x(tried)) < _IDLE / 3
            ]
            trust = min(3 * max(gaps, default=1) + _SETTLED, _LAST_TRUST * (1 + round_))
            self.position, feasible = self._programme.least_costly(
                [*self._local_indices.values()], tried, trust
            )
            if not (feasible or np.abs(self.position - tried).max() > 1e-6):
                self.position = tried
                self._answer(everyone)
                return self._verdict()
        self.position = tried
        self._answer(everyone)
        self.warnings.append(
            f"The design did not settle in {_MOST_ROUNDS} rounds of runs. Check its results "
            "against the targets, and try narrower ranges or another start."
        )
        return "stalled"

    def _answer(self, numbers: set[int]) -> None:
        """Make a whole run at the current position for each of these problems that lacks one."""
        for number in sorted(numbers - self.answers.keys()):
            reading = self.answers[number] = self._read(number, self.position, "answer")
            self.history.append(record(self._ranges, self.position, number, reading))
            if reading.result.status == "budget-exhausted":
                raise BudgetExhausted

    def _margins(self) -> list[tuple[int, float, float]]:
        """Return the index, the margin and the slack of each problem that has an answer."""
        return [(i, x.beta - self._targets[i], x.slack) for i, x in self.answers.items()]

    def _short(self) -> list[int]:
        """Return the problems that miss their targets by more than chance explains."""
        return [number for number, margin, slack in self._margins() if margin < -slack]

    def _verdict(self) -> str:
        if short := self._short():
            self.warnings.append(
                "No design was found that meets the targets within the ranges. At the last one "
                f"tried, problem {listing(str(number + 1) for number in short)} falls short. "
                "Widen the ranges, or try another start. For a whole number, look at a curve."
            )
            return "unreachable"
        if self._programme.breaks(self.position):
            self.warnings.append("No design was found that meets the constraints and the targets.")
            return "unreachable"
        binding = [
            x for x in self._margins() if x[0] in self._local_indices and x[1] < max(x[2], ACTIVE)
        ]
        rows = [self._local_indices[x[0]].gradient(self.position) for x in binding]
        if not self._programme.is_least(self.position, rows):
            self.warnings.append(
                "This design meets its targets, but the cost still falls from it, and the search "
                "could not follow. Try narrower ranges, or another start."
            )
            return "stalled"
        if self._parametrics[0].session.sampling:
            self._bound(rows, [x[1] for x in binding], [self.answers[x[0]].error for x in binding])
        # A run that has seen no failure has not shown that its target is met.
        unsure = (x.result.status for x in self.answers.values() if x.result.status != "converged")
        return next(unsure, "converged")

    def _bound(self, rows: list[Values], margins: list[float], errors: list[float]) -> None:
        """Set `limits` from the least move that would put each binding problem on its target.

        The arguments are those problems' slopes of β, their margins, and the errors of their β.
        """
        position = self.position
        free = scipy.linalg.null_space(np.vstack([self._programme.binding(position), 0 * position]))
        moves = free @ np.linalg.pinv(np.reshape(rows, (-1, len(position))) @ free, rtol=1e-3)
        spreads = np.linalg.norm(moves * np.array(errors), axis=1)
        self.limits = position - moves @ np.array(margins) + np.outer(SCORES, spreads)
