"""Copulas as users give them: a family, some inputs, and a measure of their dependence."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from typing import Any

import attrs
import numpy as np
import scipy

from relcore._base.arrays import Array
from relcore._base.errors import InputError, listing, unknown
from relcore._base.labels import matrix_in_order
from relcore._base.numbers import between, finite
from relcore._inputs import joint_laws as laws
from relcore._inputs.dependent import copula_maps, nataf
from relcore._inputs.dependent.copula_maps import Elliptic, Sequential
from relcore._inputs.dependent.vines import Edge, Vine
from relcore._inputs.maps.parameters import root

MAX_INPUTS = 50
"""In one copula other than the Gaussian."""

FAMILIES = ("gaussian", "student", "clayton", "gumbel", "frank")
MEASURES = ("kendall", "spearman", "parameter")

_SIGNS = {0: (1, 1), 90: (-1, 1), 180: (-1, -1), 270: (1, -1)}
# Each with the θ of independence, and the largest θ that it takes.
_ARCHIMEDEAN: dict[str, tuple[Callable[[float], copula_maps.Steps], float, float]] = {
    "clayton": (copula_maps.Clayton, 0.0, 200.0),
    "gumbel": (copula_maps.Gumbel, 1.0, 100.0),
    "frank": (copula_maps.Frank, 0.0, 400.0),
}


def copula(
    family: Any,
    inputs: Iterable[str | int],
    *,
    kendall: Any = None,
    spearman: Any = None,
    parameter: Any = None,
    df: float | None = None,
    rotation: int = 0,
) -> Copula:
    """Describe the dependence among some inputs by a copula.

    Give exactly one of `kendall`, `spearman` and `parameter`. An input may be in one copula, or in
    the problem's `correlation`.

    Args:
        family: "gaussian", "student", "clayton", "gumbel" or "frank"; or a fitted `Bicop` or
            `Vinecop` of pyvinecopulib, which needs no measure of dependence.
        inputs: The names of the inputs, or their positions if they have no names.
        kendall: Kendall's τ of each pair. The first two families also take a matrix.
        spearman: Spearman's ρ of each pair, or likewise a matrix.
        parameter: The family's own parameter: the correlation for the first two, and else θ.
        df: The degrees of freedom, which Student's copula needs and no other takes.
        rotation: For the last three families, 180 moves the dependence to the other tail, and 90 or
            270 makes that of a pair negative.

    Returns:
        An entry for the list `copulas` of a `Problem`.

    Raises:
        InputError: If `inputs` is no list; and when a `Problem` takes the copula, if the family or
            an input is unknown, or the family cannot reach the dependence.

    Examples:
        >>> import relcore as rc
        >>> inputs = {"S1": rc.gumbel(mean=1, std=0.2), "S2": rc.gumbel(mean=1, std=0.4)}
        >>> storm = rc.copula("gumbel", ["S1", "S2"], kendall=0.5)
        >>> problem = rc.Problem(lambda S1, S2: 5.5 - S1 - S2, inputs, copulas=[storm])
        >>> round(rc.estimate(problem, "form", rng=1).beta, 1)
        3.5
    """
    if isinstance(inputs, str) or not isinstance(inputs, Iterable):
        raise InputError(f'A copula takes a list of inputs, as ["S1", "S2"], not {inputs!r:.80}.')
    measures = dict(zip(MEASURES, (kendall, spearman, parameter), strict=True))
    given = {key: value for key, value in measures.items() if value is not None}
    return Copula(family, tuple(inputs), given, df, rotation)


@attrs.frozen(eq=False, repr=False)
class Copula:
    """It is checked when a `Problem` takes it."""

    _family: Any
    _inputs: tuple[Any, ...]
    _measures: dict[str, Any]
    _df: Any
    _rotation: Any

    def __repr__(self) -> str:
        family = self._family if isinstance(self._family, str) else "fitted"
        options = {**self._measures, "df": self._df, "rotation": self._rotation or None}
        words = [
            f"{k} {str(x) if np.isscalar(x) else 'by a matrix'}"
            for k, x in options.items()
            if x is not None
        ]
        return f"{family} copula of {listing(map(repr, self._inputs), most=6)}" + (
            f" ({', '.join(words)})" if words else ""
        )


def members(given: Copula) -> tuple[Any, ...]:
    return given._inputs  # noqa: SLF001


def to_law(given: Copula) -> tuple[laws.Law, list[int]]:
    """The map to its inputs' normal scores, and the order in which it takes those inputs."""
    family, inputs, measures, df, rotation = attrs.astuple(given, recurse=False)
    count = len(inputs)
    if count < 2:
        raise InputError("it needs at least two inputs.")
    name = family.strip().lower() if isinstance(family, str) else None
    if count > (most := nataf.MAX_DIMENSION if name == "gaussian" else MAX_INPUTS):
        raise InputError(f"it may have at most {most:,} inputs, not {count:,}.")
    if name is None:
        if measures or df is not None or rotation:
            raise InputError("a fitted copula has its own parameters. Give no others.")
        return _fitted(family, count)
    if name not in FAMILIES:
        raise InputError(unknown("copula", family, FAMILIES))
    if len(measures) != 1:
        raise InputError("give exactly one of kendall, spearman and parameter.")
    if (df is None) == (name == "student"):
        raise InputError(
            "Student's copula needs df, its degrees of freedom, and no other takes it."
        )
    if rotation not in list(_SIGNS) or (count > 2 and rotation in (90, 270)):
        raise InputError(
            f"rotation is 0 or 180, or for two inputs 90 or 270; not {rotation!r:.40}."
        )
    ((measure, value),) = measures.items()
    labels = getattr(value, "columns", ())
    if (
        all(isinstance(x, str) for x in (*inputs, *labels))
        and len(labels)
        and not {*labels} & {*inputs}
    ):
        raise InputError(
            f"its matrix is labelled {listing(map(repr, labels), most=6)}, not by its inputs."
        )
    value = matrix_in_order(value, inputs, "its matrix")
    if name in _ARCHIMEDEAN:
        law = _archimedean(name, measure, finite(measure, value), count, rotation)
    elif rotation:
        raise InputError("this family takes no rotation. Its dependence may be negative.")
    else:
        freedom = math.inf if df is None else between("df", df, 0.5, 1e8)
        factor = _triangular(_correlation(measure, value, count, freedom))
        if df is None:
            return laws.Affine(np.zeros(count), factor), list(range(count))
        law = Sequential(Elliptic(factor, freedom), np.ones(count))
    return law, list(range(count))


def _pair(rho: float, freedom: float) -> Sequential:
    return Sequential(
        Elliptic(np.array([[1, 0], [rho, math.sqrt(1 - rho**2)]]), freedom), np.ones(2)
    )


def _spearman(pair: Sequential) -> float:
    """By the trapezoidal rule in standard space, where the integrand is smooth."""
    grid = np.arange(-6, 6.01, 0.125)
    points = np.stack(np.meshgrid(grid, grid), axis=-1).reshape(-1, 2)
    ranks = scipy.special.ndtr(pair.to_physical(points)) - 0.5
    return float(
        12 * scipy.special.softmax(-np.square(points).sum(axis=1) / 2) @ ranks.prod(axis=1)
    )


def _correlation(measure: str, value: Any, count: int, freedom: float) -> Array:
    if np.isscalar(value) or not hasattr(value, "__len__"):
        matrix = np.where(np.eye(count), 1.0, between(measure, value, -1, 1))
    else:
        matrix = nataf.pearson_matrix(np.asarray(value, object), list(map(str, range(count))), None)
    if measure == "kendall":
        return np.sin(np.pi / 2 * matrix)
    if measure == "parameter":
        return matrix
    if math.isinf(freedom):
        return 2 * np.sin(np.pi / 6 * matrix)
    solved = np.eye(count)
    for wanted in np.unique(matrix[np.triu_indices(count, 1)]):
        between("spearman", wanted, -0.9999, 0.9999)
        rho = root(lambda r, w=wanted: _spearman(_pair(r, freedom)) - w, -0.999999, 0.999999)  # type: ignore[misc]
        solved[matrix == wanted] = rho
    return solved


def _triangular(matrix: Array) -> Array:
    """Cholesky's factor, with columns of zeros if the matrix is singular up to rounding."""
    factor = nataf.correlation_factor(matrix)
    if factor is None:
        raise InputError(
            "its coefficients are jointly impossible: their matrix is not positive semi-definite. "
            "Weaken some of them."
        )
    if factor.shape[1] == len(matrix):
        return factor
    rest, lower = factor @ factor.T, np.zeros_like(matrix)
    for k in range(len(matrix)):
        if (column := rest[k:, k] - lower[k:, :k] @ lower[k, :k])[0] > 1e-9:
            lower[k:, k] = column / math.sqrt(column[0])
    return lower


def _kendall(name: str, theta: float) -> float:
    if name != "frank":
        return theta / (theta + 2) if name == "clayton" else 1 - 1 / theta
    if theta < 0.05:
        return theta / 9 - theta**3 / 900
    debye = scipy.integrate.quad(lambda t: t / math.expm1(t), 0, min(theta, 60))[0] / theta
    return float(1 - 4 * (1 - debye) / theta)


def _archimedean(name: str, measure: str, value: float, count: int, rotation: int) -> Sequential:
    """A measure is that of the rotated copula."""
    kind, least, most = _ARCHIMEDEAN[name]
    signs = np.resize(_SIGNS[rotation], count).astype(float)
    mirrored = -1 if rotation in (90, 270) and measure != "parameter" else 1
    strength = mirrored * value
    if name == "frank" and strength < 0 and count == 2:
        signs[0], strength = -signs[0], -strength

    def measured(theta: float) -> float:
        if measure == "spearman":
            return _spearman(Sequential(kind(theta), np.ones(2)))
        return _kendall(name, theta) if measure == "kendall" else theta

    weakest, strongest = least if measure == "parameter" else 0.0, measured(most)
    if not weakest <= strength <= strongest:
        ends = sorted([mirrored * weakest + 0.0, mirrored * strongest])
        ends[0] = -strongest if name == "frank" and count == 2 else ends[0]
        mend = " For negative dependence, use gaussian or frank, or rotation=90." * (value < 0)
        raise InputError(
            f"the family cannot reach {measure}={value:g}; here it goes from {ends[0]:.4g} to "
            f"{ends[1]:.4g}.{mend * (count == 2)}"
        )
    if strength <= measured(least + 1e-9):
        return Sequential(Elliptic(np.eye(count), math.inf), signs)
    theta = root(lambda x: measured(x) - strength, least + 1e-9, most)
    return Sequential(kind(theta), signs)


def _fitted(model: Any, count: int) -> tuple[laws.Law, list[int]]:
    """Only the parameters are taken, since pyvinecopulib's own functions stop near 1e-10."""
    if not (hasattr(model, "hinv1") or hasattr(model, "get_pair_copula")):
        raise InputError(
            f"its family must be one of {listing(FAMILIES)}, or a Bicop or Vinecop of "
            f"pyvinecopulib; not {model!r:.60}."
        )
    if (size := getattr(model, "dim", 2)) != count:
        raise InputError(f"it was fitted to {size} variables, and names {count} inputs.")
    if hasattr(model, "hinv1"):
        return _fitted_pair(model), [0, 1]
    order, trees = [int(x) - 1 for x in reversed(model.order)], model.trunc_lvl
    edges = [
        [
            Edge(
                order.index(model.structure.struct_array(tree, count - 1 - k) - 1),
                _fitted_pair(model.get_pair_copula(tree, count - 1 - k)),
            )
            for tree in range(min(k, trees))
        ]
        for k in range(count)
    ]
    return Sequential(Vine(edges), np.ones(count)), order


def _fitted_pair(model: Any) -> Sequential:
    name, own = model.family.name, np.ravel(model.parameters).tolist()
    if name in _ARCHIMEDEAN:
        return _archimedean(name, "parameter", own[0], 2, model.rotation)
    if name not in ("indep", "gaussian", "student"):
        raise InputError(
            f"it has a pair of the family {name}, whose tails relcore cannot follow. Fit it with a "
            f"family_set of indep, {listing(FAMILIES)}."
        )
    rho = between("its correlation", own[0], -1, 1) if own else 0.0
    return _pair(rho, own[1] if name == "student" else math.inf)
