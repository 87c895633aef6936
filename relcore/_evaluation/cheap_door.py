"""The door to a cheap (low-fidelity) model.

A crash or an outage of that model gives NaN, and the run goes on. Only an `InputError` ends it, as
when the model returns the wrong components.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from relcore._base.arrays import Array, Points, Values
from relcore._base.errors import InputError, Outage, listing
from relcore._evaluation.door import ModelDoor
from relcore._evaluation.margins import Margins
from relcore._evaluation.pipeline import Pipeline
from relcore._reporting.cheap import CheapUse


class CheapModelDoor(ModelDoor):
    """Implements `CheapDoor`. `fine` is the limit state's `Margins`, if that is a system."""

    def __init__(self, pipeline: Pipeline, name: str, cost: float, fine: Margins | None) -> None:
        super().__init__(pipeline)
        self.name, self.cost, self._fine = name, cost, fine
        self._agreement: str | None = None
        self._outage = ""

    def report(self, agreement: str) -> None:
        self._agreement = str(agreement)

    def __call__(self, points: Points) -> Values:
        return self.probe(points)

    def probe(self, points: Points, *, stand_in: bool = False) -> Values:
        return self._guarded(super().probe, points, ())

    def components(self, points: Points, *, probe: bool = False) -> Points:
        own = super().components
        system = self._margins.system or (self._fine and self._fine.system)
        size = system.size if system else 1
        return self._guarded(lambda x: own(x, probe=True), points, (size,))

    def _guarded(
        self, ask: Callable[[Points], Array], points: Points, row: tuple[int, ...]
    ) -> Array:
        """Return `ask(points)`, or NaN in the shape `row` for each point after an outage.

        The model is then not called again, but each point is still charged to the budget.
        """
        before = self.evaluations
        try:
            if not self._outage:
                self._follow_layout()
                return ask(points)
        except Outage as outage:
            self._outage = str(outage).partition("\n")[0].partition(". That is")[0]
        except InputError as error:
            raise InputError(f"The cheap model {self.name!r}: {error}") from error.__cause__
        self._run_log.meter.spend(max(len(points) - self.evaluations + before, 0))
        self._run_log.invalid.count += len(points)
        return np.full((len(points), *row), np.nan)

    def _follow_layout(self) -> None:
        """Put the cheap model's components in the order of the limit state's."""
        if self._fine and self._fine.layout and self._margins.layout != self._fine.layout:
            own, wanted = self._margins.layout, self._fine.layout
            if own and (odd := set(own.names) ^ set(wanted.names)):
                names = listing(map(repr, sorted(odd, key=str)), most=4)
                raise InputError(
                    f"It must return the limit state's components, but only one has {names}."
                )
            self._margins.layout, self._margins.scales = wanted, None

    @property
    def use(self) -> CheapUse:
        counts = self.evaluations, self.invalid_evaluations
        return CheapUse(self.name, self.cost, *counts, self._agreement)

    @property
    def warning(self) -> str | None:
        if not (crash := self._outage or self._run_log.invalid.first_crash):
            return None
        return (
            f"The cheap model {self.name!r} crashed, and the run went on. That may have cost "
            f"runs, but the answer is still the limit state's own. "
            f"{crash.removesuffix('.') + '.' if self._outage else 'It ' + crash}"
        )
