"""A failure probability along an axis, with its intervals."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import attrs
import numpy as np
import scipy
from numpy.typing import NDArray

from relcore._base.arrays import Values
from relcore._base.numbers import between
from relcore._base.surroundings import members_with_own_errors
from relcore._contract.reports import Estimate
from relcore._reporting.answer import Answer, Wording
from relcore._reporting.table import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@attrs.frozen(eq=False)
class Errors:
    """How well a curve's probabilities are known."""

    deviations: Values
    """NaN for an approximation, which has no sampling error."""

    unseen: Values
    """What one more failure would add. Where few were seen, it widens the interval upwards."""

    degrees_of_freedom: float
    trials: int | None = None
    """For plain Monte Carlo, the number of draws."""


@members_with_own_errors
@attrs.frozen(eq=False, repr=False, kw_only=True)
class Curve(Answer):
    """The failure probability at each of several values of a parameter.

    `curve`, `load_result` and a result's `first_failure` return one; its constructor is private.

    Attributes:
        x: The values of the parameter, as an array.
        probability: The failure probability at each value.
        status: How the runs ended. Only "converged" means that the question was answered as it was
            asked.
        warnings: Sentences on why not to trust the curve, and what to try.
        evaluations: The number of points at which the limit state was asked for, in all.
        rounds: The number of batches of evaluations that had to wait for the one before.
        reused_evaluations: The evaluations that a journal answered.
        cheap_models: The use of each cheap model, as in a `Result`.
        method: The method's `name` and options.
        seed: The seed, which repeats the curve when it is given as `rng`.
    """

    x: NDArray[Any]
    probability: Values
    _errors: Errors
    _label: str
    _names: tuple[str, ...] = ()
    """Of the points, if they are components."""

    @property
    def beta(self) -> Values:
        """The reliability index at each value."""
        indices: Values = -scipy.special.ndtri(self.probability)
        return indices

    def interval(self, level: float = 0.95) -> tuple[Values, Values]:
        """Compute the confidence interval at each value.

        Each interval holds by itself; together they are no simultaneous band.

        Args:
            level: The confidence level, between 0 and 1.

        Returns:
            An array of the lower limits, and one of the upper limits.

        Raises:
            InputError: If `level` is out of range.
        """
        level, errors = between("level", level, 0, 1), self._errors
        known = zip(self.probability, errors.deviations, errors.unseen, strict=True)
        low, high = np.array([_interval(*point, errors, level) for point in known]).T
        return low, high

    def plot(self) -> Figure:
        """Plot the probability with its 95% intervals.

        Returns:
            A matplotlib `Figure`.
        """
        from relcore._reporting.curves import curve_figure

        return curve_figure(self.x, self.probability, self.interval(), self._label, self._names)

    def _wording(self) -> Wording:
        rows = [
            [
                f"{x:.6g}",
                f"{p:.3e}",
                *(("-", "-") if (a, b) == (0, 1) else (f"{a:.3e}", f"{b:.3e}")),
                f"{beta:.3f}",
            ]
            for x, p, a, b, beta in zip(
                self.x, self.probability, *self.interval(), self.beta, strict=True
            )
        ]
        table = Table([self._label, "probability", "95% from", "to", "beta"], rows, 0)
        return Wording("Curve", f"The failure probability against {self._label}.", table)

    def _stored(self) -> dict[str, Any]:
        figures = {"x": self.x, "probability": self.probability, "interval": self.interval()}
        return figures | {"label": self._label, "errors": attrs.asdict(self._errors)}

    def __repr__(self) -> str:
        ends = (f"{self.probability[i]:.3g} at {self.x[i]:g}" for i in (0, -1))
        return f"<Curve of {len(self.x):,} points, from {' to '.join(ends)}>"


def errors_of(curve: Curve) -> Errors:
    return curve._errors  # noqa: SLF001


def _interval(
    probability: float, deviation: float, unseen: float, errors: Errors, level: float
) -> tuple[float, float]:
    if not np.isfinite(deviation):
        return 0.0, 1.0
    freedom = errors.degrees_of_freedom
    if not unseen:
        cov = deviation / probability if probability else np.inf
        whole = Estimate(probability, cov, degrees_of_freedom=freedom, trials=errors.trials)
        return whole.interval(level)
    # Fay and Feuer's (1997) interval for a weighted count, which holds down to a count of zero.
    tail = float(scipy.special.ndtr(scipy.special.stdtrit(freedom, (1 - level) / 2)))
    low = _gamma_quantile(probability, deviation**2, tail)
    high = _gamma_quantile(probability + unseen, deviation**2 + unseen**2, 1 - tail)
    return min(low, probability), min(high, 1.0)


def _gamma_quantile(mean: float, variance: float, level: float) -> float:
    if not (mean and variance):
        return mean
    return float(scipy.special.gammaincinv(mean**2 / variance, level)) * variance / mean
