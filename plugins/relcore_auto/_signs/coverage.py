"""Finding the failure regions that a density leaves out, by Markov chains from wide failures."""

from __future__ import annotations

import math

import numpy as np

from relcore import Distribution, Run, WeightedSample
from relcore.protocols import Points, Values
from relcore.sampling import Gaussian, KernelMixture, StandardNormal
from relcore_auto._shared.chains import trails
from relcore_auto._shared.runs import Mask
from relcore_auto._signs.blocks import Block

_CHAINS = 20  # The most chains. They start at the failures that the density covers worst.
_SWEEPS = 24  # The steps of each chain.
_MORE_SWEEPS = 60  # Further steps for a chain that ends where the density is too low.
# A region is drawn too seldom if its weights exceed this multiple of a usual weight.
_NEGLECTED = 15.0
_ALIKE = 0.5  # The cosine at which two chains' means are taken to be of one region.


def patches(density: Distribution, pilot: Block, failures: Points, run: Run) -> list[Distribution]:
    """Return a mixture of Gaussians at the neglected regions, in a list that is empty if none.

    A chain keeps to its region, and tends to the likeliest part of it.
    """
    probability = pilot.estimate("").probability

    def excess(points: Points) -> Values:
        weights = StandardNormal(run.dimension).logpdf(points) - density.logpdf(points)
        return weights - math.log(_NEGLECTED * (pilot.work + 1) * probability)

    def fails(points: Points) -> Mask:
        return run.limit_state.probe(points) <= 0

    if not len(failures):
        return []
    radius = math.sqrt(run.dimension - 2 * math.log(min(probability, 1)))
    usual = failures * (radius / np.linalg.norm(failures, axis=1, keepdims=True))
    starts = failures[np.argsort(-excess(usual))[:_CHAINS]]
    states = trails(starts, fails, _SWEEPS, run.rng)[-_SWEEPS // 4 :]
    lost = np.median([excess(x) for x in states], axis=0) > 0
    states = trails(states[-1][lost], fails, _MORE_SWEEPS, run.rng)
    means = states.mean(axis=0)[np.median([excess(x) for x in states], axis=0) > 0]
    units = means / np.linalg.norm(means, axis=1, keepdims=True)
    alike = units @ units.T > _ALIKE
    centres = WeightedSample.equal(alike @ means / alike.sum(axis=1, keepdims=True))
    return [KernelMixture(centres, Gaussian(np.zeros(run.dimension)))] if centres else []
