"""A study's cells: each one problem with one method, from the forms in which users give them."""

from __future__ import annotations

import hashlib
import itertools
import json
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeVar

import attrs

from relcore._base.errors import InputError, RelcoreError
from relcore._base.fingerprint import fingerprint
from relcore._base.numbers import whole
from relcore._contract.reports import capabilities_of
from relcore._engine.session import checked_limits
from relcore._plugins import registry as _registry
from relcore._problems.benchmark import benchmark, checked_reference
from relcore._problems.problem import Problem, parts_of
from relcore.protocols import AdaptiveScheme

MAX_CELLS = 10_000

_LIMITS = ("target_cov", "max_evaluations")
_EFFORT = ("samples", *_LIMITS)
_OUT_OF_REACH = 1e-6  # A target that keeps a method going until its budget is spent.


@attrs.frozen(eq=False)
class Subject:
    """A problem as a study sees it."""

    label: str
    problem: Problem
    reference: float | None
    identity: str = attrs.field(
        default=attrs.Factory(
            lambda self: fingerprint(parts_of(self.problem).definition), takes_self=True
        )
    )


@attrs.frozen(eq=False)
class Contender:
    """A method with its options and limits."""

    label: str
    family: str
    """The label without the options that only set the effort; one curve in a plot."""

    scheme: AdaptiveScheme[Any]
    limits: Mapping[str, Any]
    settings: Mapping[str, Any]
    """The name, all options and the limits, as JSON."""

    at_budget: bool = False

    identity: str = attrs.field(
        default=attrs.Factory(lambda self: fingerprint(self.scheme, self.limits), takes_self=True)
    )

    @property
    def budget(self) -> int | None:
        """Evaluations that it is asked to make the most of."""
        return self.settings.get("budget") if self.at_budget else None


@attrs.frozen(eq=False)
class Cell:
    """One problem, one method, and the study's seed."""

    subject: Subject
    contender: Contender
    study_seed: int

    @property
    def stream(self) -> str:
        """All that a run's seed depends on, apart from its repeat. Labels are not part of it."""
        problem = self.subject.problem
        parts = [self.study_seed, problem.name, problem.dimension, self.contender.settings]
        return json.dumps(parts, sort_keys=True)

    @property
    def key(self) -> str:
        """Changes with anything that could change a run, the code of a user's own model too."""
        return fingerprint(self.stream, self.subject.identity, self.contender.identity)


def run_seed(stream: str, repeat: int) -> int:
    """The seed of one run."""
    return int.from_bytes(hashlib.sha256(f"{stream} {repeat}".encode()).digest()[:6])


def subjects(given: Any) -> Iterator[Subject]:
    """The problems for one entry: a `Problem`, a catalogue name, "all", or a mapping."""
    if isinstance(given, str) and given == "all":
        for entry in _registry.registry().of_kind("problem"):
            yield from subjects(entry.name)
        return
    for options in _sweep(given if isinstance(given, Mapping) else {"name": given}):
        label, reference = _label(options), options.pop("reference", None)
        problem = options.pop("name", None)
        if isinstance(problem, str):
            problem = benchmark(problem, **options)
        elif not isinstance(problem, Problem) or options:
            raise InputError(
                "A study's problem must be a relcore.Problem, a name in the catalogue, or a "
                f"mapping of such a `name` and its parameters, not {given!r:.80}."
            )
        if reference is None:
            reference = getattr(problem, "reference", None)
        reference = None if reference is None else checked_reference(reference)
        yield Subject(label or problem.name or "problem", problem, reference)


def contenders(given: Any, limits: Mapping[str, Any]) -> Iterator[Contender]:
    """The methods for one entry: a scheme, a name, or a mapping whose limits override `limits`."""
    for contender in _contenders(given, limits):
        if limits.get("budget") is None:
            yield contender
            continue
        if contender.limits["target_cov"] or limits.get("max_evaluations"):
            raise InputError(
                "A budget takes the place of target_cov and max_evaluations. Give one."
            )
        budgets = checked_budgets(limits["budget"])
        yield from (_at_budget(contender, x, named=len(budgets) > 1) for x in budgets)


def checked_budgets(given: Any) -> list[int]:
    budgets = given if isinstance(given, list | tuple | range) else [given]
    if not len(budgets):
        raise InputError("The list of budgets is empty.")
    check_size(len(budgets))
    return [whole("budget", budget, 1) for budget in budgets]


def _at_budget(contender: Contender, budget: int, *, named: bool) -> Contender:
    """A method with a bias or no sampling error gains nothing by going on, and stops by itself."""
    claims = capabilities_of(contender.scheme)
    target = _OUT_OF_REACH if claims.sampling and claims.unbiased else None
    most = min(contender.limits["max_evaluations"] or budget, budget)
    limits = {"target_cov": target, "max_evaluations": most}
    label = contender.label + f" budget={budget}" * named
    settings = {**contender.settings, **limits, "budget": budget}
    return Contender(label, contender.label, contender.scheme, limits, settings, at_budget=True)


def _contenders(given: Any, limits: Mapping[str, Any]) -> Iterator[Contender]:
    for options in _sweep(given if isinstance(given, Mapping) else {"name": given}):
        label = _label(options)
        own = {key: options.pop(key) for key in _LIMITS if key in options}
        checked = checked_limits(*({**limits, **own}.get(key) for key in _LIMITS))
        name = options.pop("name", None)
        if isinstance(name, str):
            scheme = _registry.build("method", name, _registry.nest_options(name, _dotted(options)))
        elif name is None or options:
            raise InputError(f"A method's options need its registered `name`: {given!r:.80}.")
        else:
            scheme = _registry.resolve("method", name)
        specification = _registry.specification(scheme)
        words = [specification["name"], *_changes("method", specification)]
        words += [f"{key}={value}" for key, value in own.items()]
        family = " ".join(word for word in words if word.partition("=")[0] not in _EFFORT)
        applied = dict(zip(_LIMITS, checked, strict=True))
        yield Contender(label or " ".join(words), family, scheme, applied, specification | applied)


def _label(options: dict[str, Any]) -> str | None:
    label = options.pop("label", None)
    if not isinstance(label, str | None):
        raise InputError(f"A label must be text, not {label!r:.80}.")
    return label


def _sweep(options: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Every combination of the options that are lists, at any depth."""
    choices = []
    size = 1
    for key, value in options.items():
        values = value if isinstance(value, list | range) else [value]
        check_size(len(values))
        choices.append([x for v in values for x in (_sweep(v) if isinstance(v, Mapping) else [v])])
        size *= len(choices[-1])
        if not size:
            raise InputError(f"The sweep over {key} is empty.")
        check_size(size)
    return [dict(zip(options, chosen, strict=True)) for chosen in itertools.product(*choices)]


def check_size(cells: int) -> None:
    """Refuse a sweep that has exploded."""
    if cells > MAX_CELLS:
        raise InputError(f"A study may have at most {MAX_CELLS:,} cells, not {cells:,}.")


def _dotted(options: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Options of a part whose name is left out, as "kernel.rho"."""
    flat: dict[str, Any] = {}
    for key, value in options.items():
        nameless = isinstance(value, Mapping) and "name" not in value
        flat |= _dotted(value, f"{prefix}{key}.") if nameless else {f"{prefix}{key}": value}
    return flat


def _changes(kind: Any, specification: Mapping[str, Any], prefix: str = "") -> Iterator[str]:
    """The options that differ from their defaults."""
    try:
        defaults = _registry.specification(_registry.build(kind, specification["name"], {}))
    except RelcoreError:
        defaults = {}
    for key, value in specification.items():
        if key == "name" or (key in defaults and value == defaults[key]):
            continue
        if isinstance(value, Mapping) and key in _registry.KINDS:
            if value["name"] != defaults.get(key, {}).get("name"):
                yield f"{prefix}{key}={value['name']}"
            yield from _changes(key, value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}={value}"


_Entry = TypeVar("_Entry", Subject, Contender)


def distinct(entries: Iterable[_Entry]) -> Sequence[_Entry]:
    """Drop exact repeats, and number different entries that share a label."""
    unique: dict[tuple[str, str], _Entry] = {}
    uses: Counter[str] = Counter()
    for entry in entries:
        if (entry.label, entry.identity) not in unique:
            uses[entry.label] += 1
            number = f" ({uses[entry.label]})" if uses[entry.label] > 1 else ""
            unique[entry.label, entry.identity] = attrs.evolve(entry, label=entry.label + number)
            check_size(len(unique))
    return list(unique.values())
