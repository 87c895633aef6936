"""Sampling that needs no slope: densities of several kinds, fitted to the failures alone.

The evidence that admits it is that its pilot samples come to have even weights, and that the
density reaches the places to which chains from wide failures lead.
"""

from __future__ import annotations

import math

import attrs
import numpy as np

import relcore
from relcore import Distribution, Estimate, Run, WeightedSample
from relcore.protocols import Points, Values
from relcore.sampling import Gaussian, Mixture, StandardNormal
from relcore_auto._shared.subspace import Subspace
from relcore_auto._signs.blocks import Block, Thinned, cut
from relcore_auto._signs.coverage import patches
from relcore_auto._signs.histograms import HistogramFitter, Histograms
from relcore_auto._signs.modes import AS_SYSTEM, Modes
from relcore_auto._signs.widening import Wide

_WIDENED = (1.5, 5)  # Inputs a point that the first sample widens, beside half of them.
_FIRST_FAILURES = 50
# Effective failures. The largest weights are cut until there are so many; fewer for histograms,
# which learn from every input of a point.
_LEAST_FITTED, _LEAST_FOR_HISTOGRAMS, _LEAST_FOR_SHARES = 50, 14, 20
_MOST_KEPT_NUMBERS = 600_000
_LEAST_SHARE, _DEFENCE = 0.03, 0.07  # For each kind of fit, and for the first sample's density.
_ANCHORS_SHARE, _RARE_SHARE = 0.2, 0.25
# A model that draws its own noise also fails, though seldom, where weights are large. Its Gaussian
# moves this part of the way to the origin, and gets this share beside one for all the kinds.
_NEARER, _RANDOM_SHARE = 0.25, 3.0
_MOST_KNOWN, _MOST_SPIKES = 5, 8  # Directions from gradients, and from the failures' spread.


@attrs.frozen(eq=False)
class Fits:
    """A learner whose density mixes the kinds, in the shares that would have done best."""

    wide: Wide
    modes: Modes
    first: Distribution
    is_random: bool
    blocks: tuple[tuple[Thinned, int], ...]
    points: Points
    log_sums: Values
    """All blocks count as one sample of their mixture (Cornuet et al., 2012), of this density."""

    shares: Values
    anchors: tuple[Distribution, ...]
    fits: tuple[Distribution, ...] = ()
    unchecked: Points | None = None
    """The failures from before the first fit, until chains from them have checked the density."""

    @classmethod
    def begin(cls, wide: Wide, modes: Modes, run: Run) -> Fits:
        wide, d = wide.extended(_FIRST_FAILURES, run), run.dimension
        planes, rare = [modes.density] if len(modes.betas) else [], [wide.rare] if wide.rare else []
        shares = sorted({*(min(count / d, 0.5) for count in _WIDENED), 0.5})
        first = Mixture([*(Histograms.widening(x, d) for x in shares), *rare, *rare, *planes])
        twice = run.limit_state.probe(wide.points[:1].repeat(2, axis=0))
        is_random = bool(np.isfinite(twice).all() and len(np.unique(twice)) > 1)
        all_wide = Gaussian(np.zeros(d), wide.scale**2)
        blocks = ((Thinned(all_wide, -math.inf, 1.0), wide.draws),)
        log_sums = all_wide.logpdf(wide.points) + math.log(wide.draws)
        even, points = np.ones(3 + len(planes) + len(rare)), wide.points
        return cls(wide, modes, first, is_random, blocks, points, log_sums, even, modes.anchors)

    @property
    def name(self) -> str:
        return "cross entropy from wide failures" + AS_SYSTEM * bool(self.shares.argmax() == 0)

    @property
    def density(self) -> Distribution:
        if not self.fits:
            return self.first
        shares = (self.shares / self.shares.sum()).clip(min=_LEAST_SHARE)
        shares[2] += _RANDOM_SHARE * self.is_random
        shares[-1] = max(shares[-1], _RARE_SHARE * bool(self.wide.rare))
        parts = [*self.fits, self.first, *self.anchors]
        return Mixture(parts, [*shares, _DEFENCE, *[_ANCHORS_SHARE] * len(self.anchors)])

    def learnt(self, block: Block, plan: Thinned, run: Run) -> Fits:
        later = self._keeping(block, plan)
        if self.fits and block.failures:
            later = attrs.evolve(later, shares=self._best_shares(block.failures))
        if not self.fits and len(later.points) < 2 * _FIRST_FAILURES / len(later.blocks):
            return later
        weights = StandardNormal(run.dimension).logpdf(later.points) - later.log_sums
        pooled = WeightedSample(later.points, weights)
        reduced = sample = cut(pooled, _LEAST_FITTED)
        if subspace := _subspace(sample, self.modes.slopes):
            reduced = attrs.evolve(sample, points=subspace.reduce(sample.points))
        nearer = reduced.points - self.is_random * _NEARER * reduced.weights @ reduced.points
        covering = Gaussian.covering(attrs.evolve(reduced, points=nearer))
        smooth = relcore.fitter("vmfn-mixture").fit(reduced, run.rng), covering
        fits = (
            HistogramFitter().fit(cut(pooled, _LEAST_FOR_HISTOGRAMS), run.rng),
            *(_Lifted(fit, subspace) if subspace else fit for fit in smooth),
            *([self.modes.density] if len(self.modes.betas) else []),
            *([self.wide.rare.fitted(sample)] if self.wide.rare else []),
        )
        unchecked = self.unchecked if self.fits else later.points
        return attrs.evolve(later, fits=fits, unchecked=unchecked)

    def _keeping(self, block: Block, plan: Thinned) -> Fits:
        if self.points.size > _MOST_KEPT_NUMBERS:
            return self
        new, blocks = block.failures.points, (*self.blocks, (plan, block.draws))
        older = np.logaddexp(self.log_sums, plan.log_rate(self.points) + math.log(block.draws))
        logs = np.logaddexp.reduce([each.log_rate(new) + math.log(count) for each, count in blocks])
        points = np.vstack([self.points, new])
        return attrs.evolve(self, blocks=blocks, points=points, log_sums=np.append(older, logs))

    def _best_shares(self, failures: WeightedSample) -> Values:
        """Towards the least variance (Douc et al., 2007), by failures that no fit has seen."""
        failures = cut(failures, _LEAST_FOR_SHARES)
        logs = np.array([fit.logpdf(failures.points) for fit in self.fits])
        latest = self.density.logpdf(failures.points)
        ratios = np.exp((logs - latest).clip(max=50))
        # A weight that thinning has raised stands for several draws of a smaller one.
        own = StandardNormal(failures.points.shape[1]).logpdf(failures.points) - latest
        own = np.exp(np.minimum(own, failures.log_weights) - failures.log_total)
        squares = failures.weights * own
        shares: Values = self.shares / self.shares.sum() + _LEAST_SHARE
        for _ in range(10):
            shares = shares * np.sqrt(ratios @ (squares / (shares @ ratios + 0.1) ** 2)) + 1e-9
            shares /= shares.sum()
        return shares

    def checked(self, pilot: Block, run: Run) -> tuple[Fits, bool]:
        """Chains from wide failures, each kept in its region, must end where the density is."""
        if self.unchecked is None:
            return self, True
        found = [np.vstack([self.unchecked, self.wide.earlier])]
        found += [self.wide.rare.witnesses] if self.wide.rare else []
        new = [anchor for points in found for anchor in patches(self.density, pilot, points, run)]
        anchors = (Mixture([*self.anchors, *new]),) if new else self.anchors
        return attrs.evolve(self, anchors=anchors, unchecked=None), not new

    def completed(self, estimate: Estimate) -> Estimate:
        return self.modes.completed(estimate)


def _subspace(sample: WeightedSample, known: Points) -> Subspace | None:
    """The known directions, and those of the mean and the spread that chance does not explain.

    None if that would save no coordinate.
    """
    size, d = sample.effective_size, sample.points.shape[1]
    known = (subspace := Subspace.spanning(known, most=_MOST_KNOWN)).basis
    likely = sample[np.argsort(-sample.log_weights)[: int(4 * size)]]
    rest = subspace.away(likely.points)
    mean, usual = likely.weights @ rest, likely.weights @ np.square(rest).mean(axis=1)
    _, spreads, axes = np.linalg.svd(rest * np.sqrt(likely.weights)[:, None], full_matrices=False)
    # Chance spreads equal variances up to Marchenko and Pastur's edge.
    wide = spreads > max(usual, 1) ** 0.5 * (1 + math.sqrt(d / size))
    shifted = mean @ mean > (d + 3 * math.sqrt(2 * d)) * usual / size or not len(known)
    basis = np.vstack([known, mean[None][: int(shifted)], axes[wide][:_MOST_SPIKES]])
    return Subspace.spanning(basis) if len(basis) + 2 < d else None


@attrs.frozen(eq=False)
class _Lifted:
    """A density of a subspace's coordinates, as one of all the inputs."""

    density: Distribution
    subspace: Subspace

    def sample(self, n: int, rng: np.random.Generator) -> Points:
        return self.subspace.lift(self.density.sample(n, rng), rng)

    def logpdf(self, points: Points) -> Values:
        reduced = self.subspace.reduce(points)
        ratios = self.density.logpdf(reduced) - StandardNormal(reduced.shape[1]).logpdf(reduced)
        return StandardNormal(points.shape[1]).logpdf(points) + ratios
