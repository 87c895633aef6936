"""A model that relcore cannot call. Its responses come from a journal, which the user fills."""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from relcore._base.errors import InputError, ModelError, SetupError, unknown
from relcore._models.outside.responses import OFFLINE, Unanswered, current_memory, question_of
from relcore._models.outside.template import CURRENT_INPUTS
from relcore._models.traits import Traits

ID = "id"
"""The heading of the column that names each run."""


class Offline:
    """A model that relcore cannot call, so that you make its runs yourself.

    It is a limit state as it stands, or can be called within one of your own, with the inputs by
    name. It answers from a journal, so `estimate` needs one. A question that needs a run which the
    journal lacks raises `RunsNeeded`. Make those runs, hand them to `tell`, and ask the same
    question again.

    Args:
        responses: The name of the model's response, and a call returns a number; or a list of
            names, and a call returns a mapping.
        inputs: The names of the inputs that the model sees. By default all, the constants too.

    Raises:
        InputError: If the names are not distinct texts, or one of them is "id".
    """

    vectorized = False

    def __init__(
        self, responses: str | Iterable[str], *, inputs: Iterable[str] | None = None
    ) -> None:
        self._is_mapping = not isinstance(responses, str)
        self._responses = _names("responses", responses if self._is_mapping else [responses])
        self._inputs = None if inputs is None else _names("inputs", inputs)
        self._declaration = OFFLINE + json.dumps(sorted(self._responses))

    def __call__(self, /, **inputs: Any) -> Any:
        self._check_names(inputs)
        memory, seen = current_memory(), [name for name in inputs if self._sees(name)]
        if memory is None or memory.told is None:
            raise SetupError(
                "An offline model answers only from a journal. Give one, and no workers; on the "
                "command line, use relcore ask."
            )
        table = np.stack(np.broadcast_arrays(*inputs.values()), axis=-1).astype(float)
        points = [
            dict(zip(inputs, x, strict=True)) for x in table.reshape(-1, len(inputs)).tolist()
        ]
        questions = [question_of(self._declaration, {k: x[k] for k in seen}) for x in points]
        spread_of = CURRENT_INPUTS.get()
        if lacking := [
            pair for pair in zip(questions, points, strict=True) if pair[0] not in memory.told
        ]:
            raise Unanswered(
                {key: {k: spread_of(k, x[k]) or 0.0 for k in seen} for key, x in lacking}
            )
        memory.recalled += len(questions)
        found = {
            name: np.reshape([memory.told[x][name] for x in questions], table.shape[:-1])[()]
            for name in self._responses
        }
        if not table.shape[:-1] and np.isnan([*found.values()]).any():
            raise ModelError("The run was marked as failed.")
        return found if self._is_mapping else found[self._responses[0]]

    def _sees(self, name: str) -> bool:
        return (
            self._inputs is None or name in self._inputs or name.partition("[")[0] in self._inputs
        )

    def _check_names(self, names: Iterable[str], must_use: Iterable[str] = ()) -> None:
        known = [*names, *(name.partition("[")[0] for name in names)]
        for name in (x for x in self._inputs or () if x not in known):
            raise InputError(
                f"The offline model sees no such input. {unknown('input', name, known)}"
            )
        for name in (x for x in must_use if not self._sees(x)):
            raise InputError(f"The input {name!r} has no effect. Add it to the model's inputs.")
        for name in (x for x in known if self._sees(x) and x in (ID, *self._responses)):
            raise InputError(f"{name!r} would head two columns of the runs. Rename the input.")

    @property
    def _traits(self) -> Traits:
        return Traits(
            description="the response of an offline model",
            declaration=self._declaration,
            outside=self._declaration,
            difference_step=1e-3,  # People copy about seven digits.
            by_element=True,
            responses=self._responses,
            check_names=self._check_names,
        )


def _names(key: str, given: Any) -> tuple[str, ...]:
    is_list = isinstance(given, Iterable) and not isinstance(given, str | Mapping)
    names = tuple(given) if is_list else ()
    if not names or not all(isinstance(x, str) and x.strip() for x in names):
        raise InputError(f'{key} must be a list of names, as ["a", "b"], not {given!r:.80}.')
    if len({*names, ID}) <= len(names):
        raise InputError(f"{key} must name each once, and none {ID!r}.")
    return names
