"""The [solver], [umbridge] and [offline] tables of a problem file."""

from __future__ import annotations

import inspect
import os
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from relcore._base.arrays import Array
from relcore._base.errors import InputError, listing
from relcore._files.document import BACKSLASH, Document
from relcore._files.formulas import read_formulas
from relcore._models.formulas.formula import Formula, Formulas
from relcore._models.outside.offline import Offline
from relcore._models.outside.solver import Solver
from relcore._models.outside.umbridge import UMBridge
from relcore._models.traits import Traits, traits_of

SOURCES: dict[str, Callable[..., Solver | UMBridge | Offline]] = {
    "solver": Solver,
    "umbridge": UMBridge,
    "offline": Offline,
}


@attrs.frozen
class _Composed:
    """A formula of the inputs and an outside model's responses."""

    source: Solver | UMBridge | Offline
    formula: Formula | Formulas
    vectorized = False

    def __call__(self, /, **inputs: float) -> Any:
        responses = self.source(**inputs)
        named = (
            responses
            if isinstance(responses, dict)
            else {traits_of(self.source).responses[0]: responses}
        )
        try:
            return self.formula(**{k: np.asarray(x, float) for k, x in (inputs | named).items()})
        except (ValueError, IndexError):
            lengths = listing(f"{name} has {np.size(x)}" for name, x in named.items())
            raise InputError(
                f"The responses' lengths do not suit the formula: {lengths}."
            ) from None

    @property
    def _traits(self) -> Traits:
        source, formula, used = traits_of(self.source), traits_of(self.formula), self.formula.names
        return attrs.evolve(
            source,
            description=f"{formula.description}, with {source.description}",
            declaration=f"{source.declaration} {formula.declaration}",
            details=[source.details, formula.details],
            check_names=lambda names, must_use: source.check_names(
                names, [x for x in must_use if x.partition("[")[0] not in used]
            ),
        )


def outside_model(
    document: Document, kind: str, vectors: Mapping[str, Array]
) -> Callable[..., Any]:
    """The limit state of a file that has the table `kind`."""
    data, parameters = document.data, inspect.signature(SOURCES[kind]).parameters
    required = next(iter(parameters))
    if not isinstance(data[kind], dict):
        document.fail(f"Give a [{kind}] table, with its {required}.", kind)
    document.check_keys(data[kind], parameters, kind)
    document.check_number(data[kind].get("timeout"), kind, "timeout")
    with document.at(kind):
        if required not in data[kind]:
            raise InputError(f"{required} is missing.")
        options = dict(data[kind]) if kind == "offline" else _options(document, data[kind])
        if isinstance(names := options.get("responses"), list) and len(names) == 1:
            options["responses"] = names[0]
        source = SOURCES[kind](**options)
        responses = traits_of(source).responses
        for name in set(responses) & set(data["inputs"]):
            raise InputError(f"{name!r} names both an input and a response. Rename one.")
    is_several = isinstance(data[kind].get("pattern"), dict) or len(responses) > 1
    if "limit_state" not in data and ("system" in data or not is_several):
        return source
    with document.at("limit_state"):
        if not isinstance(data.get("limit_state"), str | dict | list):
            raise InputError("Give a formula of the inputs and the responses, in quotes.")
    formula = read_formulas(
        document, [*data["inputs"], *responses], vectors, traits_of(source).tables
    )
    with document.at("limit_state"):
        if not formula.names & set(responses):
            raise InputError(f"The formula does not use the model's response {responses[0]!r}.")
    return _Composed(source, formula)


def with_responses(limit_state: Any, formula: Formula) -> Callable[..., Any]:
    """Another formula around the same outside model."""
    return _Composed(getattr(limit_state, "source", limit_state), formula)


def _options(document: Document, table: dict[str, Any]) -> dict[str, Any]:
    """Paths start at the problem file's folder, and keep their spelling."""
    options = document.as_written(table) | {
        k: x for k, x in table.items() if "pattern" in k or k == "all_matches"
    }
    for key in options.keys() & {"pattern", "error_pattern", "success_pattern", "output", "logs"}:
        if re.search(
            r"\\x08|\\x0c" if "pattern" in key else r"(?<!\\)\\[tnrx]", repr(options[key])
        ):
            raise InputError(f"{key} holds a control character. {BACKSLASH}")
    renamed = {}

    def anchor(path: Any) -> Any:
        if not isinstance(path, str):
            return path
        found = document.locate(path)
        renamed[Path(path).name] = found.name
        return str(found)

    for key in ("templates", "files"):
        if isinstance(options.get(key), list):
            options[key] = [anchor(path) for path in options[key]]
    if "folder" in options:
        options["folder"] = anchor(str(options["folder"]))
    command = options.get("command")
    if isinstance(command, list) and command and isinstance(program := command[0], str):
        is_path = os.path.dirname(program) or not program.isprintable()
        arguments = [renamed.get(x, x) if isinstance(x, str) else x for x in command[1:]]
        options["command"] = [anchor(program) if is_path else program, *arguments]
    return dict(options)
