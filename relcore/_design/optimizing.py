"""`optimize`: the cheapest design that meets a target for each of several problems."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import scipy

from relcore._base.arrays import Array, Values
from relcore._base.errors import InputError, listing, unknown
from relcore._base.numbers import between, finite
from relcore._base.surroundings import as_user, own_errors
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
    described,
    shared_fields,
    used_by,
)
from relcore._design.guides import Box, Guide, Plane, Rays, Secants, guide_from
from relcore._design.solving import AGREEMENT, record, whole_range
from relcore._engine.estimate import DEFAULT_METHOD
from relcore._engine.session import MethodLike, open_session
from relcore._problems.problem import Problem
from relcore._results.result import Result

_MOST_ROUNDS, _RAYS, _STARTS = 12, 24, 4
_IDLE = 1.5  # A β so far above its target needs no guide, and no run before the last.
_ACTIVE, _EXACT = 0.02, 5e-4  # In β: a constraint that binds, and an approximation that agrees.
_LARGEST_SCATTER = 0.12  # Rays that scatter more no longer point where the failures are.
_FIRST_TRUST = 0.25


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
    programme = _Programme(box, cost, constraints, targets)
    first = programme.checked(start or {})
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


class _Programme:
    """The cost and the constraints, for SLSQP within the unit box."""

    def __init__(self, box: Box, cost: Any, constraints: Sequence[Any], targets: Values) -> None:
        self._box, self.targets = box, targets
        self.cost = self._bound(cost, "The cost")
        self._constraints = [self._bound(x, "A constraint") for x in constraints]

    def _bound(self, function: Any, subject: str) -> Callable[[Values], float]:
        used = used_by(function, self._box.names)

        def value(values: Values) -> float:
            named = {k: x for k, x in self._box.named(values).items() if k in used}
            found = np.asarray(as_user(function, **named))
            return finite(
                f"{subject} at {described(named)}", found.item() if found.size == 1 else found
            )

        return value

    def checked(self, start: Mapping[str, float]) -> Values:
        box = self._box
        values = (box.low + box.high) / 2
        for name, value in start.items():
            if name not in box.names:
                raise InputError(f"In start: {unknown('parameter', name, box.names)}")
            axis = box.names.index(name)
            ends = np.nextafter([box.low[axis], box.high[axis]], [-np.inf, np.inf])
            values[axis] = between(f"The start of {name!r}", value, *ends)
        self.cost(values)
        return values

    def _slopes(self, function: Callable[[Values], float], values: Values) -> Values:
        """By the share of each range."""
        moved = [self._box.moved(values, axis, 1e-7) for axis in range(len(values))]
        steps = (np.diag(moved) - values) / self._box.widths
        slopes: Values = (np.array([*map(function, moved)]) - function(values)) / steps
        return slopes

    def _scale(self, function: Callable[[Values], float], values: Values) -> float:
        return float(np.linalg.norm(self._slopes(function, values))) or 1.0

    def binding(self, values: Values) -> Array:
        """The slopes of the bounds and the user's constraints that hold with equality."""
        box = self._box
        at_end = np.minimum(values - box.low, box.high - values) < 1e-6 * box.widths
        tight = [x for x in self._constraints if x(values) < 1e-6 * self._scale(x, values)]
        return np.vstack([np.eye(len(values))[at_end], *(self._slopes(x, values) for x in tight)])

    def breaks(self, values: Values) -> bool:
        return any(x(values) < -1e-5 * self._scale(x, values) for x in self._constraints)

    def cheapest(
        self, guides: Mapping[int, Guide], values: Values, trust: float, *, rough: bool
    ) -> tuple[Values, bool]:
        """Within `trust` of the values; and whether it meets the targets by the guides.

        If none does, this is the design that comes nearest.
        """
        box, count = self._box, len(values)
        start = (values - box.low) / box.widths
        bounds = list(zip((start - trust).clip(0), (start + trust).clip(max=1), strict=True))

        def placed(unit: Values) -> Values:
            same = np.array_equal(unit[:count], start)
            return values if same else (box.low + box.widths * unit[:count]).clip(box.low, box.high)

        def margins(unit: Values) -> Values:
            at = placed(unit)
            return np.array([guide.beta(at) - self.targets[i] for i, guide in guides.items()])

        def slopes(unit: Values) -> Array:
            found = [guide.gradient(placed(unit)) * box.widths for guide in guides.values()]
            return np.reshape(found, (-1, count))

        def limit(function: Callable[[Values], float]) -> dict[str, Any]:
            size = self._scale(function, values)
            return {"type": "ineq", "fun": lambda unit: function(placed(unit)) / size}

        own = [*map(limit, self._constraints)]
        scale = self._scale(self.cost, values)
        settings = {"maxiter": 10, "ftol": 1e-4} if rough else {"maxiter": 40, "ftol": 1e-7}
        found = scipy.optimize.minimize(
            lambda unit: self.cost(placed(unit)) / scale,
            start,
            method="SLSQP",
            bounds=bounds,
            constraints=[{"type": "ineq", "fun": margins, "jac": slopes}] * bool(guides) + own,
            options=settings,
        ).x
        if margins(found).min(initial=0) > -_ACTIVE:
            return placed(found), True
        # The least margin is one more variable, to be made as large as can be.
        lifted = {
            "type": "ineq",
            "fun": lambda unit: margins(unit) - unit[-1],
            "jac": lambda unit: np.column_stack([slopes(unit), -np.ones(len(guides))]),
        }
        found = scipy.optimize.minimize(
            lambda unit: -unit[-1] / 10,
            np.append(start, margins(start).min()),
            method="SLSQP",
            bounds=[*bounds, (None, 0)],
            constraints=[lifted, *own],
            options=settings,
        ).x
        return placed(found), False


class _Search:
    def __init__(
        self, families: Sequence[Family], box: Box, programme: _Programme, start: Values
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
            exact = not self._families[0].session.sampling
            values, feasible = self._programme.cheapest(
                self._guides, self.values, trust, rough=not exact
            )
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
                values, feasible = self._programme.cheapest(self._planes, start, 1.0, rough=False)
                if not feasible:  # The nearest design may meet the targets after all.
                    values, feasible = self._programme.cheapest(
                        self._planes, values, 1.0, rough=False
                    )
                margins = [
                    x.beta(values) - self._programme.targets[i] for i, x in self._planes.items()
                ]
                found.append((min(margins), values, margins))
                if feasible:
                    break
        if found:
            _, self.values, margins = max(found, key=lambda x: x[0])
            self._idle = {number for number, margin in enumerate(margins) if margin > _IDLE}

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
                slack = max(AGREEMENT * error, _EXACT) if math.isfinite(error) else 0.0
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
                not (expected > _ACTIVE and margin > -slack)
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
                "No design was found that meets the targets within the ranges. This one comes "
                f"nearest, and problem {listing(str(number + 1) for number in short)} falls short. "
                "Widen the ranges, or try another start."
            )
            return "unreachable"
        if self._programme.breaks(self.values):
            self.warnings.append("No design was found that meets the constraints and the targets.")
            return "unreachable"
        if self._families[0].session.sampling:
            self._bound()
        # A run that has seen no failure has not shown that its target is met.
        unsure = (x.status for _, x, _, _ in self._known() if x.status != "converged")
        return next(unsure, "converged")

    def _bound(self) -> None:
        """The least move that would put each binding problem on its target, and its error."""
        box, rows, margins, errors = self._box, [], [], []
        for number, result, margin, slack in self._known():
            if number in self._guides and margin < slack:
                rows.append(self._guides[number].gradient(self.values) * box.widths)
                margins.append(margin)
                errors.append(beta_error(result))
        free = scipy.linalg.null_space(
            np.vstack([self._programme.binding(self.values), 0 * box.low])
        )
        moves = free @ np.linalg.pinv(np.reshape(rows, (-1, len(box.low))) @ free, rtol=1e-3)
        centres = self.values - box.widths * (moves @ np.array(margins))
        spreads = box.widths * np.linalg.norm(moves * np.array(errors), axis=1)
        self.limits = list((centres + np.outer(SCORES, spreads)).clip(box.low, box.high).T)
