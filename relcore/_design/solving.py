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

_SCAN = np.array([0, 1, -1, 2, -2, 3, -3]) / 3
_WAVE = 0.05  # A fall and a rise of β by this much, beyond their errors, is no chance.
_FAR = 3.0  # From the target, beyond which a rough run may have followed another mode.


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
    """The value of a parameter at which the problem has the target reliability.

    Args:
        problem: A `Problem` that has the parameter as a constant, or a function from the
            parameter, by keyword, to a problem.
        ranges: The parameter's name and the ends of its range, as {"z": (5, 20)}.
        beta: The target reliability index.
        probability: The target failure probability, in its place.
        method: As for `estimate`.
        **options: The keywords of `estimate`. The budget is that of the whole search.
    """
    box, (target,) = Ranges.of(ranges), checked_targets(beta, probability, 1)
    if len(box.names) > 1:
        raise InputError("solve takes one parameter. For several, give optimize a cost.")
    check_used([problem], box.names)
    with open_session(method, f"solve {ranges} {target}", USUAL_TARGET, **options) as session:
        rng, aim = np.random.default_rng(session.seed), float(scipy.special.ndtr(-target))
        parametric = ParametricProblem(session, rng, problem, box.names, aim)

        def read(position: float, purpose: Purpose) -> Reading:
            return parametric.read(box.values(at := np.array([position])).tolist(), at, purpose)

        root, waves, limits = Root(parametric, read, target, 1.0), False, np.sign(SCORES + 1e-9)
        try:
            waves = _scan(root, parametric)
            if (status := root.confirm()) not in ("unreachable", "stalled"):
                limits = root.limits()
        except BudgetExhausted:
            status = "budget-exhausted"
    last, (name,) = root.answers[-1] if root.answers else None, box.names
    values = box.named(np.array([last.position if last else root.position]))
    limits = box.values(limits[:, None])[:, 0]
    warnings = [
        f"β is not monotone in {name}, so values on either side of this one may miss the target, "
        "and others may meet it. Narrow the range, or look at a curve."
    ] * waves
    if last:
        warnings = [
            *_remarks(status, box, last, limits),
            *warnings,
            *own_warnings(last.reading.result),
        ]
    return Design(
        values=values,
        cost=None,
        results=[last.reading.result] if last else [],
        targets=[float(target)],
        history=[record(box, np.array([x.position]), 0, x.reading) for x in root.answers],
        limits={name: limits},
        **shared_fields(session, status, warnings),
    )


def record(box: Ranges, position: Values, number: int, reading: Reading) -> dict[str, Any]:
    figures = {"beta": reading.result.beta, "error": reading.error}
    return {"values": box.named(position), "problem": number, **figures}


def _scan(root: Root, parametric: ParametricProblem) -> bool:
    """Steer to the lowest solution, or else to the nearest miss. Says whether β waves."""
    for position in _SCAN.tolist():
        if parametric.may_steer:
            root.steer(position)
    if not (trials := sorted(root.steers, key=lambda trial: trial.position)):
        return False
    misses = np.clip([x.miss for x in trials], -_FAR, _FAR)
    errors = np.nan_to_num([x.reading.error for x in trials], posinf=0)
    # Between any two, since each step of a gentle wave may lie within its error.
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


def _remarks(status: str, box: Ranges, last: Trial, limits: Values) -> list[str]:
    (name,), (value,), result = (
        box.names,
        box.values(np.array([last.position])),
        last.reading.result,
    )
    low, high = interval_of(limits, value, 0.95)
    if status == "unreachable":
        return [
            f"No {name} from {box.low[0]:g} to {box.high[0]:g} gives the target β: it is "
            f"{'higher' if last.miss > 0 else 'lower'} wherever it was tried. The nearest is "
            f"{result.beta:.3f}, at {value:.6g}. Widen the range, or change the design."
        ]
    if status == "stalled" and result.status != "stalled":
        return [
            f"No value of {name} was confirmed. β may jump across the target, or the runs' error "
            "bars may be too small. Look at a curve."
        ]
    width = float(np.ptp(box.position(np.array([[low], [high]])))) / 2
    is_wide = width > 0.1 or (width > 0.02 and high - low > 0.25 * abs(value))
    return [
        f"β hardly depends on {name}: any value from {low:.4g} to {high:.4g} may meet the target. "
        "A smaller target_cov narrows that."
    ] * bool(is_wide and status == "converged" and last.reading.error > 0)
