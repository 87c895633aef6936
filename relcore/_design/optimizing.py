"""`optimize`: the cheapest design that meets a target for each of several problems."""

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

_MOST_STEPS, _MOST_ROUNDS = 40, 8  # Those that steer, and those of whole runs.
_IDLE = 1.5  # A β so far above its target needs no whole run before the last.
_LOST = 2.0  # A step that has ended so far below a target is taken back by half.
_FIRST_TRUST, _LAST_TRUST = 0.5, 0.1  # In positions; the second for the whole runs.
_SETTLED, _EXACTLY_SETTLED = 0.015, 1e-4
_LESSON = 0.15  # The move along each parameter by which a method learns its effect.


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
    """The design of least cost whose problems all meet their targets. The search is local.

    Args:
        cost: A function of the parameters, by keyword.
        problems: Each is a `Problem` that has parameters as constants, or a function from them to
            a problem.
        ranges: Each parameter's name and the ends of its range.
        beta: The least reliability index: one for all, or a list with one for each problem.
        probability: The largest failure probability, in its place.
        constraints: Functions of the parameters that must be zero or more.
        start: Where the search begins; by default the middle of each range.
        method: As for `estimate`.
        **options: The keywords of `estimate`. The budget is that of the whole search.
    """
    problems = [problems] if isinstance(problems, Problem) or callable(problems) else problems
    if not isinstance(problems, list | tuple) or not problems:
        raise InputError(f"Give a list of problems, not {problems!r:.80}.")
    box, targets = Ranges.of(ranges), checked_targets(beta, probability, len(problems))
    constraints = [constraints] if callable(constraints) else list(constraints)
    if not all(map(callable, (cost, *constraints))):
        raise InputError("The cost and each constraint must be functions of the parameters.")
    check_used(problems, box.names)
    programme = Programme(box, cost, constraints)
    first = programme.checked({} if start is None else start)
    with open_session(method, f"optimize {ranges} {targets}", USUAL_TARGET, **options) as session:
        rng = np.random.default_rng(session.seed)
        aims = scipy.special.ndtr(-targets)
        parametrics = [
            ParametricProblem(session, rng, x, box.names, aims[i], slot=i)
            for i, x in enumerate(problems)
        ]
        search = _DesignSearch(parametrics, targets, box, programme, first)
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
        values=box.named(search.position),
        cost=programme.cost(search.position),
        results=results,
        targets=targets.tolist(),
        history=search.history,
        limits=dict(zip(box.names, box.values(search.limits).T, strict=True)),
        **shared_fields(session, status, [*search.warnings, *warnings]),
    )


class _DesignSearch:
    """Cheap runs steer within a trust region. Whole runs then place the design, and confirm it."""

    def __init__(
        self,
        parametrics: Sequence[ParametricProblem],
        targets: Values,
        box: Ranges,
        programme: Programme,
        start: Values,
    ) -> None:
        self._parametrics, self._targets = parametrics, targets
        self._box, self._programme = box, programme
        self._guides: dict[int, LocalIndex] = {}
        self._steps: dict[tuple[int, int], float] = {}
        self.position = start
        self.answers: dict[int, Reading] = {}
        self.history: list[dict[str, Any]] = []
        self.warnings: list[str] = []
        self.limits = np.outer(np.sign(SCORES + 1e-9), np.ones(len(start)))

    def _read(self, number: int, position: Values, purpose: Purpose) -> Reading:
        return self._parametrics[number].read(
            self._box.values(position).tolist(), position, purpose
        )

    def _guide(self, number: int, margin: float, *, teaches: bool) -> None:
        """A method that learns must first see each parameter move."""
        parametric, centre = self._parametrics[number], self.position
        units = np.eye(len(centre))
        axes = [axis for axis, name in enumerate(self._box.names) if name in parametric.used]
        if not abs(margin) < (6 if parametric.is_guided else 3) + max(-margin, 0):
            self._guides.pop(number, None)
            return
        if (
            parametric.is_guided
            and parametric.session.sampling
            and (teaches or number not in self._guides)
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
        self._guides[number] = LocalIndex(centre, margin, *terms)

    def _steer(self) -> None:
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
            if margins.min() == -np.inf:  # No slope leads on from here. Dear designs are safe.
                starts = rng.uniform(-1, 1, (4 if step > 1 else 50, len(self.position)))
                self.position = max(starts, key=self._programme.cost)
                continue
            for number, margin in enumerate(margins.tolist()):
                self._guide(number, margin, teaches=teaches and margin < _IDLE)
            before = self.position, float(margins.min())
            self.position = self._programme.cheapest([*self._guides.values()], before[0], trust)[0]
            size = float(np.abs(move := self.position - before[0]).max())
            is_held = ((np.abs(move) > 0.99 * trust) & (move * last_move > 0)).any()
            is_taught = teaches or not (sampling and self._parametrics[0].is_guided)
            if size < settled and is_taught and not is_held:
                return
            teaches = size < 3 * settled
            # A parameter that turns back has overshot.
            shrunk = np.minimum(trust, np.abs([move, last_move]).max(axis=0)) / 2
            trust = np.where(move * last_move < 0, shrunk, 1.3 * trust)
            trust, last_move = trust.clip(0.9 * settled, _FIRST_TRUST), move

    def run(self) -> str:
        self._steer()
        everyone, feasible = set(range(len(self._parametrics))), True
        for round_ in range(_MOST_ROUNDS):
            forecasts = {i: guide(self.position) for i, guide in self._guides.items()}
            self.answers = {}
            self._answer({i for i, margin in forecasts.items() if margin < _IDLE})
            # A first run must come nearer, since only rough ones have placed it.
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
                guide = self._guides.get(i)
                if (
                    guide
                    and math.isfinite(margin)
                    and np.abs(guide.centre - self.position).max() < _LAST_TRUST
                ):
                    self._guides[i] = guide.through(self.position, margin)
                else:
                    self._guide(i, margin, teaches=True)
            # Far enough to meet the targets, but not to wander along them on a noisy slope.
            tried = self.position
            gaps = [
                abs(margin) / max(float(np.abs(x.gradient(tried)).max()), 1e-9)
                for x in self._guides.values()
                if (margin := x(tried)) < _IDLE / 3
            ]
            trust = min(3 * max(gaps, default=1) + _SETTLED, _LAST_TRUST * (1 + round_))
            self.position, feasible = self._programme.cheapest(
                [*self._guides.values()], tried, trust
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
        for number in sorted(numbers - self.answers.keys()):
            reading = self.answers[number] = self._read(number, self.position, "answer")
            self.history.append(record(self._box, self.position, number, reading))
            if reading.result.status == "budget-exhausted":
                raise BudgetExhausted

    def _margins(self) -> list[tuple[int, float, float]]:
        """Each answer's β over its target, and what that may be off by chance."""
        return [(i, x.beta - self._targets[i], x.slack) for i, x in self.answers.items()]

    def _short(self) -> list[int]:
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
        binding = [x for x in self._margins() if x[0] in self._guides and x[1] < max(x[2], ACTIVE)]
        rows = [self._guides[x[0]].gradient(self.position) for x in binding]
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
        """The least move that would put each binding problem on its target, and its error."""
        position = self.position
        free = scipy.linalg.null_space(np.vstack([self._programme.binding(position), 0 * position]))
        moves = free @ np.linalg.pinv(np.reshape(rows, (-1, len(position))) @ free, rtol=1e-3)
        spreads = np.linalg.norm(moves * np.array(errors), axis=1)
        self.limits = position - moves @ np.array(margins) + np.outer(SCORES, spreads)
