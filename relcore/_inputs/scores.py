"""Derivatives of the inputs' log-density, at points of standard space."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np
import scipy

from relcore._base.arrays import Array, Points, Values
from relcore._inputs import joint_laws as laws
from relcore._inputs.dependent import nataf
from relcore._inputs.dependent.copula_maps import Sequential
from relcore._inputs.dependent.dependence import Coupled
from relcore._inputs.dependent.elliptical import Elliptical, StudentRadius
from relcore._inputs.joint import Inputs, Variable
from relcore._inputs.maps import transforms
from relcore._inputs.maps.moments import Change, Changes, changes
from relcore._inputs.maps.transforms import Transform

_STEP = 1e-3
_SINGULAR = "The inputs lie in a subspace, which a change would move."
_GENERAL = "Of the elliptical laws, only Student's with over two degrees of freedom has this."
_CONDITIONAL = "Its law varies with other inputs, or along its length."
_SMOOTH = "The field has fewer dimensions than points, and a change would leave them."
_COPULA_STEP = 0.01
_ROUNDED = "Its values at failure differ too little for floating-point numbers."


@attrs.frozen(eq=False)
class MomentScores:
    """∂ log f by one input's mean and by its deviation, at each point."""

    mean: Values | None = None
    std: Values | None = None
    note: str = ""


class Scores:
    """Every law here is a spherical one, mapped linearly to `scaled`, and then input by input.

    With a `Dependence`, `scaled` are its coordinates, which copulas have made.
    """

    def __init__(self, inputs: Inputs, points: Points) -> None:
        self._inputs, self._law = inputs, inputs.law
        self._marginals: Sequence[Transform] = getattr(self._law, "marginals", ())
        inner: Any = getattr(self._law, "inner", self._law)
        self._sizes = np.ones(inputs.dimension if inputs.dependence else len(inputs.labels))
        self.totals = inputs.totals
        self._flat = np.zeros(len(self._sizes), dtype=bool)
        # The coordinates that have Pearson's coefficients.
        self._pearson = np.arange(len(self._sizes))
        self._unit: Array | None = None
        # The first two derivatives of the spherical log-density by half the squared radius.
        self._decay, self._bend = np.full((len(points), 1), -1.0), np.zeros((len(points), 1))
        if isinstance(self._law, Elliptical):
            points = self._law.to_spherical(points)
            self._decay, self._bend = self._law.log_density_slopes(points)
        self._scaled = self._pulls = points
        self.precisions = self._sizes
        if isinstance(inner, laws.Affine):
            self._sizes = np.linalg.norm(inner.factor, axis=1).clip(min=1e-300)
            self._unit = inner.factor / self._sizes[:, None]
            square = self._unit.shape[0] == self._unit.shape[1]
            self._inverse = (np.linalg.inv if square else np.linalg.pinv)(self._unit)
            self._scaled, self._pulls = points @ self._unit.T, points @ self._inverse
            self.precisions = np.square(self._inverse).sum(axis=0)
            self._flat[:] = not square
        self._curvatures: Array = self.precisions
        if inputs.dependence:
            self._couple(inputs.dependence.coupled, points)

    def _couple(self, coupled: Coupled, points: Points) -> None:
        self._scaled, self._pulls = coupled.to_physical(points), points.copy()
        self._curvatures = np.ones(points.shape)
        for coupling in coupled.couplings:
            law, scaled = coupling.law, coupling.of(self._scaled)
            if isinstance(law, Sequential):
                steps = _COPULA_STEP * np.eye(law.dimension)
                low, high = (
                    np.column_stack([law.log_density(scaled + side * step) for step in steps])
                    for side in (-1, 1)
                )
                pulls = (low - high) / (2 * _COPULA_STEP)
                curvatures = (2 * law.log_density(scaled)[:, None] - low - high) / _COPULA_STEP**2
            else:
                assert isinstance(law, laws.Affine)
                inverse = np.linalg.pinv(law.factor)
                pulls = coupling.of(points) @ inverse
                curvatures = np.square(inverse).sum(axis=0) + 0 * pulls
                self._flat[coupling.coordinates] = not law.factor.any(axis=0).all()
                if coupling.is_pearson:
                    self._unit, self._inverse = law.factor, inverse
                    self._pearson = coupling.coordinates[0]
            coupling.put(self._pulls, pulls)
            coupling.put(self._curvatures, curvatures)
        self.precisions = np.abs(self._curvatures).mean(axis=0)

    def of_shifts(self) -> tuple[Points, Points] | None:
        """The density's first and second derivative by each scaled input, over the density."""
        if isinstance(self._law, Elliptical):
            ends = self._law.radius.to_physical(np.array([-12.0, -8, 8, 12]))
            if (ends[[0, 2]] > 0.999 * ends[[1, 3]]).any():  # A shift would move its bound.
                return None
        second = (self._decay**2 + self._bend) * self._pulls**2 + self._decay * self._curvatures
        return (self._decay * self._pulls, second) if np.isfinite(second).all() else None

    def of_moments(self) -> list[MomentScores]:
        """One for each input. The other inputs' moments and all Pearson coefficients stay."""
        law, count = self._law, len(self._sizes)
        if law.dimension < count:
            return [MomentScores(note=_SINGULAR)] * count
        if self._marginals:
            return self._of_marginals()
        deviations = self._sizes
        if isinstance(law, Elliptical):
            if not (isinstance(law.radius, StudentRadius) and law.radius.freedom > 2):
                return [MomentScores(note=_GENERAL)] * count
            deviations = self._sizes / np.sqrt(1 - 2 / law.radius.freedom)
        pulls = -self._decay * self._pulls
        by_mean, by_std = pulls / self._sizes, (pulls * self._scaled - 1) / deviations
        return [MomentScores(*pair) for pair in zip(by_mean.T, by_std.T, strict=True)]

    def _of_marginals(self) -> list[MomentScores]:
        found, known = [], {}
        for start, variable in zip(self._starts, self._inputs.variables.values(), strict=True):
            if (marginal := variable.transform) and id(marginal) not in known:
                given = variable.layout.law if variable.layout else variable.given
                known[id(marginal)] = changes(marginal, given)
            found.append(self._of_variable(start, variable, known.get(id(marginal))))
        return found

    @property
    def _starts(self) -> Any:
        dependence = self._inputs.dependence
        return dependence.starts if dependence else range(len(self._sizes))

    def _of_variable(self, start: int, variable: Variable, moved: Changes | None) -> MomentScores:
        """A vector's elements all change together."""
        layout = variable.layout
        if moved is None or variable.transform is None:
            return MomentScores(note=_CONDITIONAL)
        if layout and layout.dimension < len(layout.positions):
            return MomentScores(note=_SMOOTH)
        if self._flat[start]:
            return MomentScores(note=_SINGULAR)
        own = slice(start, start + (variable.place.length or 1))
        scaled, pulls = self._scaled[:, own], self._pulls[:, own]
        if layout and layout.factor is not None:
            scaled = scaled @ layout.factor.T
            pulls = scipy.linalg.solve_triangular(layout.factor, pulls.T, trans="T", lower=True).T
        found: list[Values | None] = []
        for change in (moved.mean, moved.std):
            if change is None:
                found.append(None)
                continue
            scores = self._of_change(variable.transform, scaled, pulls, change)
            if moved.reshapes and self._unit is not None and start in self._pearson:
                scores += self._of_coefficients(start, change)
            found.append(scores)
        if all(np.isfinite(scores).all() for scores in found if scores is not None):
            return MomentScores(found[0], found[1], moved.note)
        return MomentScores(note=_ROUNDED)

    @staticmethod
    def _of_change(marginal: Transform, scaled: Points, pulls: Points, change: Change) -> Values:
        """A change carries each normal score along at a speed v, so the score is y v − v′."""
        u = scaled + _STEP * np.array([-1.0, 0.0, 1.0])[:, None, None]
        with np.errstate(all="ignore"):
            lower, slopes = change.lower.to_physical(u), marginal.slope(u)
            speeds = (change.higher.to_physical(u) - lower) / (change.step * slopes)
            speeds[slopes < 1e-7 * np.abs(lower)] = np.nan
        scores: Values = (pulls * speeds[1] - (speeds[2] - speeds[0]) / (2 * _STEP)).sum(axis=1)
        return scores

    def _of_coefficients(self, coordinate: int, change: Change) -> Values:
        """Nataf's coefficients move, for Pearson's to stay."""
        column, pulls = int(np.searchsorted(self._pearson, coordinate)), self._pulls
        pulls = pulls if len(self._pearson) == pulls.shape[1] else pulls[:, self._pearson]
        rates = self._coefficients.rates(column, change.lower, change.higher) / change.step
        precision = self._inverse[:, column] @ self._inverse
        scores: Values = pulls[:, column] * (pulls @ rates) - precision @ rates
        return scores

    @functools.cached_property
    def _coefficients(self) -> nataf.Coefficients:
        assert self._unit is not None
        columns = dict(zip(self._starts, self._inputs.variables.values(), strict=True))
        marginals = [self._marginals[columns[i].place.start] for i in self._pearson]
        return nataf.Coefficients(self._unit @ self._unit.T, marginals)


def quantiles(inputs: Inputs, column: int, scores: Values) -> Array:
    """One random input's own quantiles at these normal scores; for a vector, a row for each."""
    law = inputs.law
    if variable := inputs.variables.get(inputs.random[column]):
        if variable.transform:
            found = np.outer(variable.transform.to_physical(scores), np.ones(len(variable.labels)))
        else:
            from scipy.stats import qmc

            count = 2 ** min(13, 23 - math.ceil(math.log2(len(inputs.labels))))
            cells = qmc.Sobol(inputs.dimension, scramble=False).random(count) + 0.5 / count
            values = inputs.to_physical(scipy.special.ndtri(cells))[:, variable.place.columns]
            found = np.nanquantile(values, scipy.special.ndtr(scores), axis=0)
        return found if variable.layout else found[:, 0]
    inner = getattr(law, "inner", law)
    if isinstance(law, Elliptical):
        scores = law.marginal_quantiles(scores)
    if not isinstance(inner, laws.Affine):
        return scores
    normal = transforms.Normal(inner.location[column], float(np.linalg.norm(inner.factor[column])))
    return normal.to_physical(scores)
