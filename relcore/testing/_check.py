"""One check, and what the checks share."""

from __future__ import annotations

import pickle
import random
from collections.abc import Callable, Iterator
from typing import Any

import attrs
import numpy as np

from relcore._base.arrays import Points, Values
from relcore._base.surroundings import own_errors
from relcore._contract.run import Run
from relcore._evaluation.door import limit_state_of
from relcore._problems.problem import Problem, parts_of

LEVEL = 1e-6
"""The chance that one statistical comparison fails a correct plugin."""

LIMIT = 4.9
"""That level, in standard errors."""


class CheckFailure(AssertionError):
    """A check found a fault. The message says what to mend."""


@attrs.frozen
class Check:
    """One conformance check, from `checks`. Call it with no arguments to run it.

    The call returns None if the check passes, and raises `CheckFailure` if it finds a fault.

    Attributes:
        name: The check's name, such as "interval-covers".
    """

    name: str
    _run: Callable[[], None] = attrs.field(repr=False)

    @own_errors()
    def __call__(self) -> None:
        self._run()


def require(condition: object, mend: str) -> None:
    if not condition:
        raise CheckFailure(mend)


def require_repeatable(compute: Callable[[np.random.Generator], Any], seed: int, what: str) -> None:
    """The same generator must give the same result, and the global ones must stay untouched."""

    def global_state() -> bytes:
        return pickle.dumps((np.random.get_state(), random.getstate()))  # noqa: NPY002

    first = compute(np.random.default_rng(seed))
    before = global_state()  # Not sooner, since an import may draw from them.
    second = compute(np.random.default_rng(seed))
    require(
        global_state() == before,
        f"{what} uses global random state. Draw only from the generator passed in, and hand it on "
        "to SciPy as rng or random_state.",
    )
    require(
        np.array_equal(first, second, equal_nan=True),
        f"{what} gave two results for one seed. Draw only from the generator passed in, and keep "
        "nothing from one call to the next.",
    )


def run_on(
    g: Callable[[Points], Values],
    dimension: int,
    rng: np.random.Generator,
    gradient: Callable[[Points], Points] | None = None,
) -> Run:
    """For a part that asks for the limit state."""
    problem = Problem(g, dimension, gradient=gradient)
    return Run(dimension, rng, limit_state_of(problem), None, parts_of(problem).inputs)


def methods_of(suite: object, prefix: str = "") -> Iterator[Check]:
    """A suite's checks: its methods that begin with `check_`."""
    for name in vars(type(suite)):
        if name.startswith("check_"):
            yield Check(
                prefix + name.removeprefix("check_").replace("_", "-"), getattr(suite, name)
            )
