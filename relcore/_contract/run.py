"""What a scheme is given: the dimension, the generator, and the one door to the model."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Protocol

import attrs
import numpy as np

from relcore._base.arrays import Array, Points, Values
from relcore._base.errors import InputError
from relcore._base.labels import in_order
from relcore._contract.system import System
from relcore.protocols import Distribution


class BudgetExhausted(BaseException):
    """Unwinds a step that asked for more than is left.

    Not an `Exception`, so that a scheme's or an optimiser's error handling lets it through.
    """


class Door(Protocol):
    """The user's model in standard space, as a scheme sees it."""

    @property
    def evaluations(self) -> int:
        """Every point at which the model has been asked for a value."""

    @property
    def gradient_evaluations(self) -> int:
        """Every point at which the supplied gradient has been asked for."""

    @property
    def invalid_evaluations(self) -> int:
        """The evaluations that crashed or gave NaN, after any retries."""

    @property
    def remaining(self) -> float:
        """The evaluations left in the budget; infinite when there is none."""

    def __call__(self, points: Points) -> Values:
        """Evaluate g. The values are never NaN, but may be infinite."""

    def probe(self, points: Points, *, stand_in: bool = False) -> Values:
        """Evaluate g for a search, whose points are no part of the estimate.

        A search may stray where the model is not defined, so a value that would raise an error is
        NaN here. With `stand_in`, this evaluates the problem's smooth stand-in if it has one.
        """

    def has_gradient(self, *, stand_in: bool = False) -> bool:
        """Whether the problem supplies a gradient."""

    def gradient(
        self, points: Points, values: Values | None = None, *, stand_in: bool = False
    ) -> Points:
        """The gradient of what `probe` evaluates, shape (n, d); not finite where that is not.

        Without a supplied gradient this takes forward differences in large batches, which count as
        evaluations. Passing the `values` at the points saves one evaluation each.
        """

    @property
    def difference_step(self) -> float:
        """The step of those differences, in standard space."""

    def has_components(self) -> bool:
        """Whether the problem is a system."""

    def components(self, points: Points, *, probe: bool = False) -> Points:
        """Evaluate a system's components, shape (n, m), in their own units. A point counts once.

        With `probe`, a row that would raise an error is NaN.
        """

    def jacobian(
        self, point: Values, components: Values, directions: Points | None = None
    ) -> Points:
        """Each component's gradient, shape (m, d), at a point where they are known.

        That takes one evaluation an input. With k unit `directions`, it takes k, and gives the
        derivatives along those.
        """

    def margin(self, components: Points) -> Values:
        """What g is for these components, at no evaluation."""

    @property
    def system(self) -> System | None:
        """How the components make the system fail. It is known from the first evaluation on."""


class CheapDoor(Door, Protocol):
    """A cheap model of g. Its counts, `remaining` too, are in its own runs.

    Wherever it is invalid its values are NaN, and no error is raised.
    """

    @property
    def name(self) -> str:
        """As the user gave it, or else its number."""

    @property
    def cost(self) -> float:
        """Of one of its runs, in evaluations of g. The budget pays that."""

    def report(self, agreement: str) -> None:
        """Say in a sentence how well it agreed with g. The result shows the last one."""


class _Inputs(Protocol):
    @property
    def labels(self) -> Sequence[str]: ...

    def to_standard(self, physical: Points, /) -> Points: ...

    def to_physical(self, points: Points, /) -> Points: ...

    def steps(self) -> list[tuple[Values, Values]]: ...


class _Planner(Protocol):
    @property
    def allowance(self) -> float: ...

    def whole_waves(self, n: int, /) -> int: ...


@attrs.frozen(eq=False)
class Run:
    """Everything that a scheme may use. The driver makes it."""

    dimension: int
    """The dimension of standard space. Constant inputs do not count."""

    rng: np.random.Generator
    """The only source of randomness."""

    limit_state: Door
    """g in standard space. A batch that the budget cannot pay for ends the run."""

    target_cov: float | None
    """The precision asked for. The driver enforces it; a scheme may size its batches by it."""

    _inputs: _Inputs
    _warnings: list[str] = attrs.field(factory=list)
    _earlier: Callable[[], tuple[Points, Array]] | None = None
    _planner: _Planner | None = None

    cheap: tuple[CheapDoor, ...] = ()
    """The problem's cheap models. They may guide a method, but its answer must be that of g."""

    def stored_evaluations(self) -> tuple[Points, Array]:
        """Points that a journal held for this model when the run first began, with g at each.

        For a system the values are its components, shape (n, m). There are at most 5,000, and they
        cost nothing. They follow no known density, so they may shape one but not enter an estimate.
        """
        return self._earlier() if self._earlier else (np.empty((0, self.dimension)), np.empty(0))

    def warn(self, sentence: str) -> None:
        """Add a warning to the result, however the run ends."""
        if sentence not in self._warnings:
            self._warnings.append(sentence)

    def affordable(self, n: int) -> int:
        """`n`, or as many evaluations as are left. With none left, the run ends here."""
        if self.limit_state.remaining < 1:
            raise BudgetExhausted
        return int(min(n, self.limit_state.remaining))

    @property
    def allowance(self) -> float:
        """The evaluations left to plan with; infinite without a budget.

        While a journal replays a run that had a smaller budget, it is what that run had left. So a
        scheme that plans by it asks for the same points again, and then for more.
        """
        return self._planner.allowance if self._planner else self.limit_state.remaining

    def whole_waves(self, n: int) -> int:
        """The size for the next round: `n` or more, as far as the `allowance` goes.

        Together with any checks of the model that are due, it is a multiple of the `batch` in the
        scheme's capabilities. With no evaluation left, the run ends here.
        """
        affordable = self.affordable(n)
        return self._planner.whole_waves(n) if self._planner else affordable

    def draw(self, density: Distribution, n: int) -> Points:
        """`n` points of the density, or those of them that the budget has left room for.

        A larger budget gets the same points first, so a journal still knows them.
        """
        return density.sample(n, self.rng)[: self.affordable(n)]

    def discrete_inputs(self) -> list[tuple[Values, Values]]:
        """For each, a unit normal and rising edges: its value changes where normal · u passes one.

        A mixture counts too, with edges around each rare part. An input with too many values to
        list is left out, as is one whose edges are not planes.
        """
        return self._inputs.steps()

    def to_physical(self, points: Points) -> Points:
        """Map points of standard space to the user's units, one column per random input."""
        points = np.array(points, dtype=float, ndmin=2)
        if points.shape[1:] != (self.dimension,):
            raise InputError(f"Points need the shape (n, {self.dimension}), not {points.shape}.")
        return self._inputs.to_physical(points)

    def to_standard(self, physical: Points) -> Points:
        """Map points in the user's units, one column per random input, to standard space."""
        inputs = self._inputs
        physical = np.array(in_order(physical, inputs.labels, "The table"), dtype=float, ndmin=2)
        if physical.shape[1:] != (len(inputs.labels),):
            raise InputError(
                f"Points need one column per random input: shape (n, {len(inputs.labels)}), "
                f"not {physical.shape}."
            )
        return inputs.to_standard(physical)
