"""An observation as an event, so that any method can find its probability (Straub 2011).

With one more normal v, the event Φ(v) ≤ L/c has the probability E[min(L/c, 1)]. What that leaves
out above c is put back as a weight on the event's sample, so c need not bound the likelihood L. A
sharp likelihood makes the event too thin for a sampler, so a power of L/c stands in, and the weight
puts back the rest of that too.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NoReturn

import attrs
import numpy as np
import scipy
from numpy.random import Generator

from relcore._base.arrays import Points, Values
from relcore._base.errors import PluginError
from relcore._contract.weighted import WeightedSample
from relcore._evaluation.differences import forward_differences
from relcore._evaluation.gate import Gate
from relcore._evaluation.invalid import keys_of

_UNDERFLOW = 40  # The misfit, in deviations, of a likelihood just below the least number.
_BLOCK = 150
_STEP = 0.5  # The margin of an outcome that was not observed.


@attrs.define(eq=False)
class Observed:
    """Follows `Door`. The event is the observation, and with a `scale` for g, failure too."""

    _gate: Gate
    ceiling: float
    is_binary: bool
    """The likelihood has shown one value beside zero, and needs no further normal."""

    _power: float
    _scale: float | None = None
    largest: float = 0.0
    """The largest likelihood within the event."""

    _factors: dict[bytes, float] = attrs.field(factory=dict)
    system = None

    @property
    def dimension(self) -> int:
        return self._gate.parts.inputs.dimension + (not self.is_binary)

    @property
    def evaluations(self) -> int:
        return self._gate.ledger.meter.evaluations

    @property
    def gradient_evaluations(self) -> int:
        return 0

    @property
    def invalid_evaluations(self) -> int:
        return self._gate.ledger.invalid.count

    @property
    def remaining(self) -> float:
        return self._gate.ledger.meter.remaining

    def __call__(self, points: Points) -> Values:
        return self._margins(points, tolerant=False)

    def probe(self, points: Points, *, stand_in: bool = False) -> Values:
        return self._margins(points, tolerant=True)

    def has_gradient(self, *, stand_in: bool = False) -> bool:
        return False

    def gradient(
        self, points: Points, values: Values | None = None, *, stand_in: bool = False
    ) -> Points:
        return forward_differences(self.probe, points, values, self.difference_step)

    @property
    def difference_step(self) -> float:
        return self._gate.parts.step

    def has_components(self) -> bool:
        return False

    def components(self, *arguments: object, **options: object) -> NoReturn:
        raise PluginError("The method asked for components, but an update has one margin.")

    jacobian = margin = components

    def _margins(self, points: Points, *, tolerant: bool) -> Values:
        gate, own = self._gate, points[:, : self._gate.parts.inputs.dimension]
        margins = np.full(len(points), -np.inf)
        if self._scale is not None:
            margins = np.arcsinh(
                gate.values(gate.parts.model, own, tolerant=tolerant) / self._scale
            )
        found = gate.likelihoods(own, tolerant=tolerant, counted=self._scale is None)
        with np.errstate(all="ignore"):
            logs = np.log(found) - math.log(self.ceiling)
            misfits = -self._power * logs.clip(max=0) * (not self.is_binary)
            factors = np.exp(logs + misfits)
        if self.is_binary:
            inside = margins if self._scale else np.full(len(points), -_STEP)
        else:
            # For a measurement this is its misfit in deviations, less what v allows.
            allowed = np.sqrt(-2 * scipy.special.log_ndtr(points[:, -1]))
            inside = np.maximum(margins, np.arcsinh(np.sqrt(2 * misfits) - allowed))
        underflow = math.asinh(_UNDERFLOW * self._power**0.5)
        outside = margins.clip(min=0) + (_STEP if self.is_binary else underflow)
        margins = np.where(found > 0, inside, outside + 0 * found)
        if not self.is_binary or (factors[margins <= 0] != 1).any():
            inside = margins <= 0
            self._factors.update(
                zip(keys_of(points[inside]), factors[inside].tolist(), strict=True)
            )
        self.largest = float(found[margins <= 0].max(initial=self.largest))
        return margins

    def factors(self, points: Points) -> Values:
        """For points of the event, the likelihood over what the event makes of it."""
        return np.array([self._factors.get(key, 1.0) for key in keys_of(points)])

    def weighable(self, failures: WeightedSample, cov: float, rng: Generator) -> WeightedSample:
        """The sample, if it was evaluated or needs no factors. That of a model of the event was
        not, so as much of it is evaluated here as gives the mean factor to that CoV.
        """
        known = np.mean([key in self._factors for key in keys_of(failures.points)])
        if known > 0.5 or all(factor == 1 for factor in self._factors.values()):
            return failures
        failures, kept, start = failures[rng.permutation(len(failures))], failures[:0], 0
        while start < len(failures):
            block = failures[start : (start := start + max(_BLOCK, start // 4))]
            kept = WeightedSample.concatenate([kept, block[self(block.points) <= 0]])
            if len(kept) > _BLOCK:
                factors = self.factors(kept.points)
                if np.linalg.norm(kept.weights * (factors / (kept.weights @ factors) - 1)) < cov:
                    break
        return kept

    # As the inputs that a `Run` shows.

    @property
    def labels(self) -> Sequence[str]:
        return self._gate.parts.inputs.labels

    def _padded(self, points: Points) -> Points:
        return np.pad(points, ((0, 0), (0, self.dimension - points.shape[1])))

    def to_standard(self, physical: Points, /) -> Points:
        return self._padded(self._gate.parts.inputs.to_standard(physical))

    def steps(self) -> list[tuple[Values, Values]]:
        return [(self._padded(x[None])[0], edges) for x, edges in self._gate.parts.inputs.steps()]
