"""Checks of limit states. They cost a few dozen model runs."""

from __future__ import annotations

import functools

import attrs
import numpy as np

from relcore._base.arrays import Points, Values
from relcore._base.errors import InputError
from relcore._evaluation.door import ModelDoor, limit_state_of
from relcore._problems.problem import Problem
from relcore.testing._check import CheckFailure, require, require_repeatable


@attrs.frozen(slots=False)
class LimitStateChecks:
    problem: Problem
    seed: int

    @functools.cached_property
    def _door(self) -> ModelDoor:
        """One for all calls, since each door scales a system's components by itself."""
        return limit_state_of(self.problem)

    def _points(self, n: int) -> Points:
        return np.random.default_rng(self.seed).standard_normal((n, self.problem.dimension))

    def _values(self, points: Points) -> Values:
        try:
            return self._door(points)
        except InputError as error:
            raise CheckFailure(str(error)) from error

    def check_shapes(self) -> None:
        for n in (7, 2, 1):
            self._values(self._points(n))

    def check_treats_rows_independently(self) -> None:
        points = self._points(7)
        together = self._values(points)
        apart = np.concatenate([self._values(point[None]) for point in points[::-1]])[::-1]
        scale = np.abs(together[np.isfinite(together)]).max(initial=0.0)
        require(
            np.allclose(together, apart, rtol=0, atol=1e-8 * scale),
            "A point's value depends on the other points in its batch. Look for a sum, mean or "
            "maximum that lacks axis=1.",
        )

    def check_is_deterministic(self) -> None:
        require_repeatable(lambda rng: self._values(self._points(3)), self.seed, "The limit state")

    def check_agrees_with_its_gradient(self) -> None:
        if not self._door.has_gradient():
            return
        points, directions = np.split(self._points(16), 2)
        try:
            gradients = self._door.gradient(points)
        except InputError as error:
            raise CheckFailure(str(error)) from error
        ahead, behind = (self._values(points + step * directions) for step in (1e-5, -1e-5))
        with np.errstate(invalid="ignore"):
            errors = np.abs((ahead - behind) / 2e-5 - np.einsum("ij,ij->i", gradients, directions))
        # One point may lie on a kink.
        require(
            np.sum(errors > 1e-3 * np.linalg.norm(gradients, axis=1) + 1e-9 * np.abs(ahead)) <= 1,
            "The gradient disagrees with finite differences of the limit state. It must be taken "
            "by the physical inputs, with one column for each, in their order.",
        )
