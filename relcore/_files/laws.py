"""An input's table in a problem file: a family and its figures, or a law that is made of others."""

from __future__ import annotations

import inspect
import math
import re
from collections.abc import Callable, Mapping
from typing import Any

import attrs
import numpy as np

from relcore._base.errors import InputError, listing, unknown
from relcore._base.numbers import between, finite, whole
from relcore._files.document import Document
from relcore._inputs.built import derived, mixtures, vectors
from relcore._inputs.built.conditionals import Conditional
from relcore._inputs.built.predictive import from_data
from relcore._inputs.maps.described import conditions, to_transform
from relcore._inputs.named.marginals import FAMILIES, FIGURES
from relcore._models.formulas.formula import Formula
from relcore._models.formulas.parser import parse_formula

_MADE: dict[str, Callable[..., Any]] = {
    "truncated": derived.truncated,
    "maximum": derived.maximum,
    "minimum": derived.minimum,
    "mixture": mixtures.mixture,
    "repeated": vectors.repeated,
    "field": vectors.field,
}
_PARAMETERS = (*FIGURES, "lower", "upper", "location", "scale", "shape")
_DATA = ("data", "column", "separator", "decimal", "missing")
_LOOKS_NUMERIC = re.compile(r"[-+\s]*[0-9.,]+([eE][-+]?[0-9]+)?\s*")


def read_law(document: Document, table: dict[str, Any], *keys: str) -> Any:
    law = _law(document, table, keys)
    with document.at(*keys):
        if vectors.layout_of(law) is None and not conditions(law, document.data["inputs"]):
            to_transform(law)
    return law


def _law(document: Document, table: Any, keys: tuple[str, ...], along: Any = None) -> Any:
    """`along` has the positions of the vector that it is an element of."""
    if not isinstance(table, dict):
        document.check_number(table, *keys)
        with document.at(*keys):
            return finite("A part that is no table", table)
    parameters = dict(table)
    if not isinstance(family := parameters.pop("distribution", None), str):
        document.check_keys(parameters, ("distribution", *_PARAMETERS, *_DATA, "of"), *keys)
        document.fail('Name its distribution, as distribution = "normal".', *keys)
    name = re.sub("[- ]", "_", family.strip().lower())
    if "data" in parameters:
        return _from_data(document, name, parameters, keys)
    if name in _MADE:
        return _made(document, name, parameters, keys, along)
    with document.at(*keys, "distribution"):
        valid = _family(name)[1]
    document.check_keys(parameters, valid, *keys)
    return _built(document, _Recipe(name, (), parameters), keys, along)


def _from_data(
    document: Document, family: str, parameters: dict[str, Any], keys: tuple[str, ...]
) -> Any:
    document.check_keys(parameters, _DATA, *keys)
    data = parameters.pop("data")
    for value in data if isinstance(data, list) else ():
        document.check_number(value, *keys, "data")
    with document.at(*keys):
        data = document.locate(document.as_written(data)) if isinstance(data, str) else data
        return from_data(data, family, **parameters)


def _made(
    document: Document, name: str, parameters: dict[str, Any], keys: tuple[str, ...], along: Any
) -> Any:
    _, *options = inspect.signature(_MADE[name]).parameters.values()
    document.check_keys(parameters, ["of", *(option.name for option in options)], *keys)
    for key in ["of", *(option.name for option in options if option.default is option.empty)]:
        if key not in parameters:
            document.fail(f"{key} is missing.", *keys)
    inner, is_vector = parameters.pop("of"), name in ("repeated", "field")
    if isinstance(inner, list) != (name == "mixture"):
        wanted = "a list of laws and numbers" if name == "mixture" else "one law"
        document.fail(f'of is {wanted}, with a law as {{ distribution = "normal", … }}.', *keys)
    if is_vector:
        with document.at(*keys):
            along = _along(document, parameters, keys)
    parts = [_law(document, x, (*keys, "of"), along) for x in np.ravel(np.array(inner, object))]
    recipe = _Recipe(name, (parts if name == "mixture" else parts[0],), parameters)
    return recipe() if is_vector else _built(document, recipe, keys, along)


def _along(document: Document, parameters: dict[str, Any], keys: tuple[str, ...]) -> Any:
    """Turns a vector's keys into its arguments, and returns its positions."""
    for key in parameters.keys() & {"n", "tolerance"}:
        document.check_number(parameters[key], *keys, key)
    if "n" in parameters:
        return np.arange(1.0, min(whole("n", parameters["n"], 1), vectors.MAX_REPEATS) + 1)
    if isinstance(text := parameters["correlation"], str):
        parameters["correlation"] = _OfDistance(parse_formula(text, ["distance"]))
    if isinstance(span := parameters["points"], dict):
        if span.keys() not in ({"from", "to", "step"}, {"from", "to", "count"}):
            raise InputError("Give points as a list, or as { from = 0, to = 50, step = 0.25 }.")
        start = finite("from", span["from"])
        end = between("to", span["to"], start)
        count = span.get("count") or round(
            (end - start) / between("step", span.get("step"), 0) + 1, 6
        )
        if not float(finite("count", count)).is_integer():
            raise InputError("The step must divide the span from the first point to the last.")
        vectors.check_size(whole("count", count, 2))
        parameters["points"] = np.linspace(start, end, int(count))
    return vectors.checked_points(parameters["points"])


@attrs.frozen
class _OfDistance:
    _formula: Formula

    def __call__(self, distance: Any) -> Any:
        return self._formula(distance=distance)


@attrs.frozen
class _Recipe:
    """A law whose parameters may be formulas of other inputs, which it takes by keyword."""

    name: str
    parts: tuple[Any, ...]
    parameters: Mapping[str, Any]
    fixed: Mapping[str, Any] = attrs.field(factory=dict)

    def __call__(self, /, **inputs: Any) -> Any:
        def filled(value: Any) -> Any:
            if isinstance(value, Formula):
                values = {**self.fixed, **inputs}
                return np.array(value(**{name: values[name] for name in value.names}))[()]
            return [filled(x) for x in value] if isinstance(value, list) else value

        build = _MADE.get(self.name) or _family(self.name)[0]
        return build(*self.parts, **{key: filled(x) for key, x in self.parameters.items()})


def _built(document: Document, recipe: _Recipe, keys: tuple[str, ...], along: Any) -> Any:
    names, used = list(document.data["inputs"]), set[str]()
    on_line = along is not None and along.ndim == 1 and "position" not in names
    fixed = {"position": along} if on_line else {}

    def parsed(value: Any, key: str) -> Any:
        if isinstance(value, list):
            return [parsed(x, key) for x in value]
        if not isinstance(value, str) or _LOOKS_NUMERIC.fullmatch(value):
            document.check_number(value, *keys, key)
            return value
        with document.at(*keys, key):
            formula = parse_formula(value, [*names, *fixed])
        used.update(formula.names)
        return formula

    words = listing(f"{key} = {value}" for key, value in recipe.parameters.items())
    parameters = {key: parsed(value, key) for key, value in recipe.parameters.items()}
    recipe = attrs.evolve(recipe, parameters=parameters, fixed=fixed)
    if not (parents := [name for name in names if name in used]):
        with document.at(*keys):
            return recipe()
    parents += conditions(mixtures.mixture(np.ravel(np.array(recipe.parts, object)), ()), names)
    return Conditional(recipe, tuple(dict.fromkeys(parents)), f"{recipe.name}({words})")


def _family(name: str) -> tuple[Callable[..., Any], tuple[str, ...]]:
    """The function that makes the marginal, and the keys that it takes."""
    if name in FAMILIES:
        return FAMILIES[name], _PARAMETERS
    if name == "discrete":
        return _discrete, ("values", "probabilities")
    if not name.startswith("scipy."):
        raise InputError(
            unknown("distribution", name, [*FAMILIES, *_MADE, "discrete", "scipy.<name>"])
        )

    from scipy import stats

    known = {
        f"scipy.{key}": family
        for key, family in vars(stats).items()
        if isinstance(family, stats.rv_continuous | stats.rv_discrete)
    }
    if name not in known:
        raise InputError(unknown("distribution", name, known))
    shapes = (known[name].shapes or "").replace(",", " ").split()

    def freeze(**parameters: Any) -> Any:
        for shape in shapes:
            if shape not in parameters:
                raise InputError(f"{shape} is missing.")
        # An infinite parameter is an open bound, as in truncnorm.
        return known[name](
            **{
                k: v if isinstance(v, np.ndarray) or v in (-math.inf, math.inf) else finite(k, v)
                for k, v in parameters.items()
            }
        )

    scale = ("scale",) if isinstance(known[name], stats.rv_continuous) else ()
    return freeze, (*shapes, "loc", *scale)


def _discrete(values: Any = None, probabilities: Any = None) -> Any:
    from scipy import stats

    lists = isinstance(values, list) and isinstance(probabilities, list)
    if not lists or len(values) != len(probabilities):
        raise InputError(
            "Give values and probabilities as two lists of one length, with decimal points."
        )
    values = [finite("Each value", value) for value in values]
    probabilities = [finite("Each probability", share) for share in probabilities]
    if not math.isclose(sum(probabilities), 1, abs_tol=1e-8) or min(probabilities) < 0:
        raise InputError(
            f"The probabilities must be positive and sum to 1; they sum to {sum(probabilities):g}."
        )
    if len(set(values)) < len(values):
        raise InputError("A value is given twice.")
    return stats.rv_discrete(values=(values, probabilities))
