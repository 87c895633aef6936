"""The cheapest design that guides allow: a nonlinear programme."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import scipy

from relcore._base.arrays import Array, Values
from relcore._base.errors import InputError, unknown
from relcore._base.numbers import between, finite
from relcore._base.surroundings import as_user
from relcore._design.family import (
    described,
    used_by,
)
from relcore._design.guides import Box, Guide

ACTIVE, EXACT = 0.02, 5e-4
"""In β: a constraint that binds, and an approximation that agrees."""

_TAME, _HALVINGS = 3.0, 8
_STATIONARY = 0.3  # Of the cost's slope. A noisy guide leaves far less of it unexplained.


class Programme:
    """The cost and the constraints, for SLSQP, which moves by the parameters' sizes."""

    def __init__(self, box: Box, cost: Any, constraints: Sequence[Any], targets: Values) -> None:
        self._box, self.targets = box, targets
        self.cost = self._bound(cost, "The cost")
        self._constraints = [self._bound(x, "A constraint") for x in constraints]

    def _bound(self, function: Any, subject: str) -> Callable[[Values], float]:
        used = used_by(function, self._box.names)

        def value(values: Values) -> float:
            named = {k: x for k, x in self._box.named(values).items() if k in used}
            found = np.asarray(as_user(function, **named))
            return finite(
                f"{subject} at {described(named)}", found.item() if found.size == 1 else found
            )

        return value

    def checked(self, start: Mapping[str, float]) -> Values:
        if not isinstance(start, Mapping):
            raise InputError(f'start gives values by name, as {{"b": 200}}, not {start!r:.80}.')
        box = self._box
        values = (box.low + box.high) / 2
        for name, value in start.items():
            if name not in box.names:
                raise InputError(f"In start: {unknown('parameter', name, box.names)}")
            axis = box.names.index(name)
            ends = np.nextafter([box.low[axis], box.high[axis]], [-np.inf, np.inf])
            values[axis] = between(f"The start of {name!r}", value, *ends)
        self.cost(values)
        return values

    def _slopes(self, function: Callable[[Values], float], values: Values) -> Values:
        """By the share of each range."""
        moved = [self._box.moved(values, axis, 1e-7) for axis in range(len(values))]
        steps = (np.diag(moved) - values) / self._box.widths
        slopes: Values = (np.array([*map(function, moved)]) - function(values)) / steps
        return slopes

    def _scale(self, function: Callable[[Values], float], values: Values) -> float:
        shares = self._box.sizes(values) / self._box.widths
        return float(np.linalg.norm(self._slopes(function, values) * shares)) or 1.0

    def binding(self, values: Values) -> Array:
        """The slopes of the bounds and the user's constraints that hold with equality."""
        box = self._box
        at_end = np.minimum(values - box.low, box.high - values) < 1e-6 * box.widths
        tight = [x for x in self._constraints if x(values) < 1e-6 * self._scale(x, values)]
        return np.vstack([np.eye(len(values))[at_end], *(self._slopes(x, values) for x in tight)])

    def is_least(self, values: Values, rows: Sequence[Values]) -> bool:
        """Whether what binds explains the cost's slope. `rows` are the binding problems' slopes."""
        shares = self._box.sizes(values) / self._box.widths
        normals = np.vstack([self.binding(values), *rows, 0 * values]) * shares
        slope = self._slopes(self.cost, values) * shares
        rest = slope - normals.T @ np.linalg.lstsq(normals.T, slope)[0]
        # A cost may also have its own least value within the ranges.
        usual = max(float(np.linalg.norm(slope)), 1e-3 * abs(self.cost(values)))
        return bool(np.linalg.norm(rest) <= _STATIONARY * usual)

    def breaks(self, values: Values) -> bool:
        return any(x(values) < -1e-5 * self._scale(x, values) for x in self._constraints)

    def _tightened(
        self, guides: Mapping[int, Guide], values: Values, centre: Values, trust: float
    ) -> Values:
        """Use up what room one parameter alone has. SLSQP leaves it if the cost has steps, or if
        another parameter costs far more.
        """
        box = self._box
        ends = np.array([centre - trust * box.widths, centre + trust * box.widths]).clip(
            box.low, box.high
        )
        for axis, end in itertools.product([*range(len(values))] * 2, ends):
            if (step := end[axis] - values[axis]) == 0:
                continue
            margins = {i: x.beta(values) - self.targets[i] for i, x in guides.items()}
            unit = np.eye(len(values))[axis]
            if min(
                self.cost(values + share * step * unit) for share in (0.01, 0.1, 1)
            ) >= self.cost(values):
                continue
            for i, guide in guides.items():
                if (fall := -step * guide.gradient(values)[axis]) > 0:
                    step *= min(max(margins[i], 0) / fall, 1) * (margins[i] > ACTIVE)
            for moved in (values + share * step * unit for share in (1, 0.5, 0.25) if step):
                if (
                    self.cost(moved) < self.cost(values)
                    and not self.breaks(moved)
                    and all(
                        x.beta(moved) - self.targets[i] > min(margins[i], 0) - EXACT
                        for i, x in guides.items()
                    )
                ):
                    values = moved
                    break
        return values

    def cheapest(
        self, guides: Mapping[int, Guide], values: Values, trust: float, *, rough: bool
    ) -> tuple[Values, bool]:
        """Within `trust` of the values; and whether it meets the targets by the guides.

        If none does, this is the design that comes nearest.
        """
        box, count = self._box, len(values)
        start, sizes, reach = np.zeros(count), box.sizes(values), trust * box.widths
        ends = (np.array([values - reach, values + reach]).clip(box.low, box.high) - values) / sizes
        bounds = list(zip(*ends, strict=True))

        def placed(unit: Values) -> Values:
            return np.asarray((values + sizes * unit[:count]).clip(box.low, box.high))

        def margins(unit: Values) -> Values:
            at = placed(unit)
            found = np.array([guide.beta(at) - self.targets[i] for i, guide in guides.items()])
            # Far from a target β may be in the thousands, which would swamp the rest.
            return np.asarray(_TAME * np.arcsinh(found / _TAME))

        def slopes(unit: Values) -> Array:
            found = [guide.gradient(placed(unit)) * sizes for guide in guides.values()]
            return np.reshape(found, (-1, count)) / np.cosh(margins(unit) / _TAME)[:, None]

        def limit(function: Callable[[Values], float]) -> dict[str, Any]:
            size = self._scale(function, values)
            return {"type": "ineq", "fun": lambda unit: function(placed(unit)) / size}

        own = [*map(limit, self._constraints)]
        scale = self._scale(self.cost, values)
        settings = {"maxiter": 10, "ftol": 1e-4} if rough else {"maxiter": 40, "ftol": 1e-7}
        found = scipy.optimize.minimize(
            lambda unit: self.cost(placed(unit)) / scale,
            start,
            method="SLSQP",
            bounds=bounds,
            constraints=[{"type": "ineq", "fun": margins, "jac": slopes}] * bool(guides) + own,
            options=settings,
        ).x
        if margins(found).min(initial=0) < -ACTIVE < margins(start).min(initial=0):
            # It has overshot to where β is flat, and cannot find back. The way there is searched.
            safe, unsafe = start, found
            for _ in range(_HALVINGS):
                middle = (safe + unsafe) / 2
                safe, unsafe = (
                    (middle, unsafe) if margins(middle).min() > -ACTIVE / 2 else (safe, middle)
                )
            found = safe
        if margins(found).min(initial=0) > -ACTIVE:
            return self._tightened(guides, placed(found), values, trust), True
        # The least margin is one more variable, to be made as large as can be.
        lifted = {
            "type": "ineq",
            "fun": lambda unit: margins(unit) - unit[-1],
            "jac": lambda unit: np.column_stack([slopes(unit), -np.ones(len(guides))]),
        }
        found = scipy.optimize.minimize(
            lambda unit: -unit[-1] / 10,
            np.append(start, margins(start).min()),
            method="SLSQP",
            bounds=[*bounds, (None, 0)],
            constraints=[lifted, *own],
            options=settings,
        ).x
        return placed(found), False
