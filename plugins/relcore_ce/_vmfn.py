"""Mixtures of a von Mises–Fisher direction and a Nakagami radius.

After Papaioannou, Geyer and Straub, Reliability Engineering and System Safety 191 (2019).
"""

from __future__ import annotations

import math

import attrs
import numpy as np

from relcore import Distribution, WeightedSample, options
from relcore.protocols import Points, Values
from relcore.sampling import Mixture, VonMisesFisher
from relcore_ce._em import fit_mixture, nearest, scattered, weighty

_MOST_COMPONENTS = 8
_MOST_POINTS = 3000
_PATIENCE = 2


def _polar(points: Points) -> tuple[Values, Values]:
    """The squared radii, and the radii."""
    squares = np.maximum(np.einsum("ij,ij->i", points, points), 1e-200)
    return squares, np.sqrt(squares)


def _leading_axes(scaled: Points, count: int, rng: np.random.Generator) -> Points:
    """Roughly the rows' main axes, largest first, at a cost linear in the dimension."""
    axes = rng.standard_normal((scaled.shape[1], count + 2))
    for _ in range(12):
        axes = np.linalg.qr(scaled.T @ (scaled @ axes)).Q
    return axes


@attrs.frozen(eq=False)
class Vmfn:
    """A direction, and independently a radius whose square has a gamma law."""

    directions: VonMisesFisher
    shape: float
    """m."""

    spread: float
    """Ω, the mean squared radius."""

    @classmethod
    def fit(cls, sample: WeightedSample) -> Vmfn:
        """By weighted moments, with one imagined draw of the inputs so that none degenerates."""
        weights, dimension = sample.weights, sample.points.shape[1]
        chance = float(weights @ weights)
        prior = chance / (1 + chance)
        squares, radii = _polar(sample.points)
        spread = max(float(weights @ squares), prior * dimension)
        variance = (1 - prior) * float(weights @ (squares - spread) ** 2) + prior * 2 * spread

        resultant = (weights / radii) @ sample.points
        length = float(np.linalg.norm(resultant))
        direction = resultant / length if length > 1e-12 else np.eye(dimension)[0]
        # Chance alone gives the resultant a squared length of Σw², which new points do not share.
        cosine = (length**2 - prior) / max(length, 1e-12)
        directions = VonMisesFisher.with_mean_cosine(direction, cosine)
        return cls(directions, max(spread**2 / variance, 0.5), spread)

    def sample(self, n: int, rng: np.random.Generator) -> Points:
        radii = np.sqrt(rng.gamma(self.shape, self.spread / self.shape, n))
        points: Points = radii[:, None] * self.directions.sample(n, rng)
        return points

    def logpdf(self, points: Points) -> Values:
        squares, radii = _polar(points)
        rate = self.shape / self.spread
        constant = math.log(2) + self.shape * math.log(rate) - math.lgamma(self.shape)
        # The Nakagami density, over the r^(d−1) by which the sphere's surface grows.
        radial = constant + (self.shape - points.shape[1] / 2) * np.log(squares) - rate * squares
        logs: Values = radial + self.directions.logpdf(points / radii[:, None])
        return logs


@attrs.frozen(kw_only=True)
class VmfnMixtureFitter:
    """A mixture of von Mises–Fisher directions and Nakagami radii; for many dimensions."""

    components: int | None = options.count(None)
    """A fixed number of components. By default the Bayesian information criterion chooses."""

    def fit(self, sample: WeightedSample, rng: np.random.Generator) -> Distribution:
        sample = weighty(sample)
        dimension = sample.points.shape[1]
        if sample.effective_size > (
            most := max(_MOST_POINTS, 20 * dimension)
        ):  # More would only slow the fit.
            rows, counts = np.unique(sample.resample(most, rng), return_counts=True)
            sample = WeightedSample(sample.points[rows], np.log(counts))
        directions = sample.points / _polar(sample.points)[1][:, None]
        scaled = directions * np.sqrt(sample.weights)[:, None]
        axes = _leading_axes(scaled, max(self.components or 0, _MOST_COMPONENTS), rng)

        def attempt(count: int) -> tuple[Mixture, float]:
            # In many dimensions all directions are about equally far apart, except along the
            # leading axes.
            leading = directions @ axes[:, : max(count - 1, 2)]
            guess = nearest(
                leading, scattered(WeightedSample(leading, sample.log_weights), count, rng)
            )
            return fit_mixture(sample, guess, Vmfn.fit)

        if self.components is not None:
            return attempt(self.components)[0]
        size = sample.effective_size
        penalty = (dimension + 3) * math.log(size + 1) / (2 * size)
        scored: list[tuple[float, Mixture]] = []
        best = 0
        while len(scored) <= min(best + _PATIENCE, _MOST_COMPONENTS - 1):
            mixture, likelihood = attempt(len(scored) + 1)
            scored.append((likelihood - penalty * len(mixture.components), mixture))
            best = max(range(len(scored)), key=lambda i: scored[i][0])
        return scored[best][1]
