"""Problem files."""

from __future__ import annotations

import inspect
import os
import re
from collections.abc import Callable, Mapping
from typing import Any

from relcore._base.arrays import Array
from relcore._base.errors import InputError, unknown
from relcore._base.numbers import constant, finite
from relcore._base.surroundings import own_errors
from relcore._files.document import Document
from relcore._files.formulas import read_formulas
from relcore._files.laws import read_law
from relcore._files.outside_models import SOURCES, outside_model, with_responses
from relcore._inputs.assembly import check_dimension
from relcore._inputs.built.vectors import layout_of
from relcore._inputs.dependent.copulas import Copula, copula
from relcore._models.formulas.parser import parse_formula
from relcore._models.traits import traits_of
from relcore._problems.cheap import Cheap, cheap
from relcore._problems.problem import Problem

FORMAT_VERSION = 1

_SETTINGS = ("name", "on_invalid", "retries", "difference_step", "vectorized", "remote", "system")
_CHEAP_MODELS = ("limit_state", "python", "solver", "umbridge")
_CHEAP_SETTINGS = ("cost", "name", "vectorized")
_OBSERVATIONS = ("likelihood", "log_likelihood")
_KEYS = (
    "limit_state",
    "python",
    *SOURCES,
    "inputs",
    "correlation",
    "copulas",
    "cheap",
    *_OBSERVATIONS,
    *_SETTINGS,
    "format_version",
)


@own_errors()
def load_problem(path: str | os.PathLike[str]) -> Problem:
    """Read a problem from a TOML file.

    A file that names a Python function or a solver runs that code, so load only files that you
    trust.

    Args:
        path: The problem file. Paths within it start at its folder.

    Returns:
        The `Problem`.

    Raises:
        InputError: If the file cannot be read, or has a mistake.

    Examples:
        >>> import relcore as rc
        >>> from pathlib import Path
        >>> text = '''
        ... limit_state = "R - S"
        ... [inputs]
        ... R = { distribution = "normal", mean = 300, std = 20 }
        ... S = { distribution = "normal", mean = 200, std = 15 }
        ... '''
        >>> _ = Path("bar.toml").write_text(text)
        >>> round(rc.estimate(rc.load_problem("bar.toml"), "form", rng=1).beta, 2)
        4.0
    """
    document = Document(path)
    data = document.data
    document.check_version(FORMAT_VERSION)
    document.check_keys(data, _KEYS)
    if not isinstance(data.get("inputs"), dict) or not data["inputs"]:
        document.fail("The file needs an [inputs] table, with one line for each input.", "inputs")
    with document.at("inputs"):
        check_dimension(len(data["inputs"]))
    inputs = {name: _input(document, name, given) for name, given in data["inputs"].items()}
    correlation = _correlation(document)
    vectors = {name: x.positions for name, law in inputs.items() if (x := layout_of(law))}
    limit_state, copulas = _limit_state(document, vectors), _copulas(document)
    if all(key in data for key in _OBSERVATIONS):
        document.fail("Give likelihood or log_likelihood, not both.", "log_likelihood")
    plain, logarithmic = (_likelihood(document, key, limit_state, vectors) for key in _OBSERVATIONS)
    settings = {key: data[key] for key in _SETTINGS if key in data}
    for key, value in settings.items():
        with document.at(key):
            Problem(abs, 1, **{key: value})
    cheap_models = _cheap_models(document, vectors)
    try:
        return Problem(
            limit_state,
            inputs,
            correlation=correlation,
            copulas=copulas,
            cheap=cheap_models,
            likelihood=plain,
            log_likelihood=logarithmic,
            **settings,
        )
    except InputError as error:
        for name in inputs:
            if str(error).startswith((f"Input {name!r}:", f"Input {name!r}, at")):
                document.fail(str(error), "inputs", name)
        about = re.search(
            "cheap model|copula of|correlation|argument|placeholder|format|$", str(error)
        )
        place = {"correlation": ["correlation"], "argument": ["python"], "placeholder": ["solver"]}
        place |= {
            "format": place["placeholder"],
            "copula of": ["copulas"],
            "cheap model": ["cheap"],
        }
        document.fail(str(error), *place.get(about[0] if about else "", ["inputs"]))


def _limit_state(document: Document, vectors: Mapping[str, Array]) -> Callable[..., Any]:
    data = document.data
    outside = [key for key in (*SOURCES, "python") if key in data]
    if len(outside) > 1:
        document.fail(f"Give only one of {' and '.join(outside)}.", outside[0])
    if outside and outside[0] in SOURCES:
        return outside_model(document, outside[0], vectors)
    given = [key for key in ("limit_state", "python") if key in data]
    if len(given) != 1:
        document.fail(
            'Above the first [table], give exactly one of limit_state = "R - S" and '
            'python = "model.py:g".'
        )
    if isinstance(data.get("limit_state"), dict | list | str):
        return read_formulas(document, data["inputs"], vectors)
    with document.at(given[0]):
        if not isinstance(data[given[0]], str):
            raise InputError(
                'Give text in quotes: either limit_state = "R - S" or python = "model.py:g".'
            )
        return _python_function(document, data["python"])


def _cheap_models(document: Document, vectors: Mapping[str, Array]) -> list[Cheap]:
    data, tables = document.data, document.data.get("cheap", [])
    if not isinstance(tables, list) or not all(isinstance(table, dict) for table in tables):
        document.fail("Give a [[cheap]] table for each, in two pairs of brackets.", "cheap")
    found = []
    for number, table in enumerate(tables, start=1):
        shared: dict[str, Any] = {key: data[key] for key in ("inputs", "system") if key in data}
        # Another mesh has the same responses, and so the same formula around them.
        if table.keys() & SOURCES and data.keys() & SOURCES and "limit_state" in data:
            shared["limit_state"] = data["limit_state"]
        part = document.part("cheap", number, shared | table)
        part.check_keys(table, (*_CHEAP_MODELS, *_CHEAP_SETTINGS))
        part.check_number(table.get("cost"), "cost")
        if "cost" not in table:
            part.fail("Give the cost of one run, in runs of the limit state, as cost = 0.02.")
        if not table.keys() & _CHEAP_MODELS or {"limit_state", "python"} <= table.keys():
            part.fail("Give one of limit_state, python, [cheap.solver] and [cheap.umbridge].")
        model = _limit_state(part, vectors)
        with part.at():
            found.append(cheap(model, **{k: x for k, x in table.items() if k in _CHEAP_SETTINGS}))
    return found


def _likelihood(
    document: Document, key: str, limit_state: Callable[..., Any], vectors: Mapping[str, Array]
) -> Callable[..., Any] | None:
    if (text := document.data.get(key)) is None:
        return None
    with document.at(key):
        if not isinstance(text, str):
            raise InputError(
                'Give a formula in quotes, as "R > 180", or a function, as "model.py:L".'
            )
        if ".py:" in text:
            return _python_function(document, text)
        traits = traits_of(limit_state)
        responses = traits.responses if traits.outside else ()
        formula = parse_formula(
            text,
            [*document.data["inputs"], *responses],
            vectors,
            is_event=key == "likelihood",
            tables=traits.tables,
        )
        if getattr(formula, "length", None):
            raise InputError(f"The {key} must be one value. Reduce its vector, as with min(...).")
    return with_responses(limit_state, formula) if formula.names & {*responses} else formula


def _python_function(document: Document, reference: str) -> Callable[..., Any]:
    from relcore._models.python.file_function import load_function

    file = document.as_written(reference).rpartition(":")[0]
    if not file:
        raise InputError(f'Name a file and a function in it, as "model.py:g", not {reference!r}.')
    path = document.locate(file)
    if not path.is_file():
        raise InputError(f"There is no file {path}. The path starts at the problem file's folder.")
    return load_function(path, reference.rpartition(":")[2])


def _input(document: Document, name: str, given: Any) -> Any:
    keys = ("inputs", name)
    if name in ("retries", "difference_step") or (name in _KEYS and isinstance(given, str | bool)):
        document.fail(f"Move {name} above the first [table].", *keys)
    document.check_number(given, *keys)
    if isinstance(given, dict):
        return read_law(document, given, *keys)
    with document.at(*keys):
        # A formula has no use for an integer.
        counts = any(key in document.data for key in ("python", "solver"))
        return (constant if counts else finite)("A constant", given)


def _copulas(document: Document) -> list[Copula]:
    tables = document.data.get("copulas", [])
    if not isinstance(tables, list) or not all(isinstance(table, dict) for table in tables):
        document.fail("Give a [[copulas]] table for each, in two pairs of brackets.", "copulas")
    found = []
    for number, table in enumerate(tables, start=1):
        document.check_keys(table, inspect.signature(copula).parameters, "copulas")
        for key in table.keys() - {"family", "inputs"}:
            document.check_number(table[key], "copulas", key)
        with document.at("copulas", entry=number):
            if not (isinstance(table.get("family"), str) and "inputs" in table):
                raise InputError('Give its family and its inputs, as inputs = ["S1", "S2"].')
            found.append(copula(**table))
    return found


def _correlation(document: Document) -> dict[tuple[str, str], Any]:
    table = document.data.get("correlation", {})
    if not isinstance(table, dict):
        document.fail("Give a [correlation] table, with lines such as R.S = 0.3.", "correlation")
    pairs = {}
    for first, partners in table.items():
        if not isinstance(partners, dict):
            document.fail("Name two inputs, as R.S = 0.3.", "correlation", first)
        for second, value in partners.items():
            keys = ("correlation", first, second)
            document.check_number(value, *keys)
            for name in (first, second):
                if name not in document.data["inputs"]:
                    document.fail(unknown("input", name, document.data["inputs"]), *keys)
            pairs[first, second] = value
    return pairs
