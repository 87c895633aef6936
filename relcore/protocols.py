"""The five protocols. Implement one by having its methods; there is nothing to inherit.

All points are in independent standard normal space, and all weights are logarithms.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Protocol, TypeVar, runtime_checkable

from relcore._base.arrays import Points, Values

if TYPE_CHECKING:
    from numpy.random import Generator

    from relcore._contract.reports import Progress
    from relcore._contract.run import Run
    from relcore._contract.weighted import WeightedSample

__all__ = [
    "AdaptiveScheme",
    "Distribution",
    "Fitter",
    "LimitState",
    "MCMCKernel",
    "Points",
    "Values",
]

_State = TypeVar("_State")


@runtime_checkable
class Distribution(Protocol):
    """A normalised density that can be sampled."""

    def sample(self, n: int, rng: Generator, /) -> Points:
        """Draw independent points from the density.

        Args:
            n: The number of points, which may be zero.
            rng: The NumPy generator to draw from.

        Returns:
            The points, of shape (n, d).
        """

    def logpdf(self, points: Points, /) -> Values:
        """Evaluate the logarithm of the density, with its normalising constant.

        Args:
            points: The points, of shape (n, d).

        Returns:
            One value for each point.
        """


@runtime_checkable
class LimitState(Protocol):
    """The function g, whose values of zero and below are failures.

    Each value depends on its own row alone. A limit state may also have a method
    `gradient(points)` that returns shape (n, d).
    """

    def __call__(self, points: Points, /) -> Values:
        """Evaluate g.

        Args:
            points: The points, of shape (n, d).

        Returns:
            One value for each point.
        """


@runtime_checkable
class Fitter(Protocol):
    """A way to turn weighted points into a sampling density."""

    def fit(self, sample: WeightedSample, rng: Generator, /) -> Distribution:
        """Fit a density to a sample, without changing the sample.

        Args:
            sample: A `WeightedSample` of one point or more.
            rng: The NumPy generator to draw from.

        Returns:
            A proper `Distribution`, however degenerate the sample is.
        """


@runtime_checkable
class MCMCKernel(Protocol):
    """Proposes the moves of Markov chains; `relcore.sampling.metropolis` accepts or rejects them.

    A kernel is immutable, so `calibrate` and `adapt` return a new one, or `self`.

    A kernel that uses the level's target also has `propose_for(chains, target, run)`, which is
    called in place of `propose` when the scheme gives a `Target`. It gets a `Population` with g and
    its gradients, and returns one of evaluated candidates, with the same ratios as `propose`. If it
    needs no gradients, it says so with the attribute `uses_gradients = False`.
    """

    def calibrate(self, sample: WeightedSample, rng: Generator, /) -> MCMCKernel:
        """Prepare for a new level.

        Args:
            sample: A `WeightedSample` of the level's target.
            rng: The NumPy generator to draw from.

        Returns:
            The kernel for that level.
        """

    def propose(self, points: Points, rng: Generator, /) -> tuple[Points, Values]:
        """Propose a candidate v for the state u of each chain.

        Args:
            points: The chains' states, of shape (n, d). They must not be changed.
            rng: The NumPy generator to draw from.

        Returns:
            The candidates, and for each `log[φ(v) q(u|v) / (φ(u) q(v|u))]`. Here φ is the standard
            normal density and q the proposal's, so the second array is zero for a proposal that is
            reversible with respect to φ.
        """

    def adapt(self, acceptance: float, /) -> MCMCKernel:
        """React to the outcome of a sweep.

        Args:
            acceptance: The share of the last candidates that was accepted.

        Returns:
            The kernel for the next sweep.
        """


@runtime_checkable
class AdaptiveScheme(Protocol[_State]):
    """A method: frozen options, and a state that the driver hands from step to step.

    The scheme reaches the model through `run.limit_state` and randomness through `run.rng`, and in
    no other way. It may also have the methods `start_again(state, run)` and
    `start_at(place, last, run)`, and the attributes `capabilities` and `citation`.
    """

    def start(self, run: Run, /) -> _State:
        """Begin a run.

        Args:
            run: The `Run`, with the limit state and the generator.

        Returns:
            The state before the first step, which may be any object.
        """

    def step(self, state: _State, run: Run, /) -> tuple[_State, Progress]:
        """Do one iteration of the method.

        Args:
            state: What `start` or the last step returned.
            run: The `Run`, with the limit state and the generator.

        Returns:
            The next state, and a `Progress` that says where the method stands.
        """
