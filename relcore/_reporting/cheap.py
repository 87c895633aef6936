"""What a run made of its cheap models."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from typing import Any

import attrs


@attrs.frozen
class CheapUse:
    """One cheap model's part in an answer."""

    name: str
    cost: float = attrs.field(converter=float)
    """Of one of its runs, in runs of the limit state."""

    evaluations: int = attrs.field(default=0, converter=int)
    invalid_evaluations: int = attrs.field(default=0, converter=int)
    agreement: str | None = None
    """A sentence on how well it agreed with the limit state, if the method compared the two."""

    def __str__(self) -> str:
        if not self.evaluations:
            return self.agreement or "The method did not use it."
        invalid = f", of which {self.invalid_evaluations:,} invalid" * bool(
            self.invalid_evaluations
        )
        return (
            f"{self.evaluations:,} evaluations at {self.cost:g} each{invalid}. "
            f"{self.agreement or 'The method did not compare it with g.'}"
        )


def exact(cost: float) -> Fraction:
    """As it was written, so that fifty runs at 0.02 are one and no more."""
    return Fraction(repr(cost))


def equivalent(evaluations: int, uses: Iterable[CheapUse]) -> float:
    return float(evaluations + sum(x.evaluations * exact(x.cost) for x in uses))


def cheap_facts(evaluations: int, uses: Sequence[CheapUse]) -> dict[str, str]:
    """Rows for a summary or a page. Models that share a name share a row."""
    rows: dict[str, str] = {}
    for use in uses:
        label = f"Cheap model {use.name}"
        rows[label] = f"{rows.get(label, '')} {use}".lstrip()
    return rows and rows | {"Equivalent evaluations": f"{equivalent(evaluations, uses):,.1f}"}


def stored_cheap(evaluations: int, uses: Sequence[CheapUse]) -> dict[str, Any]:
    """The keys that a stored answer has only if its problem has cheap models."""
    stored = {
        "cheap_models": [attrs.asdict(use) for use in uses],
        "cheap_evaluations": [use.evaluations for use in uses],
        "equivalent_evaluations": equivalent(evaluations, uses),
    }
    return stored if uses else {}


def restored_cheap(stored: Mapping[str, Any]) -> list[CheapUse]:
    return [CheapUse(**use) for use in stored.get("cheap_models", ())]
