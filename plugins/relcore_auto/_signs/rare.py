"""The rare values of discrete inputs. Each is a slab of standard space, and a region of its own."""

from __future__ import annotations

import attrs
import numpy as np
import scipy
from numpy.typing import NDArray

from relcore import Run, WeightedSample
from relcore.protocols import Points, Values
from relcore.sampling import StandardNormal

_RARE = 0.35  # A value with a probability below this is rare.
_NEGLIGIBLE = 1e-30  # A value with a probability below this is ignored.
_MOST_VALUES = 12  # An input with more moves in small steps, as a continuous one does.
_VISITS = 90  # The fewest runs that are placed at rare values, in all.
_EACH = 6  # The runs for each rare value, if that makes more.
_MOST_VISITS = 3000  # The most such runs.
_SCALES = (1.0, 2.0, 3.0)  # The standard deviations of the other inputs in those runs, in turn.
_TESTED = 20  # Failures that are run again without their rare value.
_MOST_REDRAWS = 10  # Attempts at drawing a point that has no rare value.
# The weight that a fit spreads evenly over the slabs, beside one for the fitted shares.
_EVEN_SHARE = 0.15


@attrs.frozen(eq=False)
class RareValues:
    """A mixture of slabs, within each of which the other inputs are moved by one of `means`."""

    normals: Points
    lower: Values
    upper: Values
    """A slab is `lower <= normal @ u <= upper`, mirrored to lie mostly on the positive side."""

    shares: Values
    means: Points
    witnesses: Points
    """Failures that `visited` has found to be caused by a rare value."""

    @classmethod
    def of(cls, run: Run) -> RareValues:
        normals, ends = [np.empty((0, run.dimension))], [np.empty((0, 2))]
        for normal, edges in run.discrete_inputs():
            pairs = np.column_stack([np.append(-np.inf, edges), np.append(edges, np.inf)])
            signs = np.where(-pairs[:, 0] > pairs[:, 1], -1, 1)[:, None]
            pairs = np.sort(signs * pairs, axis=1)
            chances = _chances(*pairs.T)
            rare = (chances < _RARE) & (chances > _NEGLIGIBLE) & (len(pairs) <= _MOST_VALUES)
            normals.append(signs[rare] * normal)
            ends.append(pairs[rare])
        (lower, upper), joined = np.vstack(ends).T, np.vstack(normals)
        shares = np.ones(len(lower)) / max(len(lower), 1)
        return cls(joined, lower, upper, shares, 0 * joined, joined[:0])

    def __bool__(self) -> bool:
        return len(self.lower) > 0

    def visited(self, run: Run) -> RareValues | None:
        """Run g at each rare value, and keep the failures that are safe without it.

        Returns None if there are no such failures.
        """
        count = min(max(_VISITS, _EACH * len(self.lower)), _MOST_VISITS)
        slabs = np.arange(count) // len(_SCALES) % len(self.lower)
        scales = np.resize(_SCALES, count)[:, None]
        others = scales * run.rng.standard_normal((count, run.dimension))
        points = self._placed(others, slabs, run.rng)
        failed = np.flatnonzero(run.limit_state.probe(points) <= 0)
        failed = failed[np.argsort(failed % len(_SCALES), kind="stable")[:_TESTED]]
        caused = failed[run.limit_state.probe(self.avoided(points[failed], run.rng)) > 0]
        return attrs.evolve(self, witnesses=points[caused]) if len(caused) else None

    def avoided(self, points: Points, rng: np.random.Generator) -> Points:
        """Return the points with their rare values drawn again from the inputs' own law."""
        for _ in range(_MOST_REDRAWS):
            for normal, lower, upper in zip(self.normals, self.lower, self.upper, strict=True):
                along = points @ normal
                inside = (lower <= along) & (along <= upper)
                moves = (rng.standard_normal(len(points)) - along) * inside
                points = points + moves[:, None] * normal
            if not self._inside(points).any():
                break
        return points

    def fitted(self, sample: WeightedSample) -> RareValues:
        """Return the mixture with its shares and shrunken means fitted to the failures."""
        weights = self._inside(sample.points) * sample.weights[:, None]
        totals = weights.sum(axis=0)
        weights /= totals.clip(min=1e-300)
        means = weights.T @ sample.points
        means -= (means * self.normals).sum(axis=1, keepdims=True) * self.normals
        noise = (sample.points.shape[1] - 1) * np.square(weights).sum(axis=0)
        means *= (1 - noise / np.square(means).sum(axis=1).clip(min=1e-9)).clip(min=0)[:, None]
        shares = totals / max(totals.sum(), 1e-300) + _EVEN_SHARE / len(totals)
        return attrs.evolve(self, shares=shares / shares.sum(), means=means)

    def sample(self, n: int, rng: np.random.Generator) -> Points:
        slabs = rng.choice(len(self.shares), size=n, p=self.shares)
        others = self.means[slabs] + rng.standard_normal((n, self.normals.shape[1]))
        return self._placed(others, slabs, rng)

    def logpdf(self, points: Points) -> Values:
        logs = points @ self.means.T - np.square(self.means).sum(axis=1) / 2
        logs += np.log(self.shares / _chances(self.lower, self.upper))
        ratios: Values = np.logaddexp.reduce(np.where(self._inside(points), logs, -np.inf), 1)
        return StandardNormal(points.shape[1]).logpdf(points) + ratios

    def _inside(self, points: Points) -> Points:
        along = points @ self.normals.T
        return np.asarray((along >= self.lower) & (along <= self.upper))

    def _placed(self, points: Points, slabs: NDArray[np.intp], rng: np.random.Generator) -> Points:
        lower, upper, normals = self.lower[slabs], self.upper[slabs], self.normals[slabs]
        tails = scipy.special.ndtr(-lower) - rng.random(len(slabs)) * _chances(lower, upper)
        along = -scipy.special.ndtri(tails) - (points * normals).sum(axis=1)
        placed: Points = points + along[:, None] * normals
        return placed


def _chances(lower: Values, upper: Values) -> Values:
    chances: Values = scipy.special.ndtr(-lower) - scipy.special.ndtr(-upper)
    return chances
