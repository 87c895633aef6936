"""Pearson correlations between inputs, and the normal-space ones that give them (Nataf)."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from relcore._base.arrays import Array, Indices
from relcore._base.errors import InputError, listing, unknown
from relcore._base.labels import matrix_in_order
from relcore._base.numbers import finite
from relcore._inputs.maps import transforms
from relcore._inputs.maps.moments import moments, nodes
from relcore._inputs.maps.transforms import Transform

MAX_DIMENSION = 5_000

_TERMS = 400
# What rounding a table to three decimals does to a coefficient.
_ROUNDING = 5e-4


def pearson_matrix(given: Any, labels: Sequence[str], names: Sequence[str] | None) -> Array:
    """The checked matrix over the random inputs, from pairs or from a matrix.

    `labels` are the random inputs; `names` are all inputs, or None if they go by position.
    """
    if isinstance(given, Mapping):
        return _from_pairs(given, labels, names)
    if (
        names is not None
        and hasattr(given, "columns")
        and all(isinstance(c, str) for c in given.columns)
    ):
        given = _by_label(given, labels, names)
    given = matrix_in_order(given, range(len(labels)), "The correlation matrix")
    try:
        matrix = np.array(given, dtype=float)
    except (TypeError, ValueError):
        raise InputError(
            "correlation must be a matrix, or a mapping such as {('R', 'S'): 0.3}."
        ) from None
    everyone = names if names is not None and matrix.shape == (len(names),) * 2 else labels
    if matrix.shape != (len(everyone),) * 2:
        raise InputError(
            f"The correlation matrix must have shape {(len(labels),) * 2}, one row per random "
            f"input, not {matrix.shape}."
        )
    random = np.isin(everyone, labels)
    off_diagonal = ~np.eye(len(everyone), dtype=bool)
    for wrong, why in (
        (~np.isfinite(matrix), "must be a finite number"),
        (~off_diagonal & (np.abs(matrix - 1) > 1e-9), "is on the diagonal, so it must be 1"),
        (np.abs(matrix - matrix.T) > 1e-9, "is given twice, with two values (not symmetric)"),
        (off_diagonal & (np.abs(matrix) >= 1), "must be above -1 and below 1"),
        (off_diagonal & ~np.outer(random, random) & (matrix != 0), "involves a constant"),
    ):
        for row, column in np.argwhere(wrong)[:1]:
            raise InputError(f"The correlation of {_pair(everyone[row], everyone[column])} {why}.")
    return matrix[np.ix_(random, random)]


def _by_label(frame: Any, labels: Sequence[str], names: Sequence[str]) -> Array:
    """A DataFrame's labels name the inputs, in any order. Those it leaves out are uncorrelated."""
    columns, rows = list(frame.columns), list(getattr(frame, "index", ()))
    for name in columns:
        if name not in names:
            raise InputError(f"In the correlation matrix: {unknown('input', name, labels)}")
    rows = rows if any(isinstance(row, str) for row in rows) else columns
    if len(set(columns)) != len(frame) or sorted(map(str, rows)) != sorted(columns):
        raise InputError(
            "The correlation matrix's rows and columns must name the same inputs, once."
        )
    matrix = np.eye(len(names))
    matrix[np.ix_([names.index(r) for r in rows], [names.index(c) for c in columns])] = frame
    return matrix


def _from_pairs(
    pairs: Mapping[Any, Any], labels: Sequence[str], names: Sequence[str] | None
) -> Array:
    index = {key: i for i, key in enumerate(range(len(labels)) if names is None else labels)}
    matrix = np.eye(len(labels))
    seen: dict[frozenset[Any], float] = {}
    for pair, given in pairs.items():
        if not (isinstance(pair, tuple) and len(pair) == 2):
            raise InputError(f"A correlation's key must be a pair of inputs, not {pair!r:.80}.")
        subject = f"The correlation of {_pair(*pair)}"
        for key in pair:
            if names is not None and key in names and key not in index:
                raise InputError(f"{subject} involves {key!r}, which is a constant.")
            if key not in index:
                raise InputError(f"{subject}: {unknown('input', key, map(str, index))}")
        if pair[0] == pair[1]:
            raise InputError(f"{subject} names one input twice.")
        value = finite(subject, given)
        if abs(value) >= 1:
            raise InputError(f"{subject} must be above -1 and below 1, not {value:g}.")
        if (earlier := seen.setdefault(frozenset(pair), value)) != value:
            raise InputError(f"{subject} is given twice, as {earlier:g} and {value:g}. Keep one.")
        matrix[index[pair[0]], index[pair[1]]] = matrix[index[pair[1]], index[pair[0]]] = value
    return matrix


def _pair(first: object, second: object) -> str:
    return f"{first!r} and {second!r}"


def normal_factor(pearson: Array, marginals: Sequence[Transform], labels: Sequence[str]) -> Array:
    """A factor of the normal-space correlation that gives these Pearson ones.

    It is Cholesky's, or one with fewer columns if the matrix is singular up to rounding.

    By Mehler's formula, a normal-space coefficient r gives Σ aₖ bₖ rᵏ, where a and b are the two
    standardised marginals' Hermite coefficients. That increases with r, so bisection solves it.
    """
    rows, columns = np.nonzero(np.triu(pearson, 1))
    series = _series(marginals, np.union1d(rows, columns), labels)

    def implied(r: Array) -> Array:
        total = np.zeros_like(r)
        for term in series[::-1]:
            total = (total + term[rows] * term[columns]) * r
        return total

    wanted = pearson[rows, columns]
    side = np.sign(wanted)
    bounds = implied(side)
    for i in np.flatnonzero(side * wanted >= side * bounds)[:1]:
        raise InputError(
            f"The correlation of {_pair(labels[rows[i]], labels[columns[i]])} cannot be "
            f"{wanted[i]:g}: with these two distributions the attainable bound is {bounds[i]:.3f}."
        )
    solved = np.zeros_like(wanted)
    for halving in range(1, 46):
        solved += np.sign(wanted - implied(solved)) * 0.5**halving
    normal = np.eye(len(marginals))
    normal[rows, columns] = normal[columns, rows] = solved
    if (factor := correlation_factor(normal)) is not None:
        return factor
    weakest = np.abs(np.linalg.eigh(normal)[1][:, 0])
    involved = listing(
        repr(labels[i]) for i in np.flatnonzero(weakest > 0.1 * weakest.max()).tolist()
    )
    raise InputError(
        f"The correlations among {involved} are jointly impossible: each pair is attainable, "
        "but after the Nataf map the matrix is not positive definite. Weaken some of them."
    )


def correlation_factor(matrix: Array) -> Array | None:
    """None if the matrix is further from a possible one than rounding explains."""
    try:
        return np.asarray(np.linalg.cholesky(matrix), dtype=float)
    except np.linalg.LinAlgError:
        eigenvalues, vectors = np.linalg.eigh(matrix)
    kept = eigenvalues > 1e-13 * eigenvalues[-1]
    factor = leading_factor(eigenvalues[kept], vectors[:, kept])
    return factor if np.abs(factor @ factor.T - matrix).max() <= _ROUNDING else None


def leading_factor(eigenvalues: Array, vectors: Array) -> Array:
    """From some rising eigenvalues, the largest first, with rows of length one."""
    factor = (vectors * eigenvalues**0.5)[:, ::-1]
    # The signs of eigenvectors differ between machines, and a journal's points must not.
    factor = factor * np.sign(np.sin(np.arange(len(factor)) + 1.0) @ factor + 1e-300)
    return np.asarray(factor / np.linalg.norm(factor, axis=1, keepdims=True), dtype=float)


class Coefficients:
    """How the normal-space coefficients follow a marginal, for the Pearson ones to stay."""

    def __init__(self, normal: Array, marginals: Sequence[Transform]) -> None:
        self._normal = np.where(np.abs(normal) > 1e-9, normal, 0) * (1 - np.eye(len(normal)))
        correlated = np.flatnonzero(self._normal.any(axis=0))
        self._series = _series(marginals, correlated, [""] * len(marginals))

    def rates(self, column: int, lower: Transform, higher: Transform) -> Array:
        """The change in that input's coefficients, from one of its marginals to a close one."""
        rates, others = np.zeros(len(self._normal)), np.flatnonzero(self._normal[column])
        if len(others):
            r, orders = self._normal[column, others], np.arange(1, len(self._series) + 1)
            change = _hermite_coefficients(higher, "") - _hermite_coefficients(lower, "")
            terms = self._series[:, others] * r ** (orders[:, None] - 1)
            rates[others] = -r * (change[: len(terms)] @ terms)
            rates[others] /= orders * self._series[:, column] @ terms
        return rates


def _series(marginals: Sequence[Transform], wanted: Indices, labels: Sequence[str]) -> Array:
    """The wanted marginals' Hermite coefficients in columns, as far as any of them matters."""
    series = np.zeros((_TERMS, len(marginals)))
    known: dict[int, Array] = {}
    for i in wanted:
        if id(marginals[i]) not in known:
            known[id(marginals[i])] = _hermite_coefficients(marginals[i], labels[i])
        series[:, i] = known[id(marginals[i])]
    return series[: 1 + np.flatnonzero((np.abs(series) > 1e-7).any(axis=1)).max(initial=0)]


def _hermite_coefficients(marginal: Transform, label: str) -> Array:
    """E[x hₖ(u)] / std(x) for k = 1, 2, …, with orthonormal Hermite polynomials hₖ."""
    if isinstance(marginal, transforms.Discrete):
        # Integrating by parts turns the expectation into a sum over the jumps.
        u, shift, scales = marginal.edges, 0, np.arange(1, _TERMS + 1) ** -0.5
        weights = np.diff(marginal.values) * np.exp(transforms.log_phi(u))
        centred = marginal.values - marginal.probabilities @ marginal.values
        variance = marginal.probabilities @ centred**2
    else:
        if (
            not isinstance(marginal, transforms.CLOSED_FORMS)
            and not moments(marginal)[1] < math.inf
        ):
            raise InputError(
                f"Input {label!r} has no finite deviation, so no Pearson correlation. Use a copula."
            )
        u, shift, scales = nodes(marginal), 1, np.ones(_TERMS)
        mass = np.exp(transforms.log_phi(u)) * (u[1] - u[0])
        x = np.nan_to_num(marginal.to_physical(u), posinf=0, neginf=0)
        weights = (x - mass @ x) * mass
        variance = weights @ (x - mass @ x)
    if not variance > 0:
        raise InputError(f"Input {label!r} takes one value only, so it has no correlation.")
    sums = np.empty(_TERMS + 1)
    previous, current = np.zeros_like(u), weights
    for k in range(_TERMS + 1):
        sums[k] = current.sum()
        previous, current = current, (u * current - math.sqrt(k) * previous) / math.sqrt(k + 1)
    coefficients: Array = sums[shift : shift + _TERMS] * scales / math.sqrt(variance)
    return coefficients
