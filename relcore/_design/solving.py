"""`solve`: the value of one parameter at which a target is met."""

from __future__ import annotations

from itertools import pairwise
from typing import Any

import numpy as np
import scipy

from relcore._base.arrays import Values
from relcore._base.errors import InputError
from relcore._base.surroundings import own_errors
from relcore._contract.place import Purpose
from relcore._contract.run import BudgetExhausted
from relcore._design.answers import SCORES, Design, interval_of
from relcore._design.parametric import (
    USUAL_TARGET,
    ParametricProblem,
    check_used,
    own_warnings,
    shared_fields,
)
from relcore._design.ranges import Ranges, checked_targets
from relcore._design.readings import Reading
from relcore._design.root import Root, Trial
from relcore._engine.estimate import DEFAULT_METHOD
from relcore._engine.session import MethodLike, open_session

_SCAN = np.array([0, 1, -1, 2, -2, 3, -3]) / 3  # The positions of the first rough runs, in order.
_WAVE = 0.05  # In β. If it both rises and falls by this much beyond its errors, it is not monotone.
_FAR = 3.0  # In β. Larger misses are clipped, since a rough run may have followed another mode.


@own_errors()
def solve(
    problem: Any,
    ranges: Any,
    *,
    beta: float | None = None,
    probability: float | None = None,
    method: MethodLike = DEFAULT_METHOD,
    **options: Any,
) -> Design:
    """Find the value of one parameter at which a problem has a target reliability.

    Rough runs scan the range and close in on the target, and a fresh run confirms the value. If the
    scan shows several solutions, the lowest is taken, with a warning.

    Args:
        problem: A `Problem` that has the parameter as a constant, or a function that takes the
            parameter by keyword and returns a problem.
        ranges: The parameter's name and the ends of its range, as `{"z": (5, 20)}`.
        beta: The target reliability index.
        probability: The target failure probability. Give either this or `beta`.
        method: The method that makes each run, as for `estimate`.
        **options: Any of `rng`, `target_cov`, `max_evaluations`, `workers`, `executor`, `journal`,
            `progress` and `rerun_invalid`; see `estimate`. The budget is that of the whole search.
            `target_cov` is 0.05 for a sampling method that has no default of its own.

    Returns:
        A `Design`. If no value in the range meets the target, it has the status "unreachable" and
        the value that came nearest.

    Raises:
        InputError: If an argument is invalid, there is more than one parameter, or the problem has
            no such parameter.
        ModelError: If the limit state crashes or gives NaN, and `on_invalid` is "raise".
        RunsNeeded: If an offline model must make runs first.

    Examples:
        >>> import relcore as rc
        >>> inputs = {"S": rc.normal(mean=10, std=2), "capacity": 12.0}
        >>> problem = rc.Problem(lambda S, capacity: capacity - S, inputs)
        >>> design = rc.solve(problem, {"capacity": (11, 20)}, beta=3, method="form", rng=1)
        >>> round(design.values["capacity"], 2), design.status
        (16.0, 'converged')
    """
    checked_ranges, (target,) = Ranges.of(ranges), checked_targets(beta, probability, 1)
    if len(checked_ranges.names) > 1:
        raise InputError("solve takes one parameter. For several, give optimize a cost.")
    check_used([problem], checked_ranges.names)
    with open_session(method, f"solve {ranges} {target}", USUAL_TARGET, **options) as session:
        rng, aim = np.random.default_rng(session.seed), float(scipy.special.ndtr(-target))
        parametric = ParametricProblem(session, rng, problem, checked_ranges.names, aim)

        def read(position: float, purpose: Purpose) -> Reading:
            return parametric.read(
                checked_ranges.values(at := np.array([position])).tolist(), at, purpose
            )

        root, waves, limits = Root(parametric, read, target, 1.0), False, np.sign(SCORES + 1e-9)
        try:
            waves = _scan(root, parametric)
            if (status := root.confirm()) not in ("unreachable", "stalled"):
                limits = root.limits()
        except BudgetExhausted:
            status = "budget-exhausted"
    last, (name,) = root.answers[-1] if root.answers else None, checked_ranges.names
    values = checked_ranges.named(np.array([last.position if last else root.position]))
    limits = checked_ranges.values(limits[:, None])[:, 0]
    warnings = [
        f"β is not monotone in {name}, so values on either side of this one may miss the target, "
        "and others may meet it. Narrow the range, or look at a curve."
    ] * waves
    if last:
        warnings = [
            *_remarks(status, checked_ranges, last, limits),
            *warnings,
            *own_warnings(last.reading.result),
        ]
    return Design(
        values=values,
        cost=None,
        results=[last.reading.result] if last else [],
        targets=[float(target)],
        history=[
            record(checked_ranges, np.array([x.position]), 0, x.reading) for x in root.answers
        ],
        limits={name: limits},
        **shared_fields(session, status, warnings),
    )


def record(ranges: Ranges, position: Values, number: int, reading: Reading) -> dict[str, Any]:
    """Return the entry of `Design.history` for one whole run of the problem with this index."""
    figures = {"beta": reading.result.beta, "error": reading.error}
    return {"values": ranges.named(position), "problem": number, **figures}


def _scan(root: Root, parametric: ParametricProblem) -> bool:
    """Steer to the lowest solution, or else the nearest miss. Return True if β is not monotone."""
    for position in _SCAN.tolist():
        if parametric.may_steer:
            root.steer(position)
    if not (trials := sorted(root.steers, key=lambda trial: trial.position)):
        return False
    misses = np.clip([x.miss for x in trials], -_FAR, _FAR)
    errors = np.nan_to_num([x.reading.error for x in trials], posinf=0)
    # All pairs are compared, since each single step of a gentle wave may lie within its error.
    changes = np.triu(misses - misses[:, None])
    changes *= np.abs(changes) > _WAVE + 3 * np.hypot(errors, errors[:, None])
    waves = bool(changes.max() > 0 > changes.min())
    near = int(np.abs([x.miss for x in trials]).argmin())
    if waves and 0 < near < len(trials) - 1 and misses.min() * misses.max() > 0:
        around = [x.position for x in trials[near - 1 : near + 2]]
        bend, slope, _ = np.polyfit(around, misses[near - 1 : near + 2], 2)
        root.steer(float(np.clip(-slope / 2 / (bend or np.inf), around[0], around[-1])))
        trials = sorted(root.steers, key=lambda trial: trial.position)
    root.position = min(trials, key=lambda trial: abs(trial.miss)).position
    for low, high in [x for x in pairwise(trials) if (x[0].miss > 0) != (x[1].miss > 0)][:1]:
        root.close_in(*sorted([low, high], key=lambda trial: abs(trial.miss)))
    return waves


def _remarks(status: str, ranges: Ranges, last: Trial, limits: Values) -> list[str]:
    """Return a warning if the target is out of reach or unconfirmed, or the interval is wide."""
    (name,), (value,), result = (
        ranges.names,
        ranges.values(np.array([last.position])),
        last.reading.result,
    )
    low, high = interval_of(limits, value, 0.95)
    if status == "unreachable":
        return [
            f"No {name} from {ranges.low[0]:g} to {ranges.high[0]:g} gives the target β: it is "
            f"{'higher' if last.miss > 0 else 'lower'} wherever it was tried. The nearest is "
            f"{result.beta:.3f}, at {value:.6g}. Widen the range, or change the design."
        ]
    if status == "stalled" and result.status != "stalled":
        return [
            f"No value of {name} was confirmed. β may jump across the target, or the runs' error "
            "bars may be too small. Look at a curve."
        ]
    width = float(np.ptp(ranges.position(np.array([[low], [high]])))) / 2
    is_wide = width > 0.1 or (width > 0.02 and high - low > 0.25 * abs(value))
    return [
        f"β hardly depends on {name}: any value from {low:.4g} to {high:.4g} may meet the target. "
        "A smaller target_cov narrows that."
    ] * bool(is_wide and status == "converged" and last.reading.error > 0)
