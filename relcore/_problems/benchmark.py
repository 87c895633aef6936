"""Problems whose answer is known."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable
from typing import Any

import attrs

from relcore._base.errors import InputError
from relcore._base.numbers import finite
from relcore._base.surroundings import own_errors
from relcore._plugins import registry as _registry
from relcore._problems.problem import Problem, parts_of, with_parts


class Benchmark(Problem):
    """A `Problem` with a reference probability, against which studies measure a method.

    The arguments from `reference` to `citation` are kept as attributes of the same names.

    Args:
        limit_state: The function g, as for `Problem`.
        inputs: The inputs, as for `Problem`.
        reference: The failure probability, or None where it is not known.
        reference_method: How the reference was obtained.
        reference_cov: The reference's own coefficient of variation; zero if it is exact.
        source: Where the problem comes from.
        tags: Words for what the problem tests.
        citation: Its source as a BibTeX entry, for a study's bibliography.
        **options: The other keywords of `Problem`: `correlation`, `gradient`, `vectorized`,
            `on_invalid`, `retries`, `difference_step`, `stand_in`, `name`, `remote`, `system`,
            `copulas`, `likelihood`, `log_likelihood` and `cheap`.

    Raises:
        InputError: If `reference` is not above 0 and at most 1, or as for `Problem`.
    """

    def __init__(
        self,
        limit_state: Callable[..., Any],
        inputs: Any,
        *,
        reference: float | None,
        reference_method: str = "",
        reference_cov: float = 0.0,
        source: str = "",
        tags: Iterable[str] = (),
        citation: str = "",
        **options: Any,
    ) -> None:
        super().__init__(limit_state, inputs, **options)
        self.reference = None if reference is None else checked_reference(reference)
        self.reference_method = reference_method
        self.reference_cov = reference_cov
        self.source = source
        self.tags = tuple(tags)
        self.citation = citation


def checked_reference(reference: object) -> float:
    """A probability that errors can be relative to."""
    probability = finite("reference", reference)
    if not 0 < probability <= 1:
        raise InputError(f"reference must be above 0 and at most 1, not {probability:g}.")
    return probability


@own_errors()
def benchmark(name: str, *, gradient: bool = True, **parameters: Any) -> Benchmark:
    """Build a problem of the catalogue, with its reference probability.

    Args:
        name: The problem's name. The command `relcore list` shows them all.
        gradient: If false, the problem's gradient and stand-in are withheld from the methods.
        **parameters: The problem's own parameters, such as `dim` and `beta` of "linear". The
            manual's catalogue lists them, and so does the error for an unknown one.

    Returns:
        A `Benchmark`.

    Raises:
        InputError: If the name or a parameter is unknown, or a value is out of range.

    Examples:
        >>> import relcore as rc
        >>> problem = rc.benchmark("linear", dim=10, beta=3)
        >>> problem.dimension, f"{problem.reference:.2e}"
        (10, '1.35e-03')
    """
    problem = _registry.build("problem", name, parameters)
    if not isinstance(problem, Benchmark):
        raise InputError(f"The problem {name!r} must be a relcore.Benchmark, not {problem!r:.80}.")
    defaults = inspect.signature(_registry.registry().find("problem", name).factory).parameters
    changed = {k: v for k, v in parameters.items() if k not in defaults or v != defaults[k].default}
    parts = parts_of(problem)
    if not gradient and (parts.gradient or parts.stand_in):
        changed["gradient"] = False
        parts = attrs.evolve(parts, gradient=None, stand_in=None)
    words = [name, *(f"{key}={changed[key]}" for key in sorted(changed))]
    # The catalogue is tested, so a run spends nothing on checks, and counts only the method.
    return with_parts(problem, attrs.evolve(parts, name=" ".join(words), well_behaved=True))
