"""Marginals in an engineer's terms: a family, and two figures such as a mean and a deviation."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Mapping
from typing import Any

import attrs
import numpy as np

from relcore._base.errors import InputError, unknown
from relcore._inputs.maps.described import Described
from relcore._inputs.maps.parameters import Setting
from relcore._inputs.maps.transforms import Transform
from relcore._inputs.named import families
from relcore._inputs.named.docstrings import docstring
from relcore._inputs.named.fractiles import Figures

FIGURES = ("mean", "std", "cov", "median", "quantile", "quantiles")


@attrs.frozen(repr=False)
class Marginal(Described):
    """One input's family and parameters."""

    family: str
    parameters: Mapping[str, Any] = attrs.field(hash=False)

    def __repr__(self) -> str:
        words = (
            f"{k}={'…' if np.size(np.array(v, object)) > 4 else repr(v)}"
            for k, v in self.parameters.items()
        )
        return f"{self.family}({', '.join(words)})"

    def _transform(self, setting: Setting) -> Transform:
        figures = Figures.read(self.family, self.parameters, setting)
        try:
            with np.errstate(all="ignore"):
                transform = FAMILIES[self.family]._build(figures)  # noqa: SLF001
                if setting.shape:
                    return transform
                low, high = transform.to_physical(np.array([-3.0, 3.0]))
        except (OverflowError, ZeroDivisionError):
            low = high = math.nan
        if not -math.inf < low < high < math.inf:
            raise InputError(f"{self} is too wide or too narrow for floating-point numbers.")
        return transform


class _Unnamed(InputError, TypeError):
    """Also the error that Python raises for an argument that must be a keyword."""


# Each family has a docstring and a signature of its own. Only its fields make up its state, on
# which stored digests depend.
@attrs.frozen(slots=False, getstate_setstate=True)
class Family:
    """Makes a marginal from two figures, and any bounds."""

    name: str
    _own: tuple[str, ...] = attrs.field(repr=False)
    _build: Callable[[Figures], Transform] = attrs.field(repr=False)

    def __attrs_post_init__(self) -> None:
        signature = inspect.Signature(
            [
                inspect.Parameter(key, inspect.Parameter.KEYWORD_ONLY, default=None)
                for key in (*FIGURES, *self._own)
            ]
        )
        vars(self).update(__signature__=signature, __doc__=docstring(self.name, signature))

    def __call__(
        self,
        *unnamed: None,
        mean: Any = None,
        std: Any = None,
        cov: Any = None,
        median: Any = None,
        quantile: Any = None,
        lower: Any = None,
        upper: Any = None,
        **others: Any,
    ) -> Marginal:
        """Describe an input by two of `mean`, `std`, `cov`, `median` and `quantile`.

        `cov` is std / |mean|. `quantile` is a probability and its value, or two such pairs.
        """
        if unnamed:
            raise _Unnamed(
                f"Name the parameters of a {self.name} input, since a second number could be a "
                f"deviation, a CoV or a bound: {self.name}(mean=..., std=...) or "
                f"{self.name}(mean=..., cov=...)."
            )
        given = {"mean": mean, "std": std, "cov": cov, "lower": lower, "upper": upper}
        given |= {"median": median, "quantile": quantile, **others}
        given = {key: value for key, value in given.items() if value is not None}
        for key in [*others, *given]:
            self._check_key(key)
        return Marginal(self.name, given)

    def _check_key(self, key: str) -> None:
        valid = (*FIGURES, *self._own)
        if key in ("lower", "upper") and key not in valid:
            raise InputError(
                f"A {self.name} input has no {key} bound. To truncate a distribution, use "
                f"truncated(law, {key}=...), or SciPy's truncnorm."
            )
        if key not in valid:
            raise InputError(unknown(f"{self.name} parameter", key, valid))


normal = Family("normal", (), families.normal)
lognormal = Family("lognormal", ("lower",), families.lognormal)
gumbel = Family("gumbel", (), families.gumbel)
gumbel_min = Family("gumbel_min", (), families.gumbel_min)
weibull = Family("weibull", ("lower",), families.weibull)
gamma = Family("gamma", ("lower",), families.gamma)
beta = Family("beta", ("lower", "upper"), families.beta)
uniform = Family("uniform", ("lower", "upper"), families.uniform)
exponential = Family("exponential", ("lower",), families.exponential)
frechet = Family("frechet", ("lower", "scale", "shape"), families.frechet)
gev = Family("gev", ("location", "scale", "shape"), families.gev)
gpd = Family("gpd", ("lower", "scale", "shape"), families.gpd)

FAMILIES = {family.name: family for family in [*globals().values()] if isinstance(family, Family)}
