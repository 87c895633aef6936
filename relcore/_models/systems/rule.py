"""A problem's `system`, as the user gave it."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Mapping
from numbers import Integral
from typing import Any

import attrs

from relcore._base.errors import InputError, unknown
from relcore._contract.system import System
from relcore._models.systems.layout import MAX_COMPONENTS, ComponentLayout, Name

MAX_MEMBERS = 100_000
"""Of all cut sets together."""

_FORMS = (
    'system must be "series", "parallel", a whole number k for "at least k fail", or a list of '
    'cut sets such as [["a", "b"], ["c"]]'
)


@attrs.frozen(cache_hash=True)
class Rule:
    given: str | int | tuple[tuple[Name, ...], ...]

    @property
    def description(self) -> str:
        if isinstance(self.given, tuple):
            return f"it fails when all components of any of {len(self.given):,} cut sets do"
        how = {"series": "any component does", "parallel": "all components do"}
        return "it fails when " + how.get(str(self.given), f"at least {self.given} components do")

    def system(self, layout: ComponentLayout) -> System:
        """For the components that the model turns out to have."""
        return _system(self, layout)


def checked_rule(given: Any) -> Rule:
    if isinstance(given, str):
        if (given := given.strip().lower()) not in ("series", "parallel"):
            raise InputError(f"{unknown('system', given, ['series', 'parallel'])} {_FORMS}.")
        return Rule(given)
    if _is_whole(given):
        if not 1 <= given <= MAX_COMPONENTS:
            raise InputError(f"system must be from 1 to {MAX_COMPONENTS:,} failures, not {given}.")
        return Rule(int(given))
    sets, members = [], 0
    for cut_set in _items(given, given):
        names = []
        for name in _items(cut_set, given):
            if not (isinstance(name, str) or (_is_whole(name) and name >= 0)):
                raise InputError(
                    f"A cut set holds components' names, or positions from 0, not {name!r:.80}."
                )
            if (members := members + 1) > MAX_MEMBERS:
                raise InputError(
                    f"The cut sets may have at most {MAX_MEMBERS:,} members in all. For every "
                    "choice of k components, give system=k."
                )
            names.append(name if isinstance(name, str) else int(name))
        if not names:
            raise InputError("A cut set is empty, so the system would always fail.")
        sets.append(tuple(sorted(names, key=str) if isinstance(cut_set, set) else names))
    if not sets:
        raise InputError(f"The list of cut sets is empty; {_FORMS}.")
    return Rule(tuple(sets))


def _is_whole(value: object) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def _items(part: Any, whole: Any) -> Iterable[Any]:
    if isinstance(part, str | bytes | Mapping) or not isinstance(part, Iterable):
        raise InputError(f"{_FORMS}, not {whole!r:.80}.")
    items: Iterable[Any] = part
    return items


@functools.lru_cache(maxsize=8)
def _system(rule: Rule, layout: ComponentLayout) -> System:
    size = len(layout.names)
    if isinstance(rule.given, tuple):
        places: dict[Name, int] = {name: place for place, name in enumerate(layout.names)}
        places |= {place: place for place in range(size)}
        for name in (name for names in rule.given for name in names if name not in places):
            raise InputError(f"A cut set has no such component. {_missing(name, layout)}")
        sets = (tuple(sorted({places[name] for name in names})) for names in rule.given)
        return System(size, cut_sets=tuple(sorted(set(sets))))
    least = {"series": 1, "parallel": size}.get(str(rule.given)) or int(rule.given)
    if least > size:
        raise InputError(
            f"system={least} asks for {least} failures, but the limit state returned only {size} "
            "components."
        )
    if least == size > 1:
        return System(size, cut_sets=(tuple(range(size)),))
    return System(size, least=least)


def _missing(name: Name, layout: ComponentLayout) -> str:
    if isinstance(name, int):
        return f"Positions run from 0 to {len(layout.names) - 1}, and it has {name}."
    if layout.groups[0][0] is None:
        return (
            f"It has {name!r}, but the limit state returns an array, whose components go by "
            "position. To name them, return a mapping."
        )
    if dict(layout.groups).get(name):
        return f"{name!r} holds several; name each, as '{name}[0]'."
    return unknown("component", name, map(str, layout.names))
