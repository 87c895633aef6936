"""Markov chains that advance together, one batch of the model a sweep."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import attrs
import numpy as np

from relcore._base.arrays import Indices, Points, Values
from relcore._contract.reports import Estimate
from relcore._contract.run import Run
from relcore._contract.weighted import WeightedSample
from relcore.protocols import MCMCKernel
from relcore.sampling._target import Target


@attrs.frozen(eq=False)
class Population:
    """The equally weighted points of one level, with their values of g.

    Attributes:
        points: The points, of shape (n, d).
        values: g at each point.
        parents: For each point, the row of the previous population at which its chain began.
        gradients: The gradients of g, where a kernel has needed them; or None.
    """

    points: Points
    values: Values
    parents: Indices
    gradients: Points | None = None

    @classmethod
    def draw(cls, n: int, run: Run) -> Population:
        """Draw and evaluate a first population from the inputs' own density.

        Args:
            n: The number of points. Fewer are drawn if the budget has fewer left.
            run: The `Run` that the scheme was given.

        Returns:
            A population in which each point is its own parent.
        """
        points = run.rng.standard_normal((run.affordable(n), run.dimension))
        return cls(points, run.limit_state(points), np.arange(len(points)))

    @classmethod
    def concatenate(cls, parts: Sequence[Population]) -> Population:
        """Join populations that descend from the same one.

        Args:
            parts: The populations.

        Returns:
            One population, which has gradients if all the parts do.
        """
        known = [part.gradients for part in parts if part.gradients is not None]
        return cls(
            np.concatenate([part.points for part in parts]),
            np.concatenate([part.values for part in parts]),
            np.concatenate([part.parents for part in parts]),
            np.concatenate(known) if len(known) == len(parts) else None,
        )

    def __len__(self) -> int:
        return len(self.values)

    def seeds(self, rows: Indices) -> Population:
        """Select the starts of new chains.

        Args:
            rows: Their row numbers, which may repeat.

        Returns:
            A population of those points, with `rows` as their parents.
        """
        gradients = None if self.gradients is None else self.gradients[rows]
        return Population(self.points.take(rows, axis=0), self.values[rows], rows, gradients)

    def with_gradients(self, run: Run) -> Population:
        """Evaluate the gradients of g, unless the population holds them already.

        Args:
            run: The `Run` that the scheme was given.

        Returns:
            The same population, with `gradients`.
        """
        if self.gradients is not None:
            return self
        return attrs.evolve(self, gradients=run.limit_state.gradient(self.points, self.values))

    def moved_to(self, points: Points, run: Run) -> Population:
        """Evaluate the same chains at other points, such as a kernel's candidates.

        Args:
            points: A new point for each chain.
            run: The `Run` that the scheme was given.

        Returns:
            A population with the same parents and g at the new points. It has gradients if this one
            does.
        """
        moved = Population(points, run.limit_state(points), self.parents)
        return moved if self.gradients is None else moved.with_gradients(run)

    def monte_carlo_estimate(self) -> Estimate:
        """Return the `Estimate` from a population of independent draws of the inputs."""
        failures = WeightedSample.equal(self.points.compress(self.values <= 0, axis=0))
        return Estimate.from_counts(len(failures), len(self), failures)


def metropolis(
    seeds: Population,
    n: int,
    kernel: MCMCKernel,
    log_likelihood: Callable[[Values], Values],
    run: Run,
    *,
    burn_in: int = 0,
    adapt: bool = True,
) -> tuple[Population, MCMCKernel, float]:
    """Run a Metropolis–Hastings chain from each seed, with one batch of the model a sweep.

    The chains' target is φ(u) exp(log_likelihood(g(u))), where φ is the standard normal density.

    Args:
        seeds: A `Population` of starts, each of positive density under the target.
        n: The number of states to make in all. If it is no multiple of the number of seeds, the
            first chains are longer by one, so the seeds should be in random order.
        kernel: The `MCMCKernel` that proposes the moves.
        log_likelihood: A function of the values of g. If it is a `Target`, a kernel that has
            `propose_for` is asked by that.
        run: The `Run` that the scheme was given.
        burn_in: The number of first sweeps whose states are not kept.
        adapt: Whether to call the kernel's `adapt` after each sweep of all the chains.

    Returns:
        The `Population` of states after the burn-in (without the seeds), the kernel as it adapted,
        and the share of candidates that was accepted.
    """
    is_guided = isinstance(log_likelihood, Target) and hasattr(kernel, "propose_for")
    if is_guided and getattr(kernel, "uses_gradients", True):
        seeds = seeds.with_gradients(run)
    gradients = seeds.gradients.copy() if is_guided and seeds.gradients is not None else None
    points, values = seeds.points.copy(), seeds.values.copy()
    likelihoods = log_likelihood(values).copy()
    accepted = proposed = 0
    chains = len(seeds)
    parents = np.concatenate([seeds.parents] * (n // chains + 1))[:n]
    states = Population(
        np.empty((n, run.dimension)),
        np.empty(n),
        parents,
        None if gradients is None else np.empty((n, run.dimension)),
    )
    for start in range(-burn_in * chains, n, chains):
        if n - start < chains:
            points, values, likelihoods = (x[: n - start] for x in (points, values, likelihoods))
            gradients = None if gradients is None else gradients[: n - start]
        if is_guided:
            now = Population(points, values, seeds.parents[: len(values)], gradients)
            new, log_ratios = kernel.propose_for(now, log_likelihood, run)  # type: ignore[attr-defined]
            candidates, new_values = new.points, new.values
        else:
            candidates, log_ratios = kernel.propose(points, run.rng)
            new_values = run.limit_state(candidates)
        new_likelihoods = log_likelihood(new_values)
        log_odds = log_ratios + new_likelihoods - likelihoods
        moved = (log_odds > -run.rng.standard_exponential(len(values))).nonzero()[0]
        points[moved] = candidates.take(moved, axis=0)
        values[moved], likelihoods[moved] = new_values[moved], new_likelihoods[moved]
        if gradients is not None and states.gradients is not None:
            gradients[moved] = new.with_gradients(run).gradients[moved]
            if start >= 0:
                states.gradients[start : start + chains] = gradients
        if start >= 0:
            states.points[start : start + chains] = points
            states.values[start : start + chains] = values
        if adapt and len(values) == chains:
            kernel = kernel.adapt(len(moved) / chains)
        accepted, proposed = accepted + len(moved), proposed + len(values)
    return states, kernel, accepted / max(proposed, 1)
