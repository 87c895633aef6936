"""Checks of kernels that use their level's target."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np
from scipy import stats

from relcore._base.arrays import Points, Values
from relcore._contract.run import Run
from relcore._contract.weighted import WeightedSample
from relcore._engine.parts import prepared_part
from relcore.sampling import Population, Target, metropolis
from relcore.testing._check import LEVEL, require, require_repeatable, run_on

_CHAINS, _SWEEPS, _THOROUGH = 6000, 12, 10
_TARGETS = {
    "the smooth target of sis": Target(sigma=0.5),
    "a steep target of sis": Target(sigma=0.15),
    "the sharp target of subset": Target(threshold=0.3),
}


def _g(points: Points) -> Values:
    """Its gradient varies in length and direction, so that a move and its reverse differ."""
    first, last = points[:, 0], points[:, -1]
    return np.asarray(1.2 - first - 0.4 * np.sin(1.5 * first) + 0.3 * last**2)


def _gradient(points: Points) -> Points:
    gradients = np.zeros(points.shape)
    gradients[:, 0], gradients[:, -1] = -1 - 0.6 * np.cos(1.5 * points[:, 0]), 0.6 * points[:, -1]
    return gradients


def _sample(target: Target, n: int, run: Run) -> Population:
    """Exact, by rejection."""
    points = np.empty((0, run.dimension))
    while len(points) < n:
        drawn = run.rng.standard_normal((10 * n, run.dimension))
        points = np.vstack([points, drawn[target(_g(drawn)) > -run.rng.exponential(size=10 * n)]])
    return Population(points[:n], _g(points[:n]), np.arange(n))


def _figures(population: Population) -> Iterator[Values]:
    points = population.points
    yield from (population.values, points[:, 0], np.abs(points[:, -1]), points[:, -1])
    yield np.square(points).sum(axis=1)


@attrs.frozen
class GuidedKernelChecks:
    kernel: Any
    seed: int
    thorough: bool = False

    def _ready(
        self, target: Target, n: int, dimension: int, seed: Any
    ) -> tuple[Any, Population, Run]:
        run = run_on(_g, dimension, np.random.default_rng(seed), _gradient)
        sample = WeightedSample.equal(_sample(target, 400, run).points)
        kernel = prepared_part(self.kernel, run).calibrate(sample, run.rng)
        for method, returned in (("calibrate", kernel), ("adapt", kernel and kernel.adapt(0.4))):
            require(
                hasattr(returned, "propose_for"), f"{method} must return a kernel with propose_for."
            )
        chains = _sample(target, n, run)
        return (
            kernel,
            chains.with_gradients(run) if getattr(kernel, "uses_gradients", True) else chains,
            run,
        )

    def check_hands_back_its_candidates(self) -> None:
        for target in _TARGETS.values():
            kernel, chains, run = self._ready(target, 7, 3, self.seed)
            before = chains.points.copy()
            moved, ratios = kernel.propose_for(chains, target, run)
            require(
                isinstance(moved, Population)
                and (moved.points.shape, np.shape(ratios)) == ((7, 3), (7,)),
                "propose_for must return a Population with a candidate for each chain, and ratios "
                "of shape (n,).",
            )
            slopes = _gradient(moved.points)
            require(
                np.allclose(moved.values, _g(moved.points))
                and np.allclose(slopes if moved.gradients is None else moved.gradients, slopes),
                "The candidates' values or gradients are not those at their points. Make them with "
                "chains.moved_to(points, run).",
            )
            require(np.array_equal(chains.points, before), "propose_for writes into its points.")

    def check_leaves_each_levels_target_invariant(self) -> None:
        self.check_hands_back_its_candidates()
        count = _CHAINS * (_THOROUGH if self.thorough else 1)
        for dimension in (2, 10):
            for label, target in _TARGETS.items():
                kernel, chains, run = self._ready(target, count, dimension, self.seed)
                ends, _, acceptance = metropolis(
                    chains, count, kernel, target, run, burn_in=_SWEEPS
                )
                require(
                    acceptance > 0.01, f"On {label} the chains do not move. Take smaller steps."
                )
                pairs = zip(_figures(ends), _figures(_sample(target, 5 * count, run)), strict=True)
                require(
                    min(stats.ks_2samp(*pair, method="asymp").pvalue for pair in pairs) > LEVEL,
                    f"With {dimension} inputs, chains that start in {label} drift out of it. The "
                    "ratio is log φ(v) − log φ(u) + log q(u|v) − log q(v|u), in which the reverse "
                    "move q(u|v) has the value and the gradient at the candidate v.",
                )

    def check_repeats_under_a_seed_with_a_target(self) -> None:
        def candidates(rng: np.random.Generator) -> Any:
            kernel, chains, run = self._ready(target := Target(sigma=0.5), 9, 2, rng)
            return kernel.propose_for(chains, target, run)[0].points

        require_repeatable(candidates, self.seed, "The kernel")
