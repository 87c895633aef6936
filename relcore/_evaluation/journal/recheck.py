"""Whether stored values are still the model's, by evaluating a handful of them again.

No digest of a model is complete: it may call code or read files that relcore does not see. A
*witness* is a stored point that is evaluated again for this test.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import attrs
import numpy as np

from relcore._base.arrays import Points, Values
from relcore._base.errors import InputError, Outage
from relcore._base.surroundings import as_user
from relcore._evaluation.checks.comparison import explains, gaps
from relcore._evaluation.journal import frames as form
from relcore._evaluation.journal.book import Journal, StoredFunctions
from relcore._evaluation.journal.settings import Origin, dry_run, outcome_of, placed
from relcore._models.outcome import Outcome, Status
from relcore._models.outside.responses import Unanswered
from relcore._models.python.function import UserFunction
from relcore._models.systems.layout import ComponentLayout
from relcore._problems.problem import parts_of

Runner = Callable[[UserFunction, Points], Outcome]

_OWN = 3  # Witnesses from the problem's own setting. Up to two other settings add one each.
# Rounding and a solver's tolerances may change a value by the sum of these two.
_OF_SPREAD = 1e-5  # As a share of the stored values' spread.
_OF_SIZE = 1e-7  # As a share of the value's size.
_REPEATS = 2  # Further evaluations of a witness that differs, to tell noise from a change.
_REPEATS_WITH_TIES = 7  # The same for a model with few distinct values, whose noise shows seldom.
_CANDIDATES = 200  # The most points at which g is worked out from responses, to choose witnesses.


@attrs.frozen(eq=False)
class Witnesses:
    """The witnesses of one function: their physical points, and the stored values there."""

    function: UserFunction
    points: Points
    table: Points
    layout: ComponentLayout | None
    tolerances: Values
    has_ties: bool

    @classmethod
    def among(cls, function: UserFunction, points: Points, stored: Outcome, n: int) -> Witnesses:
        """Choose up to `n` witnesses: the highest g, the nearest to g = 0, and one far from both.

        The highest comes first because a failure mode added under a minimum would show there.
        """
        rows = np.flatnonzero(stored.statuses == Status.VALID)
        table, values = stored.table[rows], stored.values[rows].reshape(len(rows), -1)[:, 0]
        finite = np.where(np.isfinite(table), table, 0.0)
        low, middle, high = np.quantile(finite, [0.16, 0.5, 0.84], axis=0, method="nearest")
        chosen = [values.argmax(), np.abs(values).argmin()]
        offsets = (points[rows] - points[rows].mean(axis=0)) / (points[rows].std(axis=0) + 1e-300)
        apart = np.min([np.square(offsets - offsets[row]).sum(axis=1) for row in chosen], axis=0)
        picks = np.array([*dict.fromkeys([*chosen, apart.argmax()])][:n])
        tolerances = _OF_SPREAD * (high - low) + _OF_SIZE * np.abs(middle)
        has_ties = 2 * len(np.unique(values)) <= len(values)
        return cls(function, points[rows[picks]], table[picks], stored.layout, tolerances, has_ties)

    def change(self, run: Runner) -> str | None:
        """Evaluate the witnesses, and return words that say how the function now differs.

        Return None if it agrees or is merely noisy, and an empty string if it cannot be run.
        """
        try:
            again = run(self.function, self.points)
            if not len(valid := again.rows_with(Status.VALID)):
                return ""
            if (found := self._arranged(again)) is None:
                return "it has other components"
            excess = gaps(found, self.table) - _OF_SIZE * np.abs(np.nan_to_num(self.table))
            excess = (excess / self.tolerances.clip(min=1e-150))[valid]
            if excess.max() <= 1:
                return None if again.valid else ""
            place, column = np.unravel_index(excess.argmax(), excess.shape)
            before, now = self.table[row := valid[place], column], found[row, column]
            for _ in range(_REPEATS_WITH_TIES if self.has_ties else _REPEATS):
                more = self._arranged(run(self.function, self.points[[row]]))
                if more is None or explains(gaps(more[:, column], now), float(gaps(before, now))):
                    return None  # It is noisy.
        except (Outage, Unanswered):
            return ""
        return f"run again, one point gives {now:.6g} where it gave {before:.6g}"

    def _arranged(self, again: Outcome) -> Points | None:
        if again.table.shape[1] != self.table.shape[1]:
            return None
        if not (self.layout and again.layout):
            return again.table
        same = set(self.layout.names) == set(again.layout.names)
        return self.layout.arranged(again.table, again.layout) if same else None


def recheck(journal: Journal, origin: Origin, run: Runner) -> Iterator[str]:
    """Raise `WrongModel` if the witnesses have changed, and else yield any warnings."""
    path, changes = journal.book.frames.path, [x.change(run) for x in _witnesses(journal, origin)]
    for change in filter(None, changes):
        raise journal.book.settings.refusal(f"the model now gives other values: {change}")
    if "" in changes:
        yield (
            f"The model could not be run again at points of the journal {path.name}, so nothing "
            "shows that those values are still its own."
        )
    if changes and journal.has_changed:
        yield (
            f"The model's code, data or command has changed since the journal {path.name} was "
            "begun. A few stored values were run again and agree, so all were used. If the change "
            "affects any others, this answer is wrong; use a new journal."
        )


def has_other_values(cheap: StoredFunctions, run: Runner) -> bool:
    """Return whether a cheap model no longer gives what is stored for it."""
    contents = cheap.book.contents
    for key, function in cheap.channels.items():
        if key in contents.rows:
            stored = outcome_of(contents, key, function)
            if len(stored.rows_with(Status.VALID)):
                witnesses = Witnesses.among(function, contents.rows[key].points, stored, 2)
                return bool(witnesses.change(run))
    return False


def _witnesses(journal: Journal, origin: Origin) -> Iterator[Witnesses]:
    contents, parts = journal.book.contents, journal.parts

    def stored(key: tuple[int, int], function: UserFunction, n: int) -> list[Witnesses]:
        outcome = outcome_of(contents, key, function)
        if not len(outcome.rows_with(Status.VALID)):
            return []
        return [Witnesses.among(function, contents.rows[key].points, outcome, n)]

    found = []
    for key, function in journal.channels.items():
        if key in contents.rows:
            found += stored(key, function, _OWN if key[1] == form.MODEL else 1)
    # A question with parameters will use the runs at other values too.
    others = [x for x in journal.book.settings.variants(journal.setting) if (x, 0) in contents.rows]
    own = _numbers(contents.settings[journal.setting])
    others.sort(key=lambda x: -float(np.abs(_numbers(contents.settings[x]) - own).sum()))
    for number in others[:: (len(others) + 1) // 2] if others else ():
        if model := _model_at(contents.settings[number], journal, origin):
            found += stored((number, form.MODEL), model, 1 if found else _OWN)
    if not found and journal.memory.known and not parts.remote:
        found += _from_responses(journal)
    return iter(found)


def _numbers(setting: dict[str, Any]) -> Values:
    values = [*setting["constants"].values(), *setting["parameters"].values()]
    return np.array([x if isinstance(x, int | float) else 0 for x in values], float)


def _model_at(setting: dict[str, Any], journal: Journal, origin: Origin) -> UserFunction | None:
    """Return the limit state at another setting's constants or parameters, if it can be built."""
    if not setting["parameters"]:
        return journal.parts.model.with_constants(setting["constants"])
    try:
        return parts_of(as_user(origin.maker, **setting["parameters"])).model
    except InputError:
        return None


def _from_responses(journal: Journal) -> list[Witnesses]:
    """Return witnesses whose g is worked out from an outside model's stored responses.

    They serve when the formula around that model is new, so that no value of g is stored for it.
    """
    contents, model, inputs = journal.book.contents, journal.parts.model, journal.parts.inputs
    for (number, channel), rows in reversed(contents.rows.items()):
        every = placed(contents.settings[number], rows.points, inputs)
        points = every[:: 1 + len(every) // _CANDIDATES][: _CANDIDATES * (channel == form.MODEL)]
        outcome = Outcome.empty(len(points), ())
        for row in range(len(points)):
            if one := dry_run(model, points[[row]], journal.memory):
                outcome.put(np.array([row]), one)
        if len(outcome.rows_with(Status.VALID)):
            return [Witnesses.among(model, points, outcome, _OWN)]
    return []
