"""What relcore's own kinds of model tell the core about themselves."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping

import attrs

from relcore._models.outside.responses import OFFLINE


@attrs.frozen(kw_only=True)
class Traits:
    """A formula, a solver and a server each have these, as `_traits`."""

    description: str
    """For a reader of the result's page."""

    declaration: str | None = None
    """What a journal knows the model by. A Python function is known by its code."""

    details: object = None
    """What else can change its values. A journal doubts its runs if this differs."""

    outside: str | None = None
    """The declaration of the solver or server in it."""

    outside_inputs: tuple[str, ...] | None = None
    """The inputs which that sees; None for all, in their order."""

    difference_step: float | None = None
    by_element: bool = False
    """It takes a vector as single values, under names such as S[0]."""

    responses: tuple[str, ...] = ("response",)
    """The names by which a formula may use its values."""

    tables: tuple[str, ...] = ()
    """Those of them that are arrays, of a length that only a run tells."""

    check_names: Callable[[Iterable[str], Iterable[str]], None] = lambda names, must_use: None
    """Raises unless it can do with these inputs, and uses those that it must."""

    check_formats: Callable[[Mapping[str, tuple[float, float]]], list[str]] = lambda usual: []
    """Gives warnings, from each input's median and spread."""

    @property
    def identity(self) -> list[object]:
        return [self.declaration, self.details]


def is_offline(model: object) -> bool:
    return (traits_of(model).outside or "").startswith(OFFLINE)


def traits_of(model: object) -> Traits:
    if isinstance(traits := getattr(model, "_traits", None), Traits):
        return traits
    name = getattr(model, "__name__", type(model).__name__)
    return Traits(description=f"the Python function {name}")
