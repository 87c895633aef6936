"""The journal: every finished evaluation, found again by its point.

Resuming is replay. The same seed asks for the same points, and the journal answers.

The responses of outside models (solvers, servers and offline models) are kept too. Their key is the
type `Question`, one call of such a model, which is not the user's question of a session.
"""

from __future__ import annotations

import contextlib
import functools
import math
import os
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from relcore._base.arrays import Indices, Points
from relcore._base.errors import WrongModel
from relcore._base.fingerprint import fingerprint
from relcore._evaluation.journal import frames as form
from relcore._evaluation.journal.file import FrameFile, open_frames
from relcore._evaluation.journal.offline_requests import Request, RunsNeeded, id_of
from relcore._evaluation.journal.recall import Recall, usable_rows
from relcore._evaluation.journal.settings import (
    JournalSettings,
    Origin,
    alike,
    outcome_of,
    probes_of,
)
from relcore._models.outcome import Outcome, Status
from relcore._models.outside.responses import Memory, OutsideCall, Responses, Unanswered, Wanted
from relcore._models.python.function import UserFunction
from relcore._problems.parts import Parts


@contextlib.contextmanager
def open_journal(
    path: str | os.PathLike[str] | None, seed: int, *, rerun_invalid: bool = False
) -> Iterator[Book | None]:
    """Yield the file's `Book`, or None if there is no path. A new file records `seed`.

    If the model proves to be the wrong one, what this question wrote is removed again.
    """
    if path is None:
        yield None
        return
    with open_frames(path) as frames:
        book = Book(frames, seed, rerun_invalid=rerun_invalid)
        try:
            yield book
        except Unanswered as lacking:
            raise book.ask(lacking.wanted) from None
        except WrongModel:
            frames.take_back()
            raise


class Book:
    """An open journal file. It may serve several problems, each through a `Journal`."""

    def __init__(self, frames: FrameFile, seed: int, *, rerun_invalid: bool) -> None:
        self.frames, self.rerun_invalid = frames, rerun_invalid
        self.settings = JournalSettings(frames, seed)
        self.seed: int = (self.contents.header or {"seed": seed})["seed"]
        self.responses = {question: given for _, question, given in self.contents.responses}
        self.codes: dict[int, str] = {}
        """The `whole` fingerprint of each slot's model, taken before its first evaluation."""

        self.recalls: dict[tuple[int, int], Recall] = {}
        self.horizon: int | None = None
        """The frame at which this question first began. A scheme learns only from earlier ones."""

        self.earlier_budgets: tuple[int, ...] = ()
        """The smaller budgets that this question has been raised from, in rising order."""

    @property
    def contents(self) -> form.Contents:
        return self.settings.contents

    def begin(self, journal: Journal, seed: int, question: str, budget: int | None) -> None:
        """Record the question's start, and set `horizon` and `earlier_budgets`.

        A question that was begun before gets the horizon that it had then, so that it replays
        exactly. Only the first call has an effect.
        """
        if self.horizon is not None:
            return
        probes = probes_of(journal.parts.inputs)
        run: dict[str, Any] = {"seed": seed, "question": question, "setting": journal.setting}
        budgets: list[float] = []
        defaults: dict[str, Any] = {"question": question, "setting": 0, "budget": None}
        for frame, stored in self.contents.runs:
            # An upgraded journal does not know what was asked.
            stored = defaults | stored
            if all(stored[key] == x for key, x in run.items()) and alike(stored["probes"], probes):
                self.horizon = self.horizon or frame
                budgets.append(stored["budget"] or math.inf)
        own: float = budget or math.inf
        if own not in budgets:
            self.frames.append(
                form.json_frame(form.RUN, run | {"probes": probes, "budget": budget})
            )
            budgets.append(own)
        self.horizon = self.horizon or self.contents.frames + 1
        # Each budget carried on from the largest smaller one that was given before it.
        while smaller := [x for x in budgets[: budgets.index(own)] if x < own]:
            self.earlier_budgets = (int(own := max(smaller)), *self.earlier_budgets)

    @property
    def requests(self) -> dict[str, Request]:
        return {id_of(i): request for i, request in enumerate(self.contents.requests)}

    @functools.cached_property
    def told(self) -> dict[OutsideCall, Responses]:
        """The responses given for offline runs. For a point asked for twice, the later counts."""
        answers = {x.question: x.answer for x in self.contents.requests if x.answer}
        if self.rerun_invalid:
            return {key: x for key, x in answers.items() if not np.isnan([*x.values()]).any()}
        return answers

    def ask(self, wanted: Wanted) -> RunsNeeded:
        """Record the wanted runs of one offline model, and return the error that lists them.

        A run that was asked for before, and is still unanswered, keeps its id.
        """
        first = next(iter(wanted))
        wanted = {
            k: x for k, x in wanted.items() if k[0] == first[0] and x.keys() == wanted[first].keys()
        }
        open_ = {x.question for x in self.contents.requests if not x.answer}
        if new := [pair for pair in wanted.items() if pair[0] not in open_]:
            self.frames.append(form.json_frame(form.REQUESTS, new))
            self.contents.requests += [Request(*pair) for pair in new]
        requests = self.requests
        return RunsNeeded(
            [k for k, x in requests.items() if x.question in wanted and not x.answer], requests
        )

    def remember(self, new: Sequence[tuple[OutsideCall, Responses]]) -> None:
        if new:
            self.frames.append(form.json_frame(form.RESPONSES, new))
            self.responses.update(new)


class StoredFunctions:
    """Records and recalls the evaluations of some functions, listed in the order of their channels.

    An invalid evaluation is held back until it is known not to come from an outage.
    """

    def __init__(
        self,
        book: Book,
        parts: Parts,
        functions: Sequence[UserFunction | None],
        settings: Sequence[int],
        memory: Memory,
    ) -> None:
        self.book, self.parts, self.memory = book, parts, memory
        self.setting = settings[0]
        self._functions: list[Any] = list(functions)
        self._settings = settings
        self._held: list[bytes] = []
        self._held_points: set[bytes] = set()

    @classmethod
    def of_cheap(
        cls, book: Book, parts: Parts, origin: Origin, index: int, *, anew: bool = False
    ) -> StoredFunctions:
        """Return the store for the problem's cheap model with this index.

        It shares no responses with the limit state, whose solver may differ by a mesh alone.
        """
        setting = book.settings.of_cheap(parts, origin, index, anew=anew)
        functions = [*[None] * form.CHEAP, parts.model]
        return cls(book, parts, functions, [setting] * len(functions), Memory())

    @property
    def channels(self) -> dict[tuple[int, int], UserFunction]:
        """The functions, by their setting and channel, which is the key of `Contents.rows`."""
        return {(self._settings[i], i): x for i, x in enumerate(self._functions) if x}

    def remember(self, responses: Sequence[tuple[OutsideCall, Responses]]) -> None:
        """Do nothing: only a `Journal`, which serves the limit state, keeps responses."""

    def _recall(self, channel: int) -> Recall | None:
        key, contents = (self._settings[channel], channel), self.book.contents
        if key in contents.rows and key not in self.book.recalls:
            points, outcome = (
                contents.rows[key].points,
                outcome_of(contents, key, self._functions[channel]),
            )
            # An invalid run that stopped the last attempt gets another chance: it may be mended.
            reruns = self.book.rerun_invalid or self.parts.on_invalid == "raise"
            usable = usable_rows(points, outcome, self.parts.retries, reruns=reruns)
            self.book.recalls[key] = Recall(points, outcome, usable, self.parts.inputs.scales)
        return self.book.recalls.get(key)

    def recall(self, function: UserFunction, points: Points, outcome: Outcome) -> Indices:
        """Put what is known of these physical points into `outcome`, and return the other rows."""
        if (stored := self._recall(self._functions.index(function))) is None:
            return np.arange(len(points))
        entries = stored.take(points)
        rows = np.flatnonzero(entries >= 0)
        outcome.put(rows, stored.outcome.at(entries[rows]))
        return np.flatnonzero(entries < 0)

    def record(
        self,
        function: UserFunction,
        points: Points,
        outcome: Outcome,
        *,
        vouches: bool,
        waits: bool = False,
    ) -> None:
        """Write the valid evaluations to the file, and hold back the invalid ones.

        With `vouches`, a valid outcome shows that those held back met no outage, so they are
        written first. With `waits`, it is held back behind them instead.
        """
        if not outcome.valid:
            valid, invalid = outcome.rows_with(Status.VALID), outcome.invalid_rows
            if len(valid):
                self.record(function, points[valid], outcome.at(valid), vouches=False, waits=waits)
            self._held.append(self._frame(function, points[invalid], outcome.at(invalid)))
            self._held_points.update(point.tobytes() for point in points[invalid])
        elif self._held and waits:
            self._held.append(self._frame(function, points, outcome))
        else:
            # The attempts at one point stay in order.
            if self._held and (vouches or points[0].tobytes() in self._held_points):
                self.settle()
            self.book.frames.append(self._frame(function, points, outcome))

    def settle(self) -> None:
        """Write what was held back."""
        held, self._held, self._held_points = self._held, [], set()
        for payload in held:
            self.book.frames.append(payload)

    def _frame(self, function: UserFunction, points: Points, outcome: Outcome) -> bytes:
        channel, values, layouts = (
            self._functions.index(function),
            outcome.values,
            self.book.contents.layouts,
        )
        if outcome.layout is not None:
            if self.setting not in layouts:
                layouts[self.setting] = outcome.layout
                self.book.frames.append(
                    form.json_frame(form.LAYOUT, [self.setting, outcome.layout.groups])
                )
            values = np.column_stack(
                [values, layouts[self.setting].arranged(outcome.table, outcome.layout)]
            )
        return form.chunk_frame(channel, self._settings[channel], points, outcome, values)


class Journal(StoredFunctions):
    """The stored evaluations of a problem's limit state, gradient, stand-in and likelihood."""

    def __init__(self, book: Book, parts: Parts, origin: Origin) -> None:
        constants = frozenset(map(float, parts.inputs.constants.values()))
        memory = Memory(book.responses, constants, bool(parts.inputs.discrete), told=book.told)
        settings = [book.settings.of_model(parts, origin, memory)] * form.LIKELIHOOD
        if parts.likelihood:
            settings.append(book.settings.of_likelihood(parts, origin))
        super().__init__(book, parts, [*parts.all_functions, parts.likelihood], settings, memory)
        self._slot, self.is_first = origin.slot, origin.slot not in book.codes
        if self.is_first:
            functions = [x and x.function for x in parts.all_functions]
            book.codes[origin.slot] = fingerprint(origin.maker or functions, whole=True)
        self._code = book.codes[origin.slot]

    def remember(self, responses: Sequence[tuple[OutsideCall, Responses]]) -> None:
        self.book.remember(responses)

    @property
    def has_changed(self) -> bool:
        """Whether the model's digest differs from one that an earlier question stored."""
        kin, code = [self.setting, *self.book.settings.variants(self.setting)], self._code
        others = any(x != code for number, x in self._codes if number in kin)
        return others or self._slot in self.book.settings.adopted

    @property
    def _codes(self) -> list[tuple[int, str]]:
        return [(x["setting"], x["code"]) for _, x in self.book.contents.runs if "code" in x]

    def sign(self) -> None:
        """Store the model's digest for this setting, unless the journal has it already."""
        if (self.setting, self._code) not in self._codes:
            content = {"seed": None, "setting": self.setting, "code": self._code}
            self.book.frames.append(form.json_frame(form.RUN, content))
