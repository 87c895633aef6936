"""A quicker, rougher model of the same limit state."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import attrs

from relcore._base.errors import InputError
from relcore._base.numbers import finite
from relcore._base.surroundings import own_errors
from relcore._models.traits import is_offline


@attrs.frozen(eq=False)
class Cheap:
    """What `relcore.cheap` returns."""

    model: Callable[..., Any]
    cost: float
    name: str | None
    vectorized: bool | None


@own_errors()
def cheap(
    model: Callable[..., Any],
    cost: float,
    *,
    name: str | None = None,
    vectorized: bool | None = None,
) -> Cheap:
    """Declare a cheap model of g, such as a coarse mesh or a hand formula, for a `Problem`.

    A method may learn from it and search with it. The answer is always that of g itself.

    Args:
        model: Takes and returns what g does. It may leave out inputs that it has no use for.
        cost: The cost of one of its runs, in runs of g: above 0 and at most 1.
        name: A label for the result.
        vectorized: Whether it takes whole batches. By default, as the problem says.

    Returns:
        An entry for the list `cheap` of a `Problem`.

    Raises:
        InputError: If the model cannot be called, or the cost is out of range.

    Examples:
        >>> import relcore as rc
        >>> rough = rc.cheap(lambda x: 3.2 - x[:, 0], cost=0.01)
        >>> problem = rc.Problem(lambda x: 3 - x[:, 0] + 0.01 * x[:, 1] ** 2, 2, cheap=[rough])
        >>> rc.estimate(problem, rng=1).cheap_evaluations[0] > 0
        True
    """
    if not callable(model):
        raise InputError(f"A cheap model must be a function, not {model!r:.80}.")
    if is_offline(model):
        raise InputError("A cheap model makes many rounds of runs, so it cannot be offline.")
    if not 0 < (price := finite("cost", cost)) <= 1:
        raise InputError(
            f"cost must be above 0 and at most 1, not {price:g}. It is the time of one cheap run "
            "over that of one run of the limit state, such as 0.02; for a formula, say 1e-6."
        )
    if not isinstance(name, str | None):
        raise InputError(f"name must be text, not {name!r:.80}.")
    if not isinstance(vectorized, bool | None):
        raise InputError(f"vectorized must be true or false, not {vectorized!r:.80}.")
    return Cheap(model, price, name, vectorized)


def checked_cheap(given: Any) -> tuple[Cheap, ...]:
    """Each with a name."""
    every = given if isinstance(given, list | tuple) else [] if given is None else [given]
    for wrong in (x for x in every if not isinstance(x, Cheap)):
        raise InputError(
            f"Give each cheap model with its cost, as cheap=[relcore.cheap(coarse, cost=0.02)], "
            f"not {wrong!r:.80}."
        )
    return tuple(attrs.evolve(x, name=x.name or str(i)) for i, x in enumerate(every, start=1))
