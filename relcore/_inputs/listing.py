"""The inputs as a reader would want them listed."""

from __future__ import annotations

import math
from numbers import Real
from typing import Any

import numpy as np

from relcore._inputs import joint_laws as laws
from relcore._inputs.dependent.elliptical import Elliptical, StudentRadius
from relcore._inputs.joint import Inputs
from relcore._inputs.maps.described import Described, label
from relcore._inputs.maps.moments import moments
from relcore._inputs.named.marginals import Marginal

_MOST_PAIRS = 200


def listed(inputs: Inputs) -> list[dict[str, Any]]:
    """Each input's name, distribution, mean and deviation; constants come last."""
    law = inputs.law
    if isinstance(law, laws.Marginals):
        distinct = {id(x.transform): x.transform for x in inputs.variables.values() if x.transform}
        known = {key: moments(marginal) for key, marginal in distinct.items()}
        rows = [
            (_named(x.given), *known.get(id(x.transform), (math.nan, math.nan)))
            for x in inputs.variables.values()
        ]
    elif isinstance(inner := getattr(law, "inner", law), laws.Affine):
        name, factor = _joint(law)
        deviations = factor * np.linalg.norm(inner.factor, axis=1)
        rows = [(name, *pair) for pair in zip(inner.location, deviations, strict=True)]
    else:
        rows = [("normal", 0.0, 1.0)] * len(inputs.labels)
    rows += [("constant", value, 0.0) for value in inputs.constants.values()]
    extra = {name: {"positions": x.tolist()} for name, x in inputs.vectors.items()}
    for name, text, _ in inputs.data:
        extra.setdefault(name, {}).setdefault("data", []).append(text)
    return [
        {"name": name, "distribution": text, "mean": _finite(mean), "std": _finite(std)}
        | extra.get(name, {})
        for name, (text, mean, std) in zip([*inputs.random, *inputs.constants], rows, strict=True)
    ]


def correlated(inputs: Inputs) -> dict[str, Any]:
    """The number of correlated pairs, and the strongest with their coefficients."""
    matrix, inner = inputs.pearson, getattr(inputs.law, "inner", inputs.law)
    if matrix is None and isinstance(inner, laws.Affine):
        unit = inner.factor / np.linalg.norm(inner.factor, axis=1, keepdims=True).clip(min=1e-300)
        matrix = (unit @ unit.T).round(12)
    if matrix is None:
        return {"count": 0, "strongest": []}
    rows, columns = np.nonzero(np.triu(matrix, 1))
    order = np.argsort(-np.abs(matrix[rows, columns]), kind="stable")[:_MOST_PAIRS]
    names = inputs.random
    pairs = [
        [names[row], names[column], float(matrix[row, column])]
        for row, column in zip(rows[order], columns[order], strict=True)
    ]
    return {"count": len(rows), "strongest": pairs}


def _joint(law: laws.Law) -> tuple[str, float]:
    """Its name, and each deviation over the root of the dispersion."""
    if not isinstance(law, Elliptical):
        return "multivariate normal", 1.0
    if isinstance(law.radius, StudentRadius):
        freedom = law.radius.freedom
        factor = 1 / math.sqrt(1 - 2 / freedom) if freedom > 2 else math.inf
        return f"multivariate t, {freedom:g} degrees of freedom", factor
    return "elliptical", math.hypot(*moments(law.radius)) / math.sqrt(law.dimension)


def _named(given: Any) -> str:
    if isinstance(given, Marginal):
        shown = {k: v for k, v in given.parameters.items() if k not in ("mean", "std", "cov")}
        words = [f"{k}={v:g}" if isinstance(v, Real) else f"{k}={v}" for k, v in shown.items()]
        return ", ".join([given.family, *words])
    if isinstance(given, Described):
        return f"{given!s:.400}"
    return "constant" if isinstance(given, int | float) else label(given)


def _finite(number: float) -> float | None:
    """To twelve digits, which hides the rounding of a quadrature."""
    return float(f"{number:.12g}") if math.isfinite(number) else None
