"""Sampling that needs no slope: densities of several kinds, fitted to the failures alone.

A density is accepted once its pilot samples have even enough weights, and it reaches the places to
which chains from wide failures lead.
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

# The first density's parts widen this many inputs of a point on average, or half of them.
_WIDENED = (1.5, 5)
_FIRST_FAILURES = 50  # The failures that the wide sample is extended to.
_LEAST_FITTED = 50  # Before a fit, the largest weights are capped until the effective size is this.
_LEAST_FOR_HISTOGRAMS = 14  # Histograms need fewer, since they learn from every input of a point.
_LEAST_FOR_SHARES = 20  # The same, for choosing the mixture's shares.
# No more failures are kept for fitting once they hold this many coordinates.
_MOST_KEPT_NUMBERS = 600_000
_LEAST_SHARE = 0.03  # The least share of each kind of fit. The shares below are on the same scale.
_DEFENCE = 0.07  # The share that the first density keeps, in case the fits lose a region.
_ANCHORS_SHARE = 0.2  # The share of the Gaussians at regions that the fits left out.
_RARE_SHARE = 0.25  # The least share of the density for rare values.
# A g that draws its own noise also fails, though seldom, where weights are large. So its Gaussian
# moves this share of the way to the origin.
_NEARER = 0.25
_RANDOM_SHARE = 3.0  # For such a g, this is added to the Gaussian's share.
_MOST_KNOWN = 5  # The most directions that the fits' subspace takes from gradients.
_MOST_SPIKES = 8  # The most that it takes from the failures' spread.


@attrs.frozen(eq=False)
class Fits:
    """A learner whose density mixes the kinds, in the shares that would have done best."""

    wide: Wide
    modes: Modes
    first: Distribution
    """The density that is used before any fit."""

    is_random: bool
    """Whether g gave two different values at one point."""

    blocks: tuple[tuple[Thinned, int], ...]
    """The density and the number of draws of each block so far."""

    points: Points
    """The failures of all those blocks."""

    log_sums: Values
    """At each of those failures, the log of the sum over blocks of draws times density.

    All blocks thus count as one sample of their mixture (Cornuet et al., 2012).
    """

    shares: Values
    anchors: tuple[Distribution, ...]
    """Gaussians at the regions that the fits were found to leave out."""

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
        """Return shares nearer the least variance (Douc et al., 2007), from fresh failures."""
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
        """Check once that chains from wide failures end where the density is; patch it if not."""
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
    """Return the span of the known directions, and of any significant mean and spread.

    Returns None if that would save no coordinate.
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
