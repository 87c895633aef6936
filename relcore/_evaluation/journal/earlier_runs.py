"""What a journal held when a run first began, as points for the run's scheme to learn from."""

from __future__ import annotations

import contextlib

import numpy as np

from relcore._base.arrays import Points
from relcore._base.errors import InputError
from relcore._evaluation.journal.book import StoredFunctions
from relcore._evaluation.journal.frames import MODEL
from relcore._evaluation.journal.settings import dry_run, outcome_of, placed
from relcore._inputs.joint import Inputs
from relcore._models.outcome import Outcome, Status

MOST_POINTS = 5_000
"""The most stored points that a scheme gets. Within a setting, the newest are taken."""

_FARTHEST = 12.0  # In standard space: a point with a coordinate this large is left out.


def earlier_evaluations(journal: StoredFunctions) -> tuple[Points, Outcome]:
    """Return the distinct valid points before the horizon, in standard space, with their outcome.

    A point of another setting is included only if stored responses give this model's g there.
    """
    book, inputs, model = journal.book, journal.parts.inputs, journal.parts.model
    contents, horizon = book.contents, book.horizon or 0
    known = {question: given for frame, question, given in contents.responses if frame < horizon}
    memory, found = journal.memory.fresh(known=known), dict[bytes, tuple[Points, Outcome]]()
    # The problem's own setting first, since its values need no work.
    keys = sorted(contents.rows, key=lambda key: (key[0] != journal.setting, -key[0]))
    for key in (key for key in keys if key[1] == MODEL):
        rows, is_own = contents.rows[key], key[0] == journal.setting
        if not (is_own or (known and not journal.parts.remote)):
            continue
        stored = outcome_of(contents, key, model) if is_own else rows.outcome()
        valid = np.flatnonzero((stored.statuses == Status.VALID) & (rows.frames < horizon))
        valid = valid[::-1][: MOST_POINTS - len(found)]
        physical = placed(contents.settings[key[0]], rows.points[valid], inputs)
        for row, point in zip(valid[:, None], physical[:, None], strict=True):
            if point.tobytes() not in found:
                outcome = stored.at(row) if is_own else dry_run(model, point, memory)
                if outcome and outcome.valid:
                    found[point.tobytes()] = point, outcome
    pairs, whole = [*reversed(found.values())], Outcome.empty(len(found), ())
    for row, (_, outcome) in enumerate(pairs):
        whole.put(np.array([row]), outcome)
    physical = np.vstack([np.empty((0, len(inputs.labels))), *(point for point, _ in pairs)])
    points = _in_standard_space(physical, inputs)
    kept = np.flatnonzero((np.abs(points) < _FARTHEST).all(axis=1))
    # Rounding keeps the inverse map's last bits out of the next points, which a journal must know.
    return points[kept].round(8), whole.at(kept)


def _in_standard_space(physical: Points, inputs: Inputs) -> Points:
    """Map the points to standard space, with NaN for one that these laws cannot give."""
    with contextlib.suppress(InputError), np.errstate(all="ignore"):
        points = inputs.to_standard(physical) if len(physical) else np.empty((0, inputs.dimension))
        errors = np.abs(inputs.to_physical(points) - physical)
        possible = (errors <= 1e-3 * inputs.scales[1] + 1e-6 * np.abs(physical)).all(axis=1)
        return np.where(np.reshape(possible, (-1, 1)), points, np.nan)
    if len(physical) == 1:
        return np.full((1, inputs.dimension), np.nan)
    return np.vstack([_in_standard_space(half, inputs) for half in np.array_split(physical, 2)])
