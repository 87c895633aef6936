"""The limit state that a scheme gets.

A *door* is a scheme's only access to a model. It takes points in standard space, and passes them to
a pipeline. Since every evaluation goes this way, no scheme needs code for budgets or crashes.
"""

from __future__ import annotations

import functools
import math

import numpy as np

from relcore._base.arrays import Points, Values
from relcore._base.errors import PluginError
from relcore._contract.system import System
from relcore._evaluation.differences import derivatives, forward_differences
from relcore._evaluation.margins import Margins
from relcore._evaluation.pipeline import Pipeline
from relcore._evaluation.records.meter import Meter
from relcore._problems.problem import Problem, parts_of


class ModelDoor:
    """Implements `Door`. It checks a scheme's request, and picks the function that answers it."""

    def __init__(self, pipeline: Pipeline) -> None:
        self._pipeline, self._parts, self._run_log = pipeline, pipeline.parts, pipeline.run_log

    @property
    def evaluations(self) -> int:
        return self._run_log.meter.evaluations

    @property
    def gradient_evaluations(self) -> int:
        return self._run_log.gradient_evaluations

    @property
    def invalid_evaluations(self) -> int:
        return self._run_log.invalid.count

    @property
    def remaining(self) -> float:
        return self._run_log.meter.remaining

    def __call__(self, points: Points) -> Values:
        return self._pipeline.values(self._parts.model, self._checked(points), tolerant=False)

    def probe(self, points: Points, *, stand_in: bool = False) -> Values:
        model = self._parts.functions(stand_in)[0]
        return self._pipeline.values(model, self._checked(points), tolerant=True)

    def has_gradient(self, *, stand_in: bool = False) -> bool:
        return self._parts.functions(stand_in)[1] is not None

    def gradient(
        self, points: Points, values: Values | None = None, *, stand_in: bool = False
    ) -> Points:
        points = self._checked(points)
        model, supplied = self._parts.functions(stand_in)
        is_model = model is self._parts.model and len(points) > 0
        if is_model and self._pipeline.is_noisy:
            return np.full(points.shape, np.nan)
        if supplied is None or not len(points):
            probe, step = functools.partial(self.probe, stand_in=stand_in), self._parts.step
            gradients = forward_differences(probe, points, values, step)
        else:
            gradients, step = self._pipeline.gradients(supplied, points), 1.0
        if is_model and self._pipeline.drowns(points, values, step * gradients[0]):
            return np.full(points.shape, np.nan)
        return gradients

    @property
    def difference_step(self) -> float:
        return self._parts.step

    def has_components(self) -> bool:
        return self._run_log.margins is not None

    @property
    def system(self) -> System | None:
        return self._run_log.margins.system if self._run_log.margins else None

    def components(self, points: Points, *, probe: bool = False) -> Points:
        return self._pipeline.components(self._margins, self._checked(points), tolerant=probe)

    def jacobian(
        self, point: Values, components: Values, directions: Points | None = None
    ) -> Points:
        probe = functools.partial(self.components, probe=True)
        return derivatives(probe, point, components, directions, self._parts.step)

    def margin(self, components: Points) -> Values:
        if len(components) and self._margins.layout:
            self._margins.learn(components)
        return self._margins.margin(components)

    @property
    def _margins(self) -> Margins:
        if self._run_log.margins is None:
            raise PluginError(
                "The method asked for components, but the problem is no system. Ask "
                "run.limit_state.has_components() first."
            )
        return self._run_log.margins

    def _checked(self, points: Points) -> Points:
        points = np.asarray(points, dtype=float)
        dimension = self._parts.inputs.dimension
        if points.ndim != 2 or points.shape[1] != dimension:
            raise PluginError(
                f"The method asked for points of shape {points.shape}; the limit state takes "
                f"(n, {dimension})."
            )
        # A scheme's bad point must not pass for the model's fault, which `on_invalid` would count.
        if np.count_nonzero(np.isfinite(points)) < points.size:
            raise PluginError("The method asked for a point that is NaN or infinite.")
        return points


def limit_state_of(problem: Problem, budget: float = math.inf) -> ModelDoor:
    """Return a door for use outside a run, with no workers, journal or checks of the model."""
    return ModelDoor(Pipeline(parts_of(problem), Meter(budget)))
