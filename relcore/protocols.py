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
        """Draw `n` independent points."""

    def logpdf(self, points: Points, /) -> Values:
        """The logarithm of the density, normalising constant included."""


@runtime_checkable
class LimitState(Protocol):
    """The function g, whose values of zero and below are failures.

    Each value depends on its own row alone. A limit state may also have a method
    `gradient(points)` that returns shape (n, d).
    """

    def __call__(self, points: Points, /) -> Values:
        """Evaluate g at each row."""


@runtime_checkable
class Fitter(Protocol):
    """Turns weighted points into a density."""

    def fit(self, sample: WeightedSample, rng: Generator, /) -> Distribution:
        """Return a proper density for any sample of one point or more, however degenerate."""


@runtime_checkable
class MCMCKernel(Protocol):
    """Proposes moves; `relcore.sampling.metropolis` accepts or rejects them.

    A kernel is immutable: `calibrate` and `adapt` return a new one, or `self`.

    One that uses the level's target also has `propose_for(chains, target, run)`, which is then
    called in place of `propose`. It gets a `Population` with g and its gradients, and returns one
    of evaluated candidates, with the same ratios.
    """

    def calibrate(self, sample: WeightedSample, rng: Generator, /) -> MCMCKernel:
        """Prepare for a new target, of which `sample` is a weighted sample."""

    def propose(self, points: Points, rng: Generator, /) -> tuple[Points, Values]:
        """Return a candidate v for each point u, and log[φ(v) q(u|v) / (φ(u) q(v|u))].

        φ is the standard normal density and q the proposal's, so the second array is zero for a
        proposal that leaves φ invariant.
        """

    def adapt(self, acceptance: float, /) -> MCMCKernel:
        """React to the share of the last candidates that was accepted."""


@runtime_checkable
class AdaptiveScheme(Protocol[_State]):
    """A method: frozen options, and a state that the driver hands from step to step.

    The scheme reaches the model through `run.limit_state` and randomness through `run.rng`, and
    in no other way.
    """

    def start(self, run: Run, /) -> _State:
        """Return the state before the first step."""

    def step(self, state: _State, run: Run, /) -> tuple[_State, Progress]:
        """Do one iteration of the method, and report where it stands."""
