"""`optimize`: the cheapest design that meets a target for each of several problems."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import scipy

from relcore._base.arrays import Values
from relcore._base.errors import InputError, listing
from relcore._base.surroundings import own_errors
from relcore._contract.run import BudgetExhausted
from relcore._design.answers import SCORES, Design
from relcore._design.family import (
    USUAL_TARGET,
    Family,
    Unsuited,
    beta_error,
    check_used,
    checked_ranges,
    checked_targets,
    shared_fields,
)
from relcore._design.guides import Box, Guide, Plane, Rays, Secants, guide_from
from relcore._design.programme import ACTIVE, EXACT, Programme
from relcore._design.solving import AGREEMENT, record, whole_range
from relcore._engine.estimate import DEFAULT_METHOD
from relcore._engine.session import MethodLike, open_session
from relcore._problems.problem import Problem
from relcore._results.result import Result

_MOST_ROUNDS, _RAYS, _STARTS = 12, 24, 4
_IDLE = 1.5  # A β so far above its target needs no guide, and no run before the last.
_LARGEST_SCATTER = 0.12  # Rays that scatter more no longer point where the failures are.
_FIRST_TRUST = 0.25  # Of each range.
_RESTARTS = 12  # Of SLSQP, which scales the cost by its slope at the start.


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
    box, targets = Box(*checked_ranges(ranges)), checked_targets(beta, probability, len(problems))
    constraints = [constraints] if callable(constraints) else list(constraints)
    if not all(map(callable, (cost, *constraints))):
        raise InputError("The cost and each constraint must be functions of the parameters.")
    check_used(problems, box.names)
    programme = Programme(box, cost, constraints, targets)
    first = programme.checked({} if start is None else start)
    with open_session(method, f"optimize {ranges} {targets}", USUAL_TARGET, **options) as session:
        rng = np.random.default_rng(session.seed)
        families = [Family(session, rng, x, box.names, slot=i) for i, x in enumerate(problems)]
        search = _Search(families, box, programme, first)
        try:
            status = search.run()
        except BudgetExhausted:
            status = "budget-exhausted"
    results = [x for x in search.results if x is not None]
    results *= len(results) == len(problems)
    warnings = [
        f"For problem {number}: {warning}" if len(results) > 1 else warning
        for number, result in enumerate(results, start=1)
        for warning in result.warnings
    ]
    return Design(
        values=box.named(search.values),
        cost=programme.cost(search.values),
        results=results,
        targets=targets.tolist(),
        history=search.history,
        limits=dict(zip(box.names, search.limits, strict=True)),
        **shared_fields(session, status, [*search.warnings, *warnings]),
    )


class _Search:
    def __init__(
        self, families: Sequence[Family], box: Box, programme: Programme, start: Values
    ) -> None:
        self._families, self._box, self._programme = families, box, programme
        self._planes = {i: Plane(family, box) for i, family in enumerate(families)}
        self._guides: dict[int, Guide] = {}
        self._idle: set[int] = set()
        self.values = start
        self.results: list[Result | None] = []
        self.history: list[dict[str, Any]] = []
        self.warnings: list[str] = []
        self.limits = [whole_range(*ends) for ends in zip(box.low, box.high, strict=True)]

    def run(self) -> str:
        """Each round of runs places the next, until one agrees with its forecast."""
        self._steer()
        forecast: dict[int, float] | None = None
        trust, feasible, last_move = _FIRST_TRUST, True, np.zeros(len(self.values))
        for _ in range(_MOST_ROUNDS):
            self.results = [None] * len(self._families)
            self._estimate(set(range(len(self._families))) - self._idle)
            if forecast is not None and self._agrees(forecast):
                self._estimate(self._idle)
                if not feasible or not self._short():
                    return self._verdict()
            self._idle -= set(self._short())
            self._guide()
            values, feasible = self._step(trust)
            move = (values - self.values) / self._box.widths
            near = np.abs(move).max() < 0.99 * trust and all(
                self._holds(guide, values, move) for guide in self._guides.values()
            )
            forecast = {i: x.beta(values) for i, x in self._guides.items()} if near else None
            # A search that turns back has overshot.
            trust = min(trust, np.abs(move).max()) / 2 + 1e-3 if move @ last_move < 0 else trust
            tried, self.values, last_move = self.values, values, move
        self.values = tried
        self._estimate(self._idle)
        self.warnings.append(
            f"The design did not settle in {_MOST_ROUNDS} rounds of runs. Check its results "
            "against the targets, and try narrower ranges or another start."
        )
        return "stalled"

    def _step(self, trust: float) -> tuple[Values, bool]:
        """An idle problem has no runs, so FORM watches that it stays far from its target."""
        rough, targets = self._families[0].session.sampling, self._programme.targets
        watched: dict[int, Guide] = {i: self._planes[i] for i in sorted(self._idle)}
        with contextlib.suppress(Unsuited):
            values, feasible = self._programme.cheapest(
                watched | self._guides, self.values, trust, rough=rough
            )
            self._idle -= {i for i, x in watched.items() if x.beta(values) < targets[i] + _IDLE}
            return values, feasible
        self._guides = {i: x for i, x in self._guides.items() if not isinstance(x, Plane)}
        self._idle, self._planes = set(), {}
        return self._programme.cheapest(self._guides, self.values, trust, rough=rough)

    @staticmethod
    def _holds(guide: Guide, values: Values, move: Values) -> bool:
        """Whether its slopes still hold there, so that the design is the cheapest."""
        if isinstance(guide, Rays):
            return guide.scatter(values) < _LARGEST_SCATTER
        return not isinstance(guide, Secants) or bool(np.abs(move).max() < 0.02)

    def _steer(self) -> None:
        """FORM gives the start. If that finds no design, it tries from other places."""
        box, rng, found = self._box, self._families[0].rng, []
        for number, plane in list(self._planes.items()):
            try:
                plane.gradient(self.values)
            except Unsuited:
                del self._planes[number]
        if len(self._planes) < len(self._families):
            return
        for start in [self.values, *(box.low + box.widths * rng.random((_STARTS, len(box.low))))]:
            with contextlib.suppress(Unsuited):
                values, feasible = self._descent(start)
                margins = [
                    x.beta(values) - self._programme.targets[i] for i, x in self._planes.items()
                ]
                found.append((math.inf if feasible else min(margins), values, margins))
                if feasible:
                    break
        if found:
            _, self.values, margins = max(found, key=lambda x: x[0])
            self._idle = {number for number, margin in enumerate(margins) if margin > _IDLE}

    def _descent(self, values: Values) -> tuple[Values, bool]:
        """In steps, since a long one may land where a search finds no design point."""
        trust, feasible = _FIRST_TRUST, False
        for _ in range(_RESTARTS):
            last = values
            try:
                values, feasible = self._programme.cheapest(self._planes, last, trust, rough=False)
            except Unsuited:
                trust /= 3
                continue
            if (np.abs(values - last) < 1e-3 * self._box.sizes(values)).all():
                break
        return values, feasible

    def _estimate(self, numbers: Iterable[int]) -> None:
        for number in sorted(numbers):
            if self.results[number] is None:
                result = self.results[number] = self._families[number].estimate(
                    self.values.tolist()
                )
                self.history.append(record(self._box, self.values, number, result))
                if result.status == "budget-exhausted":
                    raise BudgetExhausted

    def _known(self) -> list[tuple[int, Result, float, float]]:
        """Each result with its β's margin over the target, and what that may be off by chance."""
        found = []
        for number, result in enumerate(self.results):
            if result is not None:
                error = beta_error(result)
                slack = max(AGREEMENT * error, EXACT) if math.isfinite(error) else 0.0
                margin = result.beta - self._programme.targets[number]
                found.append((number, result, margin if result.probability else math.inf, slack))
        return found

    def _short(self) -> list[int]:
        return [number for number, _, margin, slack in self._known() if margin < -slack]

    def _agrees(self, forecast: Mapping[int, float]) -> bool:
        """A problem that is well above its target, by both, need not agree."""
        for number, result, margin, slack in self._known():
            expected = forecast.get(number, math.inf) - self._programme.targets[number]
            if (
                not (expected > ACTIVE and margin > -slack)
                and abs(result.beta - forecast.get(number, math.inf)) > slack
            ):
                return False
        return True

    def _guide(self) -> None:
        """A problem that has once been near its target keeps its last guide."""
        for number, result, margin, _ in self._known():
            if margin < _IDLE or number in self._guides or number not in self._idle:
                family, plane = self._families[number], self._planes.get(number)
                if guide := guide_from(family, self._box, self.values, result, plane, _RAYS):
                    self._guides[number] = guide

    def _verdict(self) -> str:
        if short := self._short():
            self.warnings.append(
                "No design was found that meets the targets within the ranges. At the last one "
                f"tried, problem {listing(str(number + 1) for number in short)} falls short. "
                "Widen the ranges, or try another start. For a whole number, look at a curve."
            )
            return "unreachable"
        if self._programme.breaks(self.values):
            self.warnings.append("No design was found that meets the constraints and the targets.")
            return "unreachable"
        binding = [x for x in self._known() if x[0] in self._guides and x[2] < max(x[3], ACTIVE)]
        rows = [self._guides[x[0]].gradient(self.values) * self._box.widths for x in binding]
        if not self._programme.is_least(self.values, rows):
            self.warnings.append(
                "This design meets its targets, but the cost still falls from it, and the search "
                "could not follow. Try narrower ranges, or another start."
            )
            return "stalled"
        if self._families[0].session.sampling:
            self._bound(rows, [x[2] for x in binding], [beta_error(x[1]) for x in binding])
        # A run that has seen no failure has not shown that its target is met.
        unsure = (x.status for _, x, _, _ in self._known() if x.status != "converged")
        return next(unsure, "converged")

    def _bound(self, rows: list[Values], margins: list[float], errors: list[float]) -> None:
        """The least move that would put each binding problem on its target, and its error."""
        box = self._box
        free = scipy.linalg.null_space(
            np.vstack([self._programme.binding(self.values), 0 * box.low])
        )
        moves = free @ np.linalg.pinv(np.reshape(rows, (-1, len(box.low))) @ free, rtol=1e-3)
        centres = self.values - box.widths * (moves @ np.array(margins))
        spreads = box.widths * np.linalg.norm(moves * np.array(errors), axis=1)
        self.limits = list((centres + np.outer(SCORES, spreads)).clip(box.low, box.high).T)
