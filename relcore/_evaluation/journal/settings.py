"""Which of a journal's settings a problem has, and whether the journal belongs to its model.

A *setting* is a model with its inputs' names and its constants' values: all that decides the value
at a physical point. The inputs' laws are no part of it. Evaluations are stored by setting.

A *slot* is a problem's index among those of one question. It is zero except in `optimize`, whose
problems may have different models and yet share a journal.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from relcore._base.arrays import Points
from relcore._base.errors import InputError, WrongModel
from relcore._base.fingerprint import fingerprint
from relcore._evaluation.journal import frames as form
from relcore._evaluation.journal.file import FrameFile
from relcore._inputs.joint import Inputs
from relcore._models.outcome import Outcome, Status
from relcore._models.outside.responses import Memory, Unanswered
from relcore._models.python.function import UserFunction
from relcore._problems.parts import Parts

_SAME_INPUTS = ("role", "slot", "inputs", "system")


@attrs.frozen(eq=False)
class Origin:
    """Where a problem comes from: its slot, and any function that made it from parameters."""

    slot: int = 0
    maker: Any = None
    """The function that made it from the `parameters`, if one did."""

    parameters: Mapping[str, float] = attrs.field(factory=dict)


def probes_of(inputs: Inputs) -> list[list[float]]:
    """Return the physical values of a few fixed points of standard space.

    They identify the inputs' laws by their effect, which stays the same from release to release.
    """
    sweeps = np.outer([-3.5, -1.5, -0.5, 0.0, 0.5, 1.5, 3.5], np.ones(inputs.dimension))
    waves = 2 * np.sin(np.outer([1.0, 2.3, 4.1], np.arange(inputs.dimension) + 1))
    probes: list[list[float]] = np.nan_to_num(
        inputs.to_physical(np.vstack([sweeps, waves]))
    ).tolist()
    return probes


def alike(stored: Any, now: Any) -> bool:
    """Return whether two results of `probes_of` agree within rounding."""
    if np.shape(stored) != np.shape(now):
        return False
    return bool((np.abs(np.subtract(stored, now)) <= 1e-7 * np.ptp(now, axis=0)).all())


def outcome_of(contents: form.Contents, key: tuple[int, int], function: UserFunction) -> Outcome:
    """Return the stored outcome for a setting and channel, shaped as the function gives it.

    A system's g is worked out anew from its components, since the rule may have changed.
    """
    outcome = contents.rows[key].outcome()
    if function.rule is None:
        outcome.values = outcome.values.reshape(-1, *function.row_shape)
    elif (layout := contents.layouts.get(key[0])) and outcome.values.shape[1] > 1:
        outcome.components, outcome.layout = outcome.values[:, 1:], layout
        outcome.values = function.rule.system(layout).margin(outcome.components)
    else:
        outcome.values = outcome.values[:, 0]
    return outcome


def dry_run(function: UserFunction, point: Points, memory: Memory) -> Outcome | None:
    """Evaluate the function at one point from stored responses, running no outside model.

    Return None if a response is missing, or if the function used none.
    """
    memory = memory.fresh(dry=True)
    try:
        with memory.in_use():
            outcome = function.evaluate(point, stop_at_invalid=False)
    except Unanswered:
        return None
    return outcome if memory.recalled else None


def placed(setting: Mapping[str, Any], points: Points, inputs: Inputs) -> Points:
    """Return a setting's points in the columns of `inputs`. An input it lacks is at its median."""
    known = {**setting["constants"], **dict(zip(setting["inputs"], points.T, strict=True))}
    columns = [
        known.get(label, x) for label, x in zip(inputs.labels, inputs.scales[0], strict=True)
    ]
    return np.column_stack([np.broadcast_to(column, len(points)) for column in columns])


class JournalSettings:
    """Finds each problem's setting in a journal, or adds it, and refuses another model.

    Nothing is written before the first problem is known to belong to the journal.
    """

    def __init__(self, frames: FrameFile, seed: int) -> None:
        self._frames, self._seed = frames, seed
        self.contents = form.Contents(frames.read(), frames.path)
        # By role and slot. A model may count its calls, so its code is read once.
        self._codes: dict[tuple[str, int], str] = {}
        self._accepted: set[int] = set()
        self.adopted: set[int] = set()
        """The slots whose code differs from that of their stored runs."""

    def of_model(self, parts: Parts, origin: Origin, memory: Memory) -> int:
        """Return the number of the limit state's setting. Raise if the journal is another's."""
        now = self._described("model", parts, origin)
        if self.contents.is_old:
            self._upgrade(parts, now)
        elif origin.slot not in self._accepted:
            self._check(parts, now, memory)
        self._accepted.add(origin.slot)
        return self._number(self._described("model", parts, origin))

    def of_likelihood(self, parts: Parts, origin: Origin) -> int:
        """Return the number of the likelihood's setting. A new likelihood is never refused."""
        return self._number(self._described("likelihood", parts, origin))

    def of_cheap(self, parts: Parts, origin: Origin, index: int, *, anew: bool) -> int:
        """Return the number of a cheap model's setting.

        With `anew`, for a model whose values have changed, a new and empty setting begins.
        """
        role = f"cheap {index}"
        now = self._described(role, parts, origin) | {
            "details": fingerprint(parts.model.traits.details)
        }
        same = [x for x in self.contents.settings if x["role"] == role and x["slot"] == origin.slot]
        edition = max((x["edition"] for x in same), default=0) + anew
        return self._number(now | {"edition": edition})

    def _described(self, role: str, parts: Parts, origin: Origin) -> dict[str, Any]:
        functions = [parts.likelihood] if role == "likelihood" else parts.all_functions
        declared = functions[0].traits.declaration if functions[0] else None
        if not declared and (role, origin.slot) not in self._codes:
            code = origin.maker or tuple(wrapped and wrapped.function for wrapped in functions)
            self._codes[role, origin.slot] = fingerprint(code)
        return {
            "role": role,
            "slot": origin.slot,
            "inputs": list(parts.inputs.labels),
            "constants": dict(parts.inputs.constants),
            "parameters": {} if declared else dict(origin.parameters),
            "system": role == "model" and bool(parts.model.rule),
            "declared": declared,
            "code": None if declared else self._codes[role, origin.slot],
        }

    def _find(self, now: Mapping[str, Any]) -> int | None:
        return next((i for i, stored in enumerate(self.contents.settings) if stored == now), None)

    def _number(self, now: dict[str, Any]) -> int:
        """Return the setting's number, after adding it to the journal if it is new."""
        if (number := self._find(now)) is not None:
            return number
        if self.contents.header is None:
            self._frames.append(form.header_frame(self._seed))
            self.contents.header = {"format_version": form.FORMAT_VERSION, "seed": self._seed}
        self._frames.append(form.json_frame(form.SETTING, now))
        self.contents.settings.append(now)
        return len(self.contents.settings) - 1

    def _comparable(self, now: Mapping[str, Any]) -> list[int]:
        """Return the settings that differ from `now` at most in their Python code."""
        settings = self.contents.settings
        return [i for i, x in enumerate(settings) if x | {"code": now["code"]} == now]

    def variants(self, number: int) -> list[int]:
        """Return the same model's other settings, which differ in constants or parameters."""

        def kind(x: Mapping[str, Any]) -> Mapping[str, Any]:
            return {**x, "constants": [*x["constants"]], "parameters": [*x["parameters"]]}

        settings = self.contents.settings
        return [
            i for i, x in enumerate(settings) if i != number and kind(x) == kind(settings[number])
        ]

    def refusal(self, difference: str) -> InputError:
        return WrongModel(
            f"The journal {self._frames.path} belongs to another problem ({difference}), and is "
            "left alone. Name another file."
        )

    def _check(self, parts: Parts, now: Mapping[str, Any], memory: Memory) -> None:
        settings = self.contents.settings
        kin = [x for x in settings if x["role"] == "model" and x["slot"] == now["slot"]]
        if not kin or self._find(now) is not None or self._shares_a_model(parts, kin, memory):
            return
        if not any(x["inputs"] == now["inputs"] for x in kin):
            raise self.refusal("it has other inputs")
        if not any(x["system"] == now["system"] for x in kin):
            raise self.refusal("only one of the two is a system")
        if not any(x["declared"] == now["declared"] for x in kin):
            raise self.refusal("it has another formula, solver or server")
        if not now["declared"] and (others := self._comparable(now)):
            self._adopt(others[-1])

    def _shares_a_model(self, parts: Parts, kin: list[dict[str, Any]], memory: Memory) -> bool:
        """Return whether the problem uses an outside model that the journal already knows."""
        if outside := parts.model.traits.outside:
            asked = (question[0] for question in memory.known)
            return any(x.startswith(outside) for x in [*asked, *(x["declared"] or "" for x in kin)])
        if parts.model.traits.declaration or not memory.known:
            return False
        for (number, channel), rows in self.contents.rows.items():
            if channel == form.MODEL:
                valid = rows.points[rows.outcome().rows_with(Status.VALID)[-1:]]
                point = placed(self.contents.settings[number], valid, parts.inputs)
                if len(point) and dry_run(parts.model, point, memory):
                    return True
        return False

    def _adopt(self, number: int) -> None:
        """Let a function whose code or data has changed keep this setting.

        `recheck` then tests whether its values still agree.
        """
        stored = self.contents.settings[number]
        self._codes["model", stored["slot"]] = stored["code"]
        self.adopted.add(stored["slot"])

    def _upgrade(self, parts: Parts, now: Mapping[str, Any]) -> None:
        old = self.contents
        assert old.header is not None
        for keys, difference in (
            (("inputs", "constants"), "it has other inputs or constants"),
            (("system",), "only one of the two is a system"),
            (("declared",), "it has another formula, solver or server"),
        ):
            if any(old.settings[0][key] != now[key] for key in keys):
                raise self.refusal(f"{difference}; {_OWN_FIRST}")
        frames = upgraded(old, parts, self.refusal(f"its inputs have other laws; {_OWN_FIRST}"))
        self.contents = form.Contents(frames, self._frames.path)
        if old.settings[0]["code"] != now["code"]:
            self._adopt(0)
        self._frames.append(form.upgrade_frame(frames))


_OWN_FIRST = "an earlier release wrote it, so run it once with its own problem to share it"


def upgraded(old: form.Contents, parts: Parts, refusal: InputError) -> list[bytes]:
    """Return the frames of a version 1 or 2 journal in the present format.

    Its points are in standard space, so `refusal` is raised unless `parts` has the same laws.
    """
    assert old.header is not None
    rule = parts.model.rule
    same = old.header["dimension"] == parts.inputs.dimension and old.settings[0]["system"] == bool(
        rule
    )
    if not (same and alike(old.header["probes"], probes_of(parts.inputs))):
        raise refusal

    def margin(table: Points) -> Points:
        assert rule is not None
        return rule.system(old.layouts[0]).margin(table)

    return list(old.upgraded(parts.inputs.to_physical, margin))
