"""A law whose parameters are functions of other inputs."""

from __future__ import annotations

import inspect
import unicodedata
from collections.abc import Callable, Collection, Iterator
from numbers import Real
from typing import Any

import attrs
import numpy as np

from relcore._base.errors import InputError, describe, listing, unknown
from relcore._base.surroundings import as_user
from relcore._inputs.maps.described import Described, to_transform
from relcore._inputs.maps.parameters import Setting
from relcore._inputs.maps.transforms import Transform


def conditional(function: Callable[..., Any]) -> Described:
    """Describe an input whose law depends on the values of other inputs.

    A point at which the law does not exist, as with a lognormal mean below zero, is invalid, and
    the model is not run there.

    Args:
        function: Its arguments name other inputs of the problem. It receives their values as
            arrays, and returns a law of relcore's or SciPy's whose parameters may be arrays.

    Returns:
        A law for the named `inputs` of a `Problem`. Its methods `cdf` and `ppf` take the values
        that it depends on by keyword.

    Raises:
        InputError: When a `Problem` takes the law, if an argument names no input, the inputs depend
            on each other in a cycle, or the function returns no law.

    Examples:
        >>> import relcore as rc
        >>> period = rc.conditional(lambda Hs: rc.normal(mean=4 + 0.7 * Hs, std=1))
        >>> round(period.ppf(0.5, Hs=10), 1)
        11.0
        >>> inputs = {"Hs": rc.weibull(mean=3, std=1.5), "Tz": period}
        >>> rc.Problem(lambda Hs, Tz: 200 - Hs * Tz, inputs).dimension
        2
    """
    return Conditional(function)


@attrs.frozen(eq=False, repr=False)
class Conditional(Described):
    _function: Callable[..., Any]
    _names: tuple[str, ...] | None = None
    """Its keywords, if its signature does not tell them."""

    _label: str | None = None

    def __repr__(self) -> str:
        try:
            return self._label or f"conditional on {listing(self._keywords(None))}"
        except InputError:
            return f"conditional({self._function!r:.80})"

    def _keywords(self, names: Collection[str] | None) -> dict[str, str]:
        """By the input's name. Without `names`, those that have no default."""
        if self._names is not None:
            wanted = dict.fromkeys(self._names, True)
        else:
            try:
                parameters = inspect.signature(self._function).parameters.values()
            except (TypeError, ValueError):
                parameters = {}.values()
            named = [p for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]
            wanted = {p.name: p.default is p.empty for p in named}
        # Python normalises identifiers, so that an argument typed as µ (micro) is called μ (mu).
        spelt = {unicodedata.normalize("NFKC", name): name for name in names or ()}
        spelt |= {name: name for name in names or ()}
        for key, required in wanted.items():
            if required and names is not None and key not in spelt:
                raise InputError(f"its law depends on {key!r}. {unknown('input', key, names)}")
        found = {spelt.get(k, k): k for k, required in wanted.items() if required or k in spelt}
        if not found or isinstance(self._function, Described):
            raise InputError(
                "conditional takes a function whose arguments name other inputs, as "
                "lambda Hs: relcore.lognormal(mean=4 + 0.7 * Hs, cov=0.1)."
            )
        return found

    def _conditions(self, names: Collection[str]) -> Iterator[str]:
        return iter(self._keywords(names))

    def _transform(self, setting: Setting) -> Transform:
        given = {key: setting.values[name] for name, key in self._keywords(setting.values).items()}
        copies = {key: x.copy() if isinstance(x, np.ndarray) else x for key, x in given.items()}
        try:
            law = as_user(self._function, **copies)
        except InputError:
            raise
        except Exception as error:
            raise InputError(
                f"the function of its law raised {describe(error)}. It receives arrays, so use "
                "NumPy's functions, such as np.exp and np.where."
            ) from error
        if isinstance(law, np.ndarray | Real):
            raise InputError(
                "its function returns numbers, and must return a law. Work out a value that other "
                "inputs fix within the limit state."
            )
        return to_transform(law, setting)
