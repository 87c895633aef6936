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
    """The user's model in standard space, as a scheme sees it in `run.limit_state`.

    Every evaluation is counted, paid from the budget and kept in any journal. A batch that the
    budget cannot pay for ends the run from inside the call, by an exception that `except Exception`
    does not catch.
    """

    @property
    def evaluations(self) -> int:
        """The number of points at which the model has been asked for a value."""

    @property
    def gradient_evaluations(self) -> int:
        """The number of points at which the supplied gradient has been asked for."""

    @property
    def invalid_evaluations(self) -> int:
        """The evaluations that crashed or gave NaN, after any retries."""

    @property
    def remaining(self) -> float:
        """The evaluations left in the budget; infinite when there is none."""

    def __call__(self, points: Points) -> Values:
        """Evaluate g. For a system, g is one margin that stands for all the components.

        Args:
            points: Finite points of shape (n, d).

        Returns:
            One value for each point. It is never NaN, but may be infinite.

        Raises:
            PluginError: If the points have another shape, or are not finite.
        """

    def probe(self, points: Points, *, stand_in: bool = False) -> Values:
        """Evaluate g for a search, whose points are no part of the estimate.

        A search may stray where the model is not defined, so an invalid run raises no error here.

        Args:
            points: Finite points of shape (n, d).
            stand_in: Evaluate the problem's smooth stand-in instead, if it has one.

        Returns:
            One value for each point, with NaN where a call would raise an error.
        """

    def has_gradient(self, *, stand_in: bool = False) -> bool:
        """Say whether the problem supplies a gradient.

        Args:
            stand_in: Ask about the problem's smooth stand-in instead, if it has one.
        """

    def gradient(
        self, points: Points, values: Values | None = None, *, stand_in: bool = False
    ) -> Points:
        """Evaluate the gradient of what `probe` evaluates.

        Without a supplied gradient this takes forward differences in large batches, which count as
        evaluations.

        Args:
            points: Finite points of shape (n, d).
            values: The values at those points, if they are known. That saves the differences one
                evaluation for each point.
            stand_in: Use the problem's smooth stand-in instead, if it has one.

        Returns:
            The gradients in standard space, of shape (n, d). A row is not finite where the value is
            not, or where noise in g hides the slope.
        """

    @property
    def difference_step(self) -> float:
        """The step of the finite differences, in standard space."""

    def has_components(self) -> bool:
        """Say whether the problem is a system. If not, asking for components is an error."""

    def components(self, points: Points, *, probe: bool = False) -> Points:
        """Evaluate a system's components. A point counts once, as in a call of g.

        Args:
            points: Finite points of shape (n, d).
            probe: Give a row of NaN where a run would raise an error.

        Returns:
            The m components in the model's own units, of shape (n, m).

        Raises:
            PluginError: If the problem is no system.
        """

    def jacobian(
        self, point: Values, components: Values, directions: Points | None = None
    ) -> Points:
        """Differentiate all of a system's components at one point.

        That takes one evaluation for each input, or for each direction.

        Args:
            point: The point, of shape (d,).
            components: The components' values there, of shape (m,).
            directions: k unit vectors as rows, to differentiate along those alone.

        Returns:
            Each component's gradient, of shape (m, d); or its derivatives, of shape (m, k).
        """

    def margin(self, components: Points) -> Values:
        """Compute g from a system's components, at no evaluation.

        Args:
            components: What `components` returned, of shape (n, m).

        Returns:
            One value for each row, which is zero or less where the system fails.
        """

    @property
    def system(self) -> System | None:
        """The `System` by which the components fail, from the first evaluation on; or None."""


class CheapDoor(Door, Protocol):
    """A cheap model of g in standard space, as a scheme sees it in `run.cheap`.

    It has all the members of `Door`. Its counts, `remaining` too, are in its own runs. Wherever it
    is invalid its values are NaN, and no error is raised.
    """

    @property
    def name(self) -> str:
        """The name that the user gave it, or else its number from 1."""

    @property
    def cost(self) -> float:
        """The cost of one of its runs, in evaluations of g. The budget pays that."""

    def report(self, agreement: str) -> None:
        """Tell the user how well the cheap model agreed with g.

        Args:
            agreement: A sentence for the result, which shows the last one reported.
        """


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
    """Everything that a scheme may use during one estimate.

    The driver makes it; its constructor is private.

    Attributes:
        dimension: The dimension of standard space. Constant inputs do not count.
        rng: The NumPy generator, which must be the scheme's only source of randomness.
        limit_state: g in standard space, as a `Door`.
        target_cov: The precision asked for, or None. The driver enforces it; a scheme may size its
            batches by it.
        cheap: A `CheapDoor` for each of the problem's cheap models. They may guide a method, but
            its answer must be that of g.
    """

    dimension: int
    rng: np.random.Generator
    limit_state: Door
    target_cov: float | None
    _inputs: _Inputs
    _warnings: list[str] = attrs.field(factory=list)
    _earlier: Callable[[], tuple[Points, Array]] | None = None
    _planner: _Planner | None = None

    cheap: tuple[CheapDoor, ...] = ()

    def stored_evaluations(self) -> tuple[Points, Array]:
        """Fetch the runs that a journal held for this model when the run first began.

        They cost nothing. They follow no known density, so they may shape a density but not enter
        an estimate.

        Returns:
            Up to 5,000 points, and g at each. For a system the values are its components, of shape
            (n, m). Both arrays are empty without a journal.
        """
        return self._earlier() if self._earlier else (np.empty((0, self.dimension)), np.empty(0))

    def warn(self, sentence: str) -> None:
        """Add a warning to the result, however the run ends.

        Args:
            sentence: Why not to trust the result, and what to try. It is shown only once.
        """
        if sentence not in self._warnings:
            self._warnings.append(sentence)

    def affordable(self, n: int) -> int:
        """Cut the size of a batch to the budget. With no evaluation left, the run ends here.

        Args:
            n: The size wanted.

        Returns:
            `n`, or as many evaluations as are left.
        """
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
        """Choose the size of the next round, so that no parallel worker stays idle.

        Together with any checks of the model that are due, the size is a multiple of the `batch` in
        the scheme's capabilities. With no evaluation left, the run ends here.

        Args:
            n: The size wanted.

        Returns:
            `n` or more, as far as the `allowance` goes.
        """
        affordable = self.affordable(n)
        return self._planner.whole_waves(n) if self._planner else affordable

    def draw(self, density: Distribution, n: int) -> Points:
        """Draw points from a density, as far as the budget can pay for evaluating them.

        A larger budget gets the same points first, so a journal still knows them.

        Args:
            density: The `Distribution` to draw from.
            n: The number of points wanted.

        Returns:
            The `n` points, or the first of them. They have not been evaluated.
        """
        return density.sample(n, self.rng)[: self.affordable(n)]

    def discrete_inputs(self) -> list[tuple[Values, Values]]:
        """Find the planes in standard space at which discrete inputs change their values.

        A mixture counts too, with edges around each rare part. An input with too many values to
        list is left out, as is one whose edges are not planes.

        Returns:
            For each input, a unit normal and an array of rising edges. The input's value changes
            where normal · u passes an edge.
        """
        return self._inputs.steps()

    def to_physical(self, points: Points) -> Points:
        """Map points of standard space to the user's units.

        Args:
            points: The points, of shape (n, d).

        Returns:
            A row for each point, with a column for each random input.

        Raises:
            InputError: If the points have another shape.
        """
        points = np.array(points, dtype=float, ndmin=2)
        if points.shape[1:] != (self.dimension,):
            raise InputError(f"Points need the shape (n, {self.dimension}), not {points.shape}.")
        return self._inputs.to_physical(points)

    def to_standard(self, physical: Points) -> Points:
        """Map points in the user's units, such as those of an option, to standard space.

        Args:
            physical: A row for each point, with a column for each random input.

        Returns:
            The points, of shape (n, d).

        Raises:
            InputError: If the number of columns is wrong.
        """
        inputs = self._inputs
        physical = np.array(in_order(physical, inputs.labels, "The table"), dtype=float, ndmin=2)
        if physical.shape[1:] != (len(inputs.labels),):
            raise InputError(
                f"Points need one column per random input: shape (n, {len(inputs.labels)}), "
                f"not {physical.shape}."
            )
        return inputs.to_standard(physical)
