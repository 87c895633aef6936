"""The search for failure that g has and the cheap model lacks."""

from __future__ import annotations

import numpy as np

from relcore import Run
from relcore_auto._cheap.corrected import Corrected
from relcore_auto._loop.scouting import Reach, doubts
from relcore_auto._loop.search import FEW_INPUTS, SURPRISE
from relcore_auto._shared.route import Settings
from relcore_auto._shared.runs import Runs
from relcore_auto._surrogate.solving import Solution
from relcore_auto._surrogate.surrogate import Surrogate

# The `attempt` of each call of `Reach.points`, which covers the directions that are still open.
_ATTEMPTS = (0, 0, 1, 1)
_MOST_WIDE = 32  # The most true runs far out, at a search depth of one.
_INSIDE = 1  # True runs inside the cheap model's failure domain.
_EARLY = 12  # A large search makes this many runs first, and stops if they give a lead.
# A failure that the cheap model misses by more than this distance is another mode.
_MOST_ERROR = 2.5
_SAFE = 0.75  # Far out, g is run only where the cheap model is at least this distance from failure.


def search(
    solution: Solution, known: Runs, cheap: Corrected, settings: Settings, room: float, run: Run
) -> tuple[Runs, Runs, bool]:
    """Return the true runs that agree with the cheap model, the leads, and if `room` sufficed.

    The cheap model goes first, so that no true run is spent where a known mode fails.
    """
    surrogate, depth, rng, wide = solution.surrogate, settings.depth, run.rng, known[:0]
    for attempt in _ATTEMPTS:
        points = Reach.beyond(solution, known + wide, depth, run).points(
            surrogate, attempt, rng, clearance=1.3 * _SAFE
        )
        if 0 < len(points) * cheap.cost < run.allowance - room:
            found = cheap.at(points)
            wide += found[(found.margins > 0) & (surrogate.before_and_after(found)[1] > _SAFE)]
    wide, is_low = wide[: int(_MOST_WIDE * depth)], run.dimension <= FEW_INPUTS
    inside = solution.failures.points[solution.failures.resample(_INSIDE, rng)]
    wanted = len(wide) + _INSIDE + int(6 * depth) * is_low
    size = run.whole_waves(wanted) if wanted <= room else settings.near(room, run)
    wide = wide[:size]
    rest = np.vstack([inside, doubts(solution, known, max(size - len(wide) - _INSIDE, 0), rng)])
    own = wide + cheap.at(rest[: size - len(wide)]) if size > len(wide) else wide
    # A missing mode usually shows early, and the rest of the runs would then be wasted.
    first = run.whole_waves(_EARLY) if size >= 2 * max(_EARLY, settings.batch) else size
    found, leads = _compared(own[:first], surrogate, run)
    if first < size and not leads and run.allowance:
        more, leads = _compared(own[first : first + int(min(size, run.allowance))], surrogate, run)
        found += more
    return found, leads, size >= wanted


def _compared(own: Runs, surrogate: Surrogate, run: Run) -> tuple[Runs, Runs]:
    """Run g at the cheap model's points; return the runs that agree with it, and the leads."""
    fine = Runs.at(own.points, run)
    expected, after = (surrogate.before_and_after(x)[1] for x in (own, fine))
    falls, fails = expected - after, fine.margins <= 0
    is_lead = fails & (own.margins > 0) & (falls > SURPRISE)
    is_lead |= (fine.margins == -np.inf) | (fine.margins > 0) & (own.margins <= 0) & (
        -falls > SURPRISE
    )
    usual = 4 * np.quantile(np.abs(falls), 0.4)
    if run.dimension <= FEW_INPUTS:
        is_lead |= falls > np.maximum(after, max(2, usual))
    elif (
        0
        < len(rows := np.flatnonzero(is_lead & fails & (falls < min(usual, _MOST_ERROR))))
        < min(4, run.allowance / 2)
    ):
        # So far out the two may differ within one mode. A step away from its boundary undoes that.
        steps = (1.5 - 1.5 * after[rows, None]).clip(1.5, 5) * surrogate.normals(fine.points[rows])
        again = Runs.at(fine.points[rows] + steps, run)
        is_lead[rows] = again.margins <= 0
        return fine[~is_lead] + again[again.margins > 0], fine[is_lead]
    return fine[~is_lead], fine[is_lead]
