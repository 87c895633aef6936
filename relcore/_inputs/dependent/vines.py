"""A regular vine: pair copulas on a nest of trees, as a map between normal scores."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypeAlias

import attrs

from relcore._base.arrays import Values
from relcore._inputs.dependent.copula_maps import Sequential

_Known: TypeAlias = dict[tuple[int, frozenset[int]], Values]
"""The score of an input, given some others."""


@attrs.frozen(eq=False)
class Edge:
    """Joins an input, as the pair's first, to an earlier `partner`, given those of lower trees."""

    partner: int
    pair: Sequential

    def step(self, direction: str, side: int, value: Values, other: Values) -> Values:
        """Of the pair's input `side`, given the other. Every family here is exchangeable."""
        steps, signs = self.pair.steps, self.pair.signs
        state = steps.after(None, 0, signs[1 - side] * other)
        found: Values = getattr(steps, direction)(state, 1, signs[side] * value).clip(-37, 37)
        return found * float(signs[side])


@attrs.frozen(eq=False)
class Vine:
    """Follows `Steps`. Each input has its edges, from the first tree on."""

    edges: Sequence[Sequence[Edge]]

    def _given(self, k: int, tree: int) -> frozenset[int]:
        return frozenset(edge.partner for edge in self.edges[k][:tree])

    def after(self, state: _Known | None, k: int, y: Values) -> _Known:
        known = {**(state or {}), (k, self._given(k, 0)): y}
        for tree, edge in enumerate(self.edges[k]):
            given = self._given(k, tree)
            own, other = known[k, given], known[edge.partner, given]
            known[k, given | {edge.partner}] = edge.step("forward", 0, own, other)
            known[edge.partner, given | {k}] = edge.step("forward", 1, other, own)
        return known

    def forward(self, state: _Known, k: int, y: Values) -> Values:
        for tree, edge in enumerate(self.edges[k]):
            y = edge.step("forward", 0, y, state[edge.partner, self._given(k, tree)])
        return y

    def inverse(self, state: _Known, k: int, u: Values) -> Values:
        for tree, edge in reversed(list(enumerate(self.edges[k]))):
            u = edge.step("inverse", 0, u, state[edge.partner, self._given(k, tree)])
        return u
