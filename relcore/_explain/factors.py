"""Partial and combination factors, from design points."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TypeAlias

from relcore._base.errors import InputError, unknown
from relcore._base.numbers import finite

_Values: TypeAlias = Mapping[str, float]


def partial(point: _Values | None, alpha: _Values | None, given: _Values) -> dict[str, float]:
    found = {}
    for name, value in given.items():
        ends = finite(f"The characteristic value of {name!r}", value), _design_value(point, name)
        if alpha is None or name not in alpha:
            raise InputError(f"{name!r} has no α of its own, so no partial factor.")
        # A resistance is worse nearer zero, and a load further from it, whatever its sign.
        found[name] = _ratio(name, *(ends if alpha[name] * ends[0] > 0 else ends[::-1]))
    return found


def combination(point: _Values | None, leading: Mapping[str, _Values | None]) -> dict[str, float]:
    return {
        name: _ratio(name, _design_value(point, name), _design_value(other, name))
        for name, other in leading.items()
    }


def _design_value(point: _Values | None, name: str) -> float:
    if point is None:
        raise InputError("Factors need a design point, as in a result of form or sorm.")
    if name not in point:
        raise InputError(unknown("random input", name, point))
    return point[name]


def _ratio(name: str, above: float, below: float) -> float:
    if not above * below > 0:
        raise InputError(
            f"A factor for {name!r} would be {above:.4g} over {below:.4g}, which have no common "
            "sign. Use a difference for such an input."
        )
    return above / below
