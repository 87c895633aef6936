"""What all of relcore's own laws share, and the way from any law to its transform."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from numbers import Real
from typing import Any

import numpy as np
import scipy

from relcore._base.arrays import Array
from relcore._base.errors import InputError
from relcore._base.numbers import finite
from relcore._base.surroundings import members_with_own_errors
from relcore._inputs.maps import cumulative, scipy_marginals, transforms
from relcore._inputs.maps.parameters import Setting
from relcore._inputs.maps.transforms import Transform

_ALONE = Setting()


@members_with_own_errors
class Described:
    """A law as the user gave it. It is checked at its use, so that an error can name the input."""

    __slots__ = ()

    def cdf(self, x: Any, /, **given: Any) -> Any:
        """Evaluate the distribution function, P[X ≤ x].

        Args:
            x: A number or an array.
            **given: For a conditional law, the values of the inputs that it depends on, by name.

        Returns:
            The probability at each `x`.

        Raises:
            InputError: If the law's own figures are wrong.
        """
        transform, values = self._at(x, given)
        return _like(scipy.special.ndtr(cumulative.score(transform, np.atleast_1d(values))), values)

    def ppf(self, p: Any, /, **given: Any) -> Any:
        """Evaluate the quantile function, which is the least x with P[X ≤ x] ≥ p.

        Args:
            p: A probability, or an array of them.
            **given: For a conditional law, the values of the inputs that it depends on, by name.

        Returns:
            The quantile at each `p`.

        Raises:
            InputError: If `p` is not from 0 to 1, or the law's own figures are wrong.
        """
        transform, values = self._at(p, given)
        if not ((values >= 0) & (values <= 1)).all():
            raise InputError(f"A probability is from 0 to 1, not {p!r:.80}.")
        u = scipy.special.ndtri(np.atleast_1d(values))
        # Rounding must not carry the cdf of an atom over to the next value.
        u = u - 1e-13 * cumulative.has_atoms(transform)
        with np.errstate(all="ignore"):
            return _like(transform.to_physical(u), values)

    def _at(self, values: Any, given: dict[str, Any]) -> tuple[Transform, Array]:
        try:
            arrays = {name: np.asarray(x, dtype=float) for name, x in given.items()}
            array = np.asarray(values, dtype=float)
            shape = np.broadcast_shapes(array.shape, *(x.shape for x in arrays.values()))
        except (TypeError, ValueError):
            raise InputError(f"Give numbers whose shapes agree, not {values!r:.80}.") from None
        setting = Setting(shape, {name: x[()] for name, x in arrays.items()})
        return self._element(setting), np.broadcast_to(array, shape)

    def _element(self, setting: Setting) -> Transform:
        """The transform of one of its values."""
        return self._transform(setting)

    def _transform(self, setting: Setting) -> Transform:
        raise NotImplementedError

    def _parts(self) -> tuple[Any, ...]:
        """The laws that it is made of."""
        return ()

    def _remarks(self) -> Iterator[tuple[str, list[str]]]:
        for part in self._parts():
            yield from data_of(part)

    def _conditions(self, names: Collection[str]) -> Iterator[str]:
        for part in self._parts():
            yield from conditions(part, names)


def _like(found: Array, values: Array) -> Any:
    return found if values.ndim else float(found[0])


def conditions(law: Any, names: Collection[str]) -> list[str]:
    """Those of the inputs `names` that it depends on."""
    found = law._conditions(names) if isinstance(law, Described) else ()  # noqa: SLF001
    return list(dict.fromkeys(found))


def data_of(law: Any) -> list[tuple[str, list[str]]]:
    """For each set of test results in it, what was read and the reasons to doubt that."""
    return [*law._remarks()] if isinstance(law, Described) else []  # noqa: SLF001


def to_transform(law: Any, setting: Setting = _ALONE) -> Transform:
    """One law's transform, whatever its form."""
    if isinstance(law, Described):
        return law._transform(setting)  # noqa: SLF001
    if scipy_marginals.is_scipy_marginal(law):
        return scipy_marginals.to_transform(law, setting)
    if isinstance(law, Real):
        return transforms.Discrete(np.array([finite("a constant", law)]), np.ones(1))
    raise InputError(
        "it must be a number, a marginal such as relcore.normal(mean=0, std=1), or a frozen "
        f"scipy.stats distribution of one variable, not {law!r:.80}."
    )


def label(law: Any) -> str:
    """For a reader. SciPy's classic laws have no printed form of their own."""
    family = getattr(law, "dist", law)
    if hasattr(family, "xk") and not (getattr(law, "args", ()) or getattr(law, "kwds", ())):
        pairs = [f"{x:g}: {p:g}" for x, p in zip(family.xk[:8], family.pk, strict=False)]
        return f"discrete ({', '.join(pairs + ['…'] * (len(family.xk) > 8))})"
    if hasattr(law, "dist"):
        words = [*map(str, law.args), *(f"{key}={x}" for key, x in law.kwds.items())]
        return f"scipy.{family.name}({', '.join(words)})"[:200]
    return f"{law!s:.200}"
