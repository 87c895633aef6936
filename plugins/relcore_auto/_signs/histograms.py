"""A product of histograms, in which inputs that behave alike share one."""

from __future__ import annotations

import math

import attrs
import numpy as np
import scipy
from numpy.typing import NDArray

from relcore import Distribution, WeightedSample
from relcore.protocols import Points, Values
from relcore.sampling import StandardNormal

# Within a bin the density has the inputs' own shape, so a narrow one wastes little at a threshold.
_EDGES = np.concatenate([[-np.inf], np.linspace(-8, 8, 65), [np.inf]])
_SIDES = np.where(_EDGES[1:] > 0, 1.0, -1.0)
_INNER, _OUTER = np.sort(np.abs([_EDGES[:-1], _EDGES[1:]]), axis=0)
# Each bin's probability under the standard normal law.
_OWN = scipy.special.ndtr(-_INNER) - scipy.special.ndtr(-_OUTER)
# Each bin's probability under a far wider law.
_WIDE = np.exp(-0.5 * (_INNER / 4.5) ** 2) / np.exp(-0.5 * (_INNER / 4.5) ** 2).sum()

# The mean number of a point's inputs that are drawn wide whatever the fit, for modes it has lost.
_WIDENED = 0.15
_SPREAD = 0.1  # In the tails, this share of a bin's count moves to its outer neighbour.
_IMAGINED = 2.0  # Draws of the inputs' own law that each group is taken to have seen.
_MOST_GROUPS = 12  # The most groups of inputs, each with one histogram.
_ITERATIONS = 8  # EM iterations for each number of groups.
# The log-likelihood that a new group must gain. Chance gives about half its number of bins.
_LEAST_GAIN = 14.0


class Histograms:
    """Independent inputs, each with a row of probabilities for the bins."""

    def __init__(self, table: Points) -> None:
        self._table = table / table.sum(axis=1, keepdims=True)

    @classmethod
    def widening(cls, share: float, dimension: int) -> Histograms:
        """Return a density that draws each input from the wide law with the chance `share`."""
        return cls(np.tile((1 - share) * _OWN + share * _WIDE, (dimension, 1)))

    def sample(self, n: int, rng: np.random.Generator) -> Points:
        sums, chances = np.cumsum(self._table, axis=1)[:, :-1], rng.random((len(self._table), n))
        bins = np.array(list(map(np.searchsorted, sums, chances))).T
        tails = scipy.special.ndtr(-_OUTER)[bins] + _OWN[bins] * (1 - rng.random(bins.shape))
        points: Points = -_SIDES[bins] * scipy.special.ndtri(tails)
        return points

    def logpdf(self, points: Points) -> Values:
        ratios = np.log(self._table / _OWN)[np.arange(len(self._table)), _bins(points)]
        logs: Values = StandardNormal(len(self._table)).logpdf(points) + ratios.sum(axis=1)
        return logs


@attrs.frozen
class HistogramFitter:
    """A histogram for each input, shared among those that behave alike; for many like members."""

    def fit(self, sample: WeightedSample, rng: np.random.Generator) -> Distribution:
        dimension = sample.points.shape[1]
        cells = (_bins(sample.points) + len(_OWN) * np.arange(dimension)).ravel()
        weights = (sample.weights * sample.effective_size).repeat(dimension)
        counts = np.bincount(cells, weights, dimension * len(_OWN)).reshape(dimension, -1)
        share = min(_WIDENED / dimension, 0.02)
        return Histograms((1 - share) * _grouped(counts.astype(float)) + share * _WIDE)


def _bins(points: Points) -> NDArray[np.intp]:
    return np.searchsorted(_EDGES[1:-1], points)


def _histograms(counts: Points) -> Points:
    """Return smoothed probabilities of the bins, for each row of counts."""
    padded = np.pad(counts, ((0, 0), (1, 1)), "edge")
    # Outwards only: beyond a failure the inputs fail too as a rule, and before it they need not.
    inward = np.where(_SIDES > 0, padded[:, :-2], padded[:, 2:])
    smooth: Points = counts + _SPREAD * (inward - counts) * (_INNER > 2) + _IMAGINED * _OWN
    smooth += _SPREAD * _WIDE
    smooth /= smooth.sum(axis=1, keepdims=True)
    return smooth


def _grouped(counts: Points) -> Points:
    """Return each input's histogram, from a mixture of multinomials that is fitted by EM.

    The input that is fitted worst starts each new group.
    """
    members = np.ones((len(counts), 1))
    best, alone = -math.inf, (counts * np.log(_histograms(counts))).sum(axis=1)
    for groups in range(1, _MOST_GROUPS + 1):
        for _ in range(_ITERATIONS):
            shapes = _histograms(members.T @ counts)
            logs = counts @ np.log(shapes).T + np.log(members.mean(axis=0) + 1e-12)
            each = scipy.special.logsumexp(logs, axis=1)
            members = np.exp(logs - each[:, None])
        if (score := each.sum() - groups * _LEAST_GAIN) <= best:
            break
        best, table = score, members @ shapes
        members = np.column_stack([members, np.zeros(len(counts))])
        members[(alone - each).argmax()] = np.eye(groups + 1)[-1]
    found: Points = table
    return found
