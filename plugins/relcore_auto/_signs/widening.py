"""Finding failures by widening the inputs, which needs no slope and no scale of g.

A *wide sample* is drawn from a normal law with a standard deviation, its *scale*, above one. Its
failures are *wide failures*.
"""

from __future__ import annotations

import attrs
import numpy as np

from relcore import Run
from relcore.protocols import Points
from relcore_auto._shared.route import Unsuited
from relcore_auto._signs.rare import RareValues

# The scales that may be tried.
_SCALES = (1.1, 1.25, 1.4, 1.55, 1.75, 2.0, 2.4, 2.8, 3.3, 4.0, 5.0)
_FIRST = 5  # The index of the scale that is tried first.
_WIDEST_WANTED = 8  # Scales beyond this index are tried only if hardly any point fails.
_TRIAL = 60  # The draws with which a scale is tried.
# The range wanted for the share of failures. With more, one mode would often hide another.
_RATES = (0.12, 0.42)


@attrs.frozen(eq=False)
class Wide:
    """The failures among `draws` points at one scale, which have none of the `rare` values."""

    scale: float
    rare: RareValues | None
    draws: int
    points: Points
    earlier: Points
    """The failures that an earlier route found. Any density must reach their regions."""

    @classmethod
    def at(cls, scale: float, rare: RareValues | None, earlier: Points, n: int, run: Run) -> Wide:
        points = scale * run.rng.standard_normal((n, run.dimension))[: run.affordable(n)]
        points = rare.avoided(points, run.rng) if rare else points
        return cls(scale, rare, len(points), points[run.limit_state.probe(points) <= 0], earlier)

    def another(self, n: int, run: Run) -> Wide:
        return Wide.at(self.scale, self.rare, self.earlier, n, run)

    @classmethod
    def tuned(cls, rare: RareValues | None, earlier: Points, run: Run) -> Wide:
        """Return a wide sample at a scale where about a quarter of the points fail."""
        tried, place = dict[int, Wide](), _FIRST
        while 0 <= place < len(_SCALES) and place not in tried:
            wide = tried[place] = cls.at(_SCALES[place], rare, earlier, _TRIAL, run)
            too_few = wide.rate < _RATES[0] and (place < _WIDEST_WANTED or len(wide.points) < 2)
            place += too_few - (wide.rate > _RATES[1])
        best = min(tried.values(), key=lambda wide: abs(np.log(wide.rate / 0.25 + 1e-9)))
        if not (best.rate or rare):
            raise Unsuited
        return best

    @property
    def rate(self) -> float:
        return len(self.points) / self.draws

    def __add__(self, other: Wide) -> Wide:
        points = np.vstack([self.points, other.points])
        return Wide(self.scale, self.rare, self.draws + other.draws, points, self.earlier)

    def extended(self, failures: int, run: Run) -> Wide:
        """Return the sample with enough further draws to hold about so many failures."""
        missing = int((failures - len(self.points)) / max(self.rate, _RATES[0] / 2))
        return self + self.another(missing, run) if missing > 0 and self.rate else self
