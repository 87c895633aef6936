"""An observation as an event, so that any method can find its probability (Straub 2011).

With one more normal v, the event Φ(v) ≤ L/c has the probability E[min(L/c, 1)]. With c at twice the
peak of the likelihood L, its boundary is smooth. What that leaves out above c is put back as a
weight on the event's sample, so c need not bound L. A sharp likelihood makes the event too thin for
a sampler, so a power of it stands in, and the weight puts back the rest of that too.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence

import attrs
import numpy as np
import scipy
from numpy.random import Generator

from relcore._base.arrays import Points, Values
from relcore._contract.system import System
from relcore._contract.weighted import WeightedSample
from relcore._evaluation.differences import derivatives, forward_differences
from relcore._evaluation.pipeline import Pipeline
from relcore._evaluation.records.invalid import keys_of

_UNDERFLOW = 40.0  # The misfit, in deviations, that is given to a likelihood of zero.
_LINEAR = 4.0  # Beyond so many deviations, a misfit is compressed.
_SUREST = math.log(0.99)  # The event is never certain, so that its boundary stays finite.
_BLOCK = 100  # The fewest points that `weighable` evaluates at a time, if it has as many.
_STEP = 0.5  # A binary likelihood's misfit is minus this where it is positive, and else plus this.


@attrs.define(eq=False)
class ObservationDoor:
    """Implements `Door` for the event that stands for the observation.

    With a `scale`, the usual size of g, the event is a parallel system of failure and the
    observation. The observation's component is called its *misfit*, and is at most zero within it.
    """

    _pipeline: Pipeline
    log_peak: float
    is_binary: bool
    """Whether L has shown only one value other than zero, so that v is not needed."""

    _power: float
    _scale: float | None = None
    log_largest: float = -math.inf
    """The largest ln L seen within the event."""

    _factors: dict[bytes, float] = attrs.field(factory=dict)

    @property
    def log_unit(self) -> float:
        """ln c. The mean of L is c times the event's probability times the mean of `factors`."""
        return self.log_peak + math.log(2) * (not self.is_binary)

    @property
    def dimension(self) -> int:
        return self._pipeline.parts.inputs.dimension + (not self.is_binary)

    @property
    def evaluations(self) -> int:
        return self._pipeline.run_log.meter.evaluations

    @property
    def gradient_evaluations(self) -> int:
        return 0

    @property
    def invalid_evaluations(self) -> int:
        return self._pipeline.run_log.invalid.count

    @property
    def remaining(self) -> float:
        return self._pipeline.run_log.meter.remaining

    def __call__(self, points: Points) -> Values:
        return self.margin(self.components(points))

    def probe(self, points: Points, *, stand_in: bool = False) -> Values:
        return self.margin(self.components(points, probe=True))

    def has_gradient(self, *, stand_in: bool = False) -> bool:
        return False

    def gradient(
        self, points: Points, values: Values | None = None, *, stand_in: bool = False
    ) -> Points:
        return forward_differences(self.probe, points, values, self.difference_step)

    @property
    def difference_step(self) -> float:
        return self._pipeline.parts.step

    def has_components(self) -> bool:
        return self._scale is not None

    @property
    def system(self) -> System | None:
        return System(2, cut_sets=((0, 1),)) if self.has_components() else None

    def components(self, points: Points, *, probe: bool = False) -> Points:
        pipeline, own = self._pipeline, points[:, : self._pipeline.parts.inputs.dimension]
        columns = []
        if self._scale is not None:
            values = pipeline.values(pipeline.parts.model, own, tolerant=probe)
            columns.append(np.arcsinh(values / self._scale))
        logs = pipeline.log_likelihoods(own, tolerant=probe, counted=not columns)
        if self.is_binary:
            misfits = np.where(np.isnan(logs), np.nan, np.where(logs > -np.inf, -_STEP, _STEP))
            chances = np.zeros(len(points))
        else:
            chances = (self._power * (logs - self.log_peak) - math.log(2)).clip(max=_SUREST)
            # For a measurement this is its misfit in deviations, less what v allows.
            allowed = np.where(logs == -np.inf, -_UNDERFLOW, scipy.special.ndtri_exp(chances))
            misfits = _LINEAR * np.arcsinh((points[:, -1] - allowed) / _LINEAR)
        table = np.column_stack([*columns, misfits])
        inside = (table <= 0).all(axis=1)
        with np.errstate(over="ignore"):
            factors = np.exp(logs[inside] - self.log_unit - chances[inside]).clip(max=1e300)
        if not self.is_binary or (factors != 1).any():
            self._factors.update(zip(keys_of(points[inside]), factors.tolist(), strict=True))
        self.log_largest = float(logs[inside].max(initial=self.log_largest))
        return table

    def jacobian(
        self, point: Values, components: Values, directions: Points | None = None
    ) -> Points:
        probe = functools.partial(self.components, probe=True)
        return derivatives(probe, point, components, directions, self.difference_step)

    def margin(self, components: Points) -> Values:
        if not (self.is_binary and self.has_components()):
            return np.asarray(components.max(axis=1))
        # Unlike the larger of the two, this is flat only where failure goes unobserved.
        values, misfits = components.T
        return np.asarray(np.where(misfits <= 0, values, values.clip(min=0) + misfits))

    def factors(self, points: Points) -> Values:
        """Return each point's weight: L/c over the probability that v puts it within the event.

        A point that was not evaluated within the event gets a weight of one.
        """
        return np.array([self._factors.get(key, 1.0) for key in keys_of(points)])

    def weighable(self, failures: WeightedSample, cov: float, rng: Generator) -> WeightedSample:
        """Return a failure sample whose `factors` are known.

        That is `failures` itself, if most of it was evaluated or all factors are one. A sample from
        a surrogate was not evaluated, so enough of it is evaluated here to give the mean factor
        with a CoV of `cov`.
        """
        known = np.mean([key in self._factors for key in keys_of(failures.points)])
        if known > 0.5 or np.allclose([*self._factors.values()], 1, rtol=1e-9, atol=0):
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

    # The door also serves as the inputs of its `Run`, since it adds the normal v to them.

    @property
    def labels(self) -> Sequence[str]:
        return self._pipeline.parts.inputs.labels

    def _padded(self, points: Points) -> Points:
        return np.pad(points, ((0, 0), (0, self.dimension - points.shape[1])))

    def to_standard(self, physical: Points, /) -> Points:
        return self._padded(self._pipeline.parts.inputs.to_standard(physical))

    def to_physical(self, points: Points, /) -> Points:
        inputs = self._pipeline.parts.inputs
        return inputs.to_physical(points[:, : inputs.dimension])

    def steps(self) -> list[tuple[Values, Values]]:
        return [
            (self._padded(x[None])[0], edges) for x, edges in self._pipeline.parts.inputs.steps()
        ]
