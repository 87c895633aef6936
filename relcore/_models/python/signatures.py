"""Whether a user's function takes the problem's inputs, and under which keywords."""

from __future__ import annotations

import inspect
import unicodedata
from collections.abc import Callable, Collection, Sequence
from typing import Any

from relcore._base.errors import InputError, listing, unknown


def _signature(function: Callable[..., Any]) -> inspect.Signature | None:
    try:
        return inspect.signature(function, follow_wrapped=False)
    except (TypeError, ValueError):
        return None


def check_takes_array(function: Callable[..., Any], role: str) -> None:
    if signature := _signature(function):
        try:
            signature.bind(None)
        except TypeError:
            raise InputError(
                f"The {role} takes {signature}, but with unnamed inputs it receives one array of "
                "shape (n, d). To receive inputs by name, give `inputs` as a mapping."
            ) from None


def match_keywords(
    function: Callable[..., Any], names: Sequence[str], role: str, may_omit: Collection[str]
) -> tuple[dict[str, str], list[str]]:
    """The keyword under which the function takes each input; and the inputs that it does not."""
    signature = _signature(function)
    if signature is None:
        return {name: name for name in names}, []
    parameters = signature.parameters.values()
    named = {p.name: p for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)}
    # Python normalises identifiers, so that an argument typed as µ (micro) is called μ (mu).
    keywords = {
        name: normal if (normal := unicodedata.normalize("NFKC", name)) in named else name
        for name in names
    }
    for parameter in named.values():
        if parameter.default is parameter.empty and parameter.name not in keywords.values():
            raise InputError(
                f"An argument of the {role} matches no input. "
                f"{unknown('input', parameter.name, names)} Named inputs arrive as one keyword "
                "argument each; for one (n, d) array, give `inputs` as a list."
            )
    unused = [name for name, keyword in keywords.items() if keyword not in named]
    unused *= not any(p.kind is p.VAR_KEYWORD for p in parameters)
    if lacking := [name for name in unused if name not in may_omit]:
        raise InputError(
            f"The {role} has no argument for the input {listing(map(repr, lacking))}. "
            f"{unknown('argument', lacking[0], named)} Add the argument, or remove the input."
        )
    return keywords, unused
