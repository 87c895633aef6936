"""Monotone maps of g that keep its boundary. A process learns the one that makes g simplest."""

from __future__ import annotations

import itertools
from collections.abc import Callable

import attrs
import numpy as np

from relcore.protocols import Points, Values

# The gaps that are tried between the extreme value of g and a logarithm's pole, as log10 of their
# ratio to that value.
_GAPS = (6.0, 1.0, 0.5, 0.0, -0.5, -1.0, -2.0, -3.5, -5.0)
_ZOOMS = (0.25, 0.08, 0.025)  # Steps by which the best gaps are refined.
_POWERS = (0.01, 0.33, 0.6)  # The values of `Warp.power` that are tried.
_KNEES = (0.03, 0.2, 0.5, 0.8)  # Quantiles of |g|, from which a power takes over.
_LEAST_GAIN = 2.0  # The log-likelihood that a map must gain over leaving g as it is.


@attrs.frozen
class Warp:
    """y = (ln(1 + a x) − ln(1 − b x)) / (a + b), where x = g (1 + g²/knee²)^((power − 1)/2).

    The logarithms undo exponential growth and saturation: for a limit less a response, y is linear
    in the response's logarithm. The power undoes a boundary at which g is flat. g counts in `unit`,
    and the map goes on straight below `-low` and above `high`.
    """

    unit: float
    low: float
    high: float
    a: float = 1e-120
    b: float = 1e-120
    power: float = 1.0
    knee: float = 1.0
    size: float = 1.0
    """The divisor of y, which `sized` sets."""

    @classmethod
    def plain(cls, values: Values) -> Warp:
        """Return the map that only changes the unit, to the median of |g|."""
        sizes = np.abs(values[values != 0])
        unit = float(np.median(sizes)) if len(sizes) else 1.0
        ends = np.array([-values.min(initial=0.0), values.max(initial=0.0)]) / unit
        # Before any value has crossed zero, a bound just beyond it would put zero out of reach.
        return cls(unit, *np.where(ends > 0, ends.clip(0.01, 1e100), 0.5).tolist())

    @classmethod
    def likeliest(cls, values: Values, misfit: Callable[[Points], Values]) -> Warp:
        """Return the map under which the values are likeliest.

        `misfit` gives the negative log-likelihood of each column of mapped values.
        """
        plain = cls.plain(values)

        def logarithm(gaps: tuple[float, ...]) -> Warp:
            a, b = 1 / plain.low / (1 + 10 ** gaps[0]), 1 / plain.high / (1 + 10 ** gaps[1])
            return cls(plain.unit, plain.low, plain.high, a, b)

        def costs(warps: list[Warp]) -> Values:
            mapped, slopes = zip(*(warp.with_slopes(values) for warp in warps), strict=True)
            found = misfit(np.transpose(mapped)) - np.log(slopes).sum(axis=1)
            return np.where(np.isnan(found), np.inf, found)

        grid = [x for x in itertools.product(_GAPS, repeat=2) if _GAPS[0] in x or x[0] == x[1]]
        for step in _ZOOMS:
            best = grid[costs([*map(logarithm, grid)]).argmin()]
            grid = [*itertools.product(*((x - step, x, x + step) for x in best))]
        knees = np.quantile(np.abs(plain(values)), _KNEES).clip(min=1e-9)
        warps = [plain, *map(logarithm, grid)]
        warps += [attrs.evolve(plain, power=p, knee=knee) for p in _POWERS for knee in knees]
        return warps[int((costs(warps) - _LEAST_GAIN * np.eye(1, len(warps))[0]).argmin())]

    def sized(self, values: Values) -> Warp:
        """Return the map scaled so that these values have a mean square of one."""
        size = self.size * float(np.sqrt(np.mean(np.square(self(values)))))
        return attrs.evolve(self, size=size or 1.0)

    def __call__(self, values: Values) -> Values:
        return self.with_slopes(values)[0]

    def with_slopes(self, values: Values) -> tuple[Values, Values]:
        """Return the mapped values, and the map's derivative at each."""
        whole = (values / self.unit).clip(-1e100, 1e100)
        x = g = whole.clip(-self.low, self.high)
        slopes: Values = np.ones(len(g))
        if self.power < 1:
            stretch = 1 + np.square(g / self.knee)
            factor = stretch ** ((self.power - 1) / 2)
            x, slopes = g * factor, factor * (self.power + (1 - self.power) / stretch)
        a, b = self.a, self.b
        slopes = slopes * (a / (1 + a * x) + b / (1 - b * x)) / (a + b)
        mapped = (np.log1p(a * x) - np.log1p(-b * x)) / (a + b) + slopes * (whole - g)
        return mapped / self.size, slopes / self.unit / self.size
