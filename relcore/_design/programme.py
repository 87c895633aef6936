"""The deterministic step of `optimize`: the least cost, given local models of each β."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import attrs
import numpy as np
import scipy

from relcore._base.arrays import Array, Values
from relcore._base.errors import InputError, unknown
from relcore._base.numbers import between, finite
from relcore._base.surroundings import as_user
from relcore._design.parametric import used_by
from relcore._design.ranges import Ranges, described

ACTIVE = 0.02
"""In β: a problem that is this near to its target counts as binding."""

# The share of the cost's gradient that binding constraints may leave unexplained at an optimum.
# Noise in the slopes of β accounts for far less.
_STATIONARY = 0.3


@attrs.frozen(eq=False)
class LocalIndex:
    """A model of a problem's margin, β less its target, with a parabola along each parameter."""

    centre: Values
    margin: float
    slopes: Values
    curvatures: Values

    def _reach(self, position: Values) -> Values:
        """Return the part of the move from the centre over which each parabola is followed.

        Beyond it the model goes on straight, so that no slope changes its sign.
        """
        most = 0.7 * np.abs(self.slopes) / np.abs(self.curvatures).clip(min=1e-12)
        return np.asarray((position - self.centre).clip(-most, most))

    def __call__(self, position: Values) -> float:
        move, bent = position - self.centre, self._reach(position)
        return self.margin + float(
            self.slopes @ move + self.curvatures @ (bent * (move - bent / 2))
        )

    def gradient(self, position: Values) -> Values:
        return self.slopes + self.curvatures * self._reach(position)

    def through(self, position: Values, margin: float) -> LocalIndex:
        """Return a copy that is shifted to have this margin at this position."""
        return attrs.evolve(self, margin=self.margin + margin - self(position))


class Programme:
    """The cost and the constraints, as functions of the position."""

    def __init__(self, ranges: Ranges, cost: Any, constraints: Sequence[Any]) -> None:
        self._ranges = ranges
        self.cost = self._bound(cost, "The cost")
        self._constraints = [self._bound(x, "A constraint") for x in constraints]

    def _bound(self, function: Any, subject: str) -> Callable[[Values], float]:
        """Turn a user's function of named parameters into a checked function of the position."""
        used = used_by(function, self._ranges.names)

        def value(position: Values) -> float:
            named = {k: x for k, x in self._ranges.named(position).items() if k in used}
            found = np.asarray(as_user(function, **named))
            return finite(
                f"{subject} at {described(named)}", found.item() if found.size == 1 else found
            )

        return value

    def checked(self, start: Mapping[str, float]) -> Values:
        """Validate the user's `start`, and return it as a position."""
        if not isinstance(start, Mapping):
            raise InputError(f'start gives values by name, as {{"b": 200}}, not {start!r:.80}.')
        ranges = self._ranges
        values = ranges.values(0 * ranges.low)
        for name, value in start.items():
            if name not in ranges.names:
                raise InputError(f"In start: {unknown('parameter', name, ranges.names)}")
            axis = ranges.names.index(name)
            ends = np.nextafter([ranges.low[axis], ranges.high[axis]], [-np.inf, np.inf])
            values[axis] = between(f"The start of {name!r}", value, *ends)
        self.cost(position := ranges.position(values))
        return position

    def binding(self, position: Values) -> Array:
        """Return a row of slopes for each bound and user's constraint that holds with equality."""
        tight = [x for x in self._constraints if x(position) < 1e-5 * _scale(x, position)]
        at_end = np.eye(len(position))[np.abs(position) > 1 - 1e-6]
        return np.vstack([at_end, *(_slopes(x, position) for x in tight)])

    def is_least(self, position: Values, rows: Sequence[Values]) -> bool:
        """Return whether the cost's gradient is nearly a combination of the binding constraints'.

        `rows` are the slopes of β of the binding problems.
        """
        normals, slope = (
            np.vstack([self.binding(position), *rows, 0 * position]),
            _slopes(self.cost, position),
        )
        rest = slope - normals.T @ np.linalg.lstsq(normals.T, slope)[0]
        # A cost may also have its own least value within the ranges.
        usual = max(float(np.linalg.norm(slope)), 1e-3 * abs(self.cost(position)))
        return bool(np.linalg.norm(rest) <= _STATIONARY * usual)

    def breaks(self, position: Values) -> bool:
        """Return whether the position violates one of the user's constraints."""
        return any(x(position) < -1e-5 * _scale(x, position) for x in self._constraints)

    def _tightened(
        self, local_indices: Sequence[LocalIndex], position: Values, ends: Array
    ) -> Values:
        """Lower the cost further by moving one parameter at a time, within `ends`.

        SLSQP leaves such room unused if the cost has steps, or if another parameter costs far more.
        """
        for axis, end in itertools.product([*range(len(position))] * 2, ends):
            step = (end - position) * np.eye(len(position))[axis]
            for moved in (position + share * step for share in 0.7 ** np.arange(20)):
                allowed = all(x(moved) > min(x(position), 0) - 1e-9 for x in local_indices)
                if allowed and self.cost(moved) < self.cost(position) and not self.breaks(moved):
                    position = moved
                    break
        return position

    def least_costly(
        self, local_indices: Sequence[LocalIndex], start: Values, trust: Values | float
    ) -> tuple[Values, bool]:
        """Return the position of least cost within `trust` of `start`, and whether it is feasible.

        Feasible means that the local indices meet their targets. If no position does, the one with
        the largest least margin is returned.
        """
        count, ends = len(start), np.array([start - trust, start + trust]).clip(-1, 1)
        bounds, scale = list(zip(*ends, strict=True)), _scale(self.cost, start)

        def margins(x: Values) -> Values:
            return np.array([index(x[:count]) for index in local_indices])

        def limit(function: Callable[[Values], float]) -> dict[str, Any]:
            size = _scale(function, start)
            return {"type": "ineq", "fun": lambda x: function(x[:count]) / size}

        def least(function: Any, first: Values, bounds: Any, limits: list[Any]) -> Values:
            own = [*limits, *map(limit, self._constraints)]
            settings: dict[str, Any] = {"method": "SLSQP", "options": {"ftol": 1e-9}}
            found = scipy.optimize.minimize(
                function, first, bounds=bounds, constraints=own, **settings
            )
            return np.asarray(found.x[:count].clip(*ends))

        found = least(lambda x: self.cost(x) / scale, start, bounds, [*map(limit, local_indices)])
        if margins(found).min(initial=0) > -ACTIVE:
            return self._tightened(local_indices, found, ends), True
        # The least margin is one more variable, to be made as large as can be.
        lifted = {"type": "ineq", "fun": lambda x: margins(x) - x[-1]}
        first = np.append(start, margins(start).min())
        return least(lambda x: -x[-1] / 10, first, [*bounds, (None, 0)], [lifted]), False


def _slopes(function: Callable[[Values], float], position: Values) -> Values:
    steps = np.where(position > 0, -1e-7, 1e-7)
    return np.asarray(
        (np.array([*map(function, position + np.diag(steps))]) - function(position)) / steps
    )


def _scale(function: Callable[[Values], float], position: Values) -> float:
    """Return the length of the function's gradient, or one if that is zero."""
    return float(np.linalg.norm(_slopes(function, position))) or 1.0
