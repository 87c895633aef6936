"""A problem's inputs: one joint law, with names."""

from __future__ import annotations

import functools
from collections.abc import Iterator, Mapping
from typing import Any

import attrs
import numpy as np

from relcore._base.arrays import Array, Points, Values
from relcore._base.errors import ModelError, listing
from relcore._inputs import joint_laws as laws
from relcore._inputs.built.varying import Place
from relcore._inputs.built.vectors import Layout
from relcore._inputs.dependent import elliptical
from relcore._inputs.dependent.dependence import Dependence
from relcore._inputs.maps import cumulative, transforms
from relcore._inputs.maps.described import conditions, data_of
from relcore._inputs.maps.transforms import Transform


@attrs.frozen(eq=False)
class Variable:
    """One random input as the user gave it: a single value, or with a `layout`, a vector."""

    name: str
    given: Any
    place: Place
    transform: Transform | None
    """None if it varies with its `parents`, or along its length."""

    layout: Layout | None
    parents: tuple[str, ...]

    @property
    def labels(self) -> list[str]:
        length = self.place.length
        return [f"{self.name}[{i}]" for i in range(length)] if length else [self.name]


@attrs.frozen(eq=False)
class Inputs:
    """A problem's inputs. Physical points have one column per random input."""

    law: laws.Law
    labels: tuple[str, ...]
    """The columns' names: S[0], S[1], … for a vector, and x[0], … for inputs by position."""

    names: tuple[str, ...] | None = None
    """All names in the user's order, constants too; None if the inputs go by position."""

    constants: Mapping[str, float] = attrs.field(factory=dict)

    variables: Mapping[str, Variable] = attrs.field(factory=dict)
    """The random inputs, if the law is made of marginals."""

    pearson: Array | None = None
    copulas: tuple[Any, ...] = ()

    @property
    def random(self) -> list[str]:
        """The random inputs' names, in which a vector counts once."""
        return list(self.variables or self.labels)

    @property
    def vectors(self) -> dict[str, Array]:
        """Each one's positions."""
        return {name: x.layout.positions for name, x in self.variables.items() if x.layout}

    @functools.cached_property
    def conditions(self) -> set[str]:
        """The inputs and constants that some law depends on."""
        names, given = (
            dict.fromkeys(self.names or ()),
            {id(x.given): x.given for x in self.variables.values()},
        )
        return {name for law in given.values() for name in conditions(law, names)}

    @functools.cached_property
    def data(self) -> list[tuple[str, str, list[str]]]:
        """For each set of test results: its input, what was read, and the reasons to doubt it."""
        first = {id(x.given): x for x in reversed([*self.variables.values()])}
        return [(x.name, *found) for x in reversed(first.values()) for found in data_of(x.given)]

    @property
    def is_conditional(self) -> bool:
        return bool(getattr(self.law, "varying", ()))

    @property
    def dependence(self) -> Dependence | None:
        inner = getattr(self.law, "inner", None)
        return inner if isinstance(inner, Dependence) else None

    @property
    def dimension(self) -> int:
        return self.law.dimension

    def to_physical(self, points: Points) -> Points:
        """NaN where a conditional input has no law."""
        physical = self.law.to_physical(points)
        if physical is not points and not self.is_conditional and np.isnan(physical).any():
            label = self.labels[np.isnan(physical).any(axis=0).argmax()]
            raise ModelError(f"The distribution of input {label!r} gave NaN for a quantile.")
        return physical

    def fault(self, point: Values) -> str | None:
        """Why this physical point has a NaN, if it has one."""
        for each in getattr(self.law, "varying", ()):
            if np.isnan(point[each.place.columns]).any():
                return f"input {each.name!r} has no law there ({each.fault(point)})"
        return None

    def to_standard(self, physical: Points) -> Points:
        return self.law.to_standard(physical)

    def pull_back(self, points: Points, gradient: Points) -> Points:
        with np.errstate(invalid="ignore"):
            return self.law.pull_back(points, gradient)

    def directions(self, point: Values, normal: Values) -> Values:
        """A plane's unit normal by each coordinate: −∂g/∂x times its local deviation.

        For independent inputs that is the normal itself. For dependent ones, unlike the normal, it
        does not depend on the order of the inputs.
        """
        law: laws.Law | None = self.law
        if self.dependence:
            law = self.dependence.coupled if self.dependence.coupled.couplings else None
        if law and not isinstance(getattr(law, "inner", law), laws.Identity):
            unit = np.eye(self.dimension if self.dependence else len(self.labels))
            with np.errstate(invalid="ignore"):
                rows = law.pull_back(np.tile(point, (len(unit), 1)), unit)
            rows = rows / np.linalg.norm(rows, axis=1, keepdims=True).clip(min=1e-300)
            normal = np.linalg.lstsq(rows.T, normal)[0]
        normal = normal / np.abs(normal).max()
        return np.asarray(normal / np.linalg.norm(normal))

    def totals(self, by_coordinate: Values) -> Values:
        """One sum for each random input."""
        if self.dependence is None:
            return by_coordinate
        return np.add.reduceat(by_coordinate, self.dependence.starts)

    @property
    def _transforms(self) -> Iterator[tuple[str, Transform]]:
        if isinstance(self.law, elliptical.Elliptical):
            yield "the elliptical law's radius", self.law.radius
        yield from ((repr(k), x.transform) for k, x in self.variables.items() if x.transform)
        for each in getattr(self.law, "varying", ()):
            with np.errstate(all="ignore"):
                transform = each.transform(np.tile(each.usual, (2, 1)))
            yield repr(each.name), transform

    @property
    def discrete(self) -> list[str]:
        """The inputs that take separate values, or have a rare part, by their quoted names."""
        return [
            name
            for name, marginal in self._transforms
            if len(cumulative.rare_parts(marginal))
            or (cumulative.has_atoms(marginal) and not isinstance(marginal, transforms.Discrete))
        ]

    def steps(self) -> list[tuple[Values, Values]]:
        """Each such input's axis in standard space, and the edges between its values or parts."""
        found, origin = [], np.zeros((1, self.dimension))
        bent = np.zeros(self.dimension, dtype=bool)
        for coupling in self.dependence.coupled.couplings if self.dependence else ():
            bent[coupling.coordinates[:, 1:]] = not isinstance(coupling.law, laws.Affine)
        for variable in self.variables.values():
            if variable.transform and len(edges := cumulative.rare_parts(variable.transform)):
                for column in range(variable.place.start, variable.place.columns.stop):
                    unit = np.eye(1, len(self.labels), column)
                    normal = getattr(self.law, "inner", self.law).pull_back(origin, unit)[0]
                    if not normal[bent].any():
                        found.append((normal, edges.copy()))
        return found

    @property
    def doubtful_tails(self) -> dict[str, float]:
        """By quoted name, the probability in tails that an input's own functions do not reach."""
        return {
            name: mass
            for name, marginal in self._transforms
            if (mass := getattr(marginal, "doubtful", 0.0))
        }

    @functools.cached_property
    def scales(self) -> tuple[Values, Values]:
        """Each input's median, and half the range of its middle 68%; zero if it is discrete."""
        scores = np.outer([-1.0, 0.0, 1.0], np.ones(len(self.labels)))
        inner = getattr(self.law, "inner", self.law)
        if isinstance(self.law, laws.Marginals):
            low, median, high = self.law.quantiles(scores)
            spreads, discrete = np.nan_to_num(np.abs(high - low)) / 2, set(self.discrete)
            for name, variable in self.variables.items() if discrete else ():
                spreads[variable.place.columns] *= repr(name) not in discrete
            return median, spreads
        if isinstance(inner, laws.Affine):
            return inner.location, np.linalg.norm(inner.factor, axis=1)
        return scores[1], scores[2]

    def by_name(self, row: Values) -> dict[str, float]:
        return dict(zip(self.labels, row.tolist(), strict=True))

    def by_input(self, row: Values) -> dict[str, float]:
        return dict(zip(self.random, row.tolist(), strict=True))

    def describe(self, point: Values) -> str:
        """One physical point, in full precision so that the user can try it again."""
        pairs = [*zip(self.labels, point.tolist(), strict=True), *self.constants.items()]
        return listing((f"{label} = {value!r}" for label, value in pairs), most=50)
