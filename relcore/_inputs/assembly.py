"""From the forms in which users give inputs, to one joint law with names."""

from __future__ import annotations

import contextlib
import graphlib
from collections.abc import Iterator, Mapping, Sequence
from numbers import Real
from typing import Any

import attrs
import numpy as np

from relcore._base.arrays import Array
from relcore._base.errors import InputError, unknown
from relcore._base.numbers import constant, whole
from relcore._inputs import joint_laws as laws
from relcore._inputs.built.varying import Place, Varying
from relcore._inputs.built.vectors import layout_of
from relcore._inputs.dependent import copulas, elliptical, nataf
from relcore._inputs.dependent.dependence import Coupled, Coupling, Dependence, Expansion
from relcore._inputs.joint import Inputs, Variable
from relcore._inputs.maps import transforms
from relcore._inputs.maps.described import conditions, to_transform
from relcore._inputs.maps.parameters import Setting
from relcore._inputs.maps.transforms import Transform
from relcore._inputs.named import marginals

MAX_DIMENSION = 20_000

_STAND_IN = transforms.Normal(0.0, 1.0)


def build_inputs(given: Any, correlation: Any, joined: Any = ()) -> Inputs:
    """Check what the user gave as `inputs`, `correlation` and `copulas`."""
    joined = [joined] if isinstance(joined, copulas.Copula) else joined or ()
    if not isinstance(joined, list | tuple) or not all(
        isinstance(x, copulas.Copula) for x in joined
    ):
        raise InputError(f"copulas must be a list of relcore.copula(...), not {joined!r:.80}.")
    if isinstance(given, Mapping):
        return _named(given, correlation, joined)
    if isinstance(given, Real):
        labels = _positions(whole("The number of inputs", given, 1))
        if correlation is None and not joined:
            return Inputs(laws.Identity(len(labels)), labels)
        given = [marginals.normal(mean=0, std=1)] * len(labels)
    if isinstance(given, list | tuple):
        random = dict(zip(_positions(len(given)), given, strict=True))
        return _of_marginals(random, {}, None, correlation, joined)
    law, width = _multivariate_law(given)
    if correlation is not None or joined:
        raise InputError("A multivariate distribution has its own correlation; give no other.")
    return Inputs(law, _positions(width))


def check_dimension(count: int, limit: int = MAX_DIMENSION, kind: str = "A problem") -> None:
    """Refuse a number of inputs whose samples would not fit in memory."""
    if count > limit:
        raise InputError(f"{kind} may have at most {limit:,} inputs, not {count:,}.")


def _positions(count: int) -> tuple[str, ...]:
    check_dimension(count)
    return tuple(f"x[{i}]" for i in range(count))


@contextlib.contextmanager
def _about(subject: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{subject}: {error}") from error.__cause__


def _named(given: Mapping[Any, Any], correlation: Any, joined: Sequence[copulas.Copula]) -> Inputs:
    check_dimension(len(given))
    for name in given:
        if not isinstance(name, str):
            raise InputError(f"An input's name must be text, not {name!r:.80}.")
    constants = {k: constant(f"Input {k!r}", v) for k, v in given.items() if isinstance(v, Real)}
    random = {name: law for name, law in given.items() if name not in constants}
    return _of_marginals(random, constants, tuple(given), correlation, joined)


def _of_marginals(
    given: Mapping[str, Any],
    constants: Mapping[str, float],
    names: tuple[str, ...] | None,
    correlation: Any,
    joined: Sequence[copulas.Copula],
) -> Inputs:
    if not given:
        raise InputError("A problem needs at least one random input.")
    variables = _variables(given, constants, names)
    labels = tuple(label for x in variables.values() for label in x.labels)
    if len(set(labels) | set(constants)) < len(labels) + len(constants):
        twice = next(x for x in labels if labels.count(x) > 1 or x in constants)
        raise InputError(f"{twice!r} names both an input and an element of another. Rename one.")
    columns = [x.transform or _STAND_IN for x in variables.values() for _ in x.labels]
    pearson = None
    if correlation is not None and not (isinstance(correlation, Mapping) and not correlation):
        check_dimension(len(variables), nataf.MAX_DIMENSION, "A problem with correlations")
        pearson = nataf.pearson_matrix(correlation, list(variables), names)
    inner: laws.Law = laws.Identity(len(labels))
    if joined or not all(x.layout is None and x.transform for x in variables.values()):
        inner = _dependence(variables, pearson, joined, names)
    elif pearson is not None:
        inner = laws.Affine(np.zeros(len(labels)), nataf.normal_factor(pearson, columns, labels))
    law = laws.Marginals(columns, inner)
    law.varying = _varying(variables, constants, law)
    return Inputs(law, labels, names, constants, variables, pearson, tuple(joined))


def _variables(
    given: Mapping[str, Any], constants: Mapping[str, float], names: Sequence[str] | None
) -> dict[str, Variable]:
    variables, start, everyone = {}, 0, dict.fromkeys(names or ())
    known: dict[int, Variable] = {}
    for name, law in given.items():
        if id(law) not in known:
            with _about(f"Input {name!r}"):
                known[id(law)] = _variable(name, law, constants, everyone)
        like = known[id(law)]
        variables[name] = attrs.evolve(like, name=name, place=Place(start, like.place.length))
        check_dimension(start := start + (like.place.length or 1))
    return variables


def _variable(
    name: str, law: Any, constants: Mapping[str, float], names: Mapping[str, None]
) -> Variable:
    layout = layout_of(law)
    if not names and (layout or _is_conditional(law)):
        raise InputError(
            "a conditional law, a field and repeats need inputs with names: a mapping."
        )
    element = layout.law if layout else law
    parents = tuple(x for x in conditions(element, names) if x not in constants)
    transform: Transform | None = None
    if not parents:
        # Along a vector the parameters may be arrays, which its `Varying` checks.
        with contextlib.suppress(*[InputError] * bool(layout)):
            transform = to_transform(element, Setting((), constants))
    place = Place(0, len(layout.positions) if layout else None)
    return Variable(name, law, place, transform, layout, parents)


def _is_conditional(law: Any) -> bool:
    try:
        return bool(conditions(law, ()))
    except InputError:
        return True


def _varying(
    variables: Mapping[str, Variable], constants: Mapping[str, float], law: laws.Marginals
) -> list[Varying]:
    """Each after those that it depends on. Each is tried where those have their medians."""
    graph = {name: x.parents for name, x in variables.items() if x.transform is None}
    if not graph:
        return []
    try:
        order = [x for x in graphlib.TopologicalSorter(graph).static_order() if x in graph]
    except graphlib.CycleError as error:
        cycle = " depends on ".join(map(repr, reversed(error.args[1])))
        raise InputError(
            f"The conditions form a cycle: {cycle}. Give one of them its own marginal law."
        ) from None
    scores = np.zeros((2, len(law.marginals)))
    usual, found = law.quantiles(scores), []
    for name in order:
        variable = variables[name]
        parents = {parent: variables[parent].place for parent in variable.parents}
        element = variable.layout.law if variable.layout else variable.given
        varying = Varying(name, variable.place, element, parents, constants, usual[0])
        medians = f", at the median of {', '.join(parents)}" * bool(parents)
        with _about(f"Input {name!r}{medians}"), np.errstate(all="ignore"):
            varying.transform(usual)
        usual[:, variable.place.columns] = varying.apply("to_physical", usual, scores)
        if not np.isfinite(usual).all():
            raise InputError(f"Input {name!r}{medians}: its law has no finite median.")
        found.append(varying)
    return found


def _dependence(
    variables: Mapping[str, Variable],
    pearson: Array | None,
    joined: Sequence[copulas.Copula],
    names: Sequence[str] | None,
) -> Dependence:
    listed = list(variables.values())
    sizes = [x.layout.dimension if x.layout else 1 for x in listed]
    starts = np.cumsum([0, *sizes])
    own = {
        x.name: np.arange(a, a + size) for x, a, size in zip(listed, starts, sizes, strict=False)
    }
    couplings, taken = [], dict[str, str]()

    def claim(variable: Variable, by: str) -> None:
        if variable.name in taken:
            raise InputError(
                f"Input {variable.name!r} is in both {taken[variable.name]} and {by}. Put the "
                "inputs that depend on each other in one copula, or use a conditional law."
            )
        if variable.parents:
            raise InputError(
                f"Input {variable.name!r} is conditional, which gives its dependence, so it "
                f"cannot be in {by}. Join the inputs that it depends on."
            )
        taken[variable.name] = by

    if pearson is not None and len(rows := np.flatnonzero(np.count_nonzero(pearson, axis=0) > 1)):
        members = [listed[row] for row in rows]
        for variable in members:
            claim(variable, "the correlation")
            if variable.layout:
                raise InputError(
                    f"Input {variable.name!r} has many values, so no Pearson correlation. Use a "
                    "gaussian copula."
                )
        each = [x.transform or _STAND_IN for x in members]
        factor = nataf.normal_factor(pearson[np.ix_(rows, rows)], each, [x.name for x in members])
        factor = np.pad(factor, ((0, 0), (0, len(rows) - factor.shape[1])))
        couplings.append(
            Coupling(laws.Affine(np.zeros(len(rows)), factor), starts[rows][None], True)
        )
    for given in joined:
        with _about(f"The {given}"):
            members = [_member(key, variables, names) for key in copulas.members(given)]
            if len({x.name for x in members}) < len(members):
                raise InputError("it names one input twice.")
            law, order = copulas.to_law(given)
            _check_alike(members, is_gaussian=isinstance(law, laws.Affine))
        for variable in members:
            claim(variable, f"the {given}")
        couplings.append(Coupling(law, np.column_stack([own[members[i].name] for i in order])))
    fields = [
        Expansion(slice(own[x.name][0], own[x.name][-1] + 1), x.place.columns, x.layout.factor)
        for x in listed
        if x.layout and x.layout.factor is not None
    ]
    width = listed[-1].place.columns.stop
    return Dependence(Coupled(int(starts[-1]), couplings), fields, width, starts[:-1])


def _member(key: Any, variables: Mapping[str, Variable], names: Sequence[str] | None) -> Variable:
    name = f"x[{key}]" if names is None else key
    if isinstance(name, str) and name in variables:
        return variables[name]
    if names and key in names:
        raise InputError(f"{key!r} is a constant.")
    raise InputError(unknown("input", key, variables if names else map(str, range(len(variables)))))


def _check_alike(members: Sequence[Variable], *, is_gaussian: bool) -> None:
    """Vectors are joined element by element."""
    if len({x.place.length for x in members}) > 1:
        raise InputError("its inputs must all be single values, or all have one length.")
    factors = [x.layout and x.layout.factor for x in members]
    if any(factor is not None for factor in factors) and not (
        is_gaussian and all(np.array_equal(x, factors[0]) for x in factors)  # type: ignore[arg-type]
    ):
        raise InputError("fields need a gaussian copula, and the same points and correlation.")


def _multivariate_law(given: Any) -> tuple[laws.Law, int]:
    """The law, and the number of inputs."""
    kind = type(given).__name__
    if kind == "multivariate_normal_frozen":
        return laws.Affine(given.mean, laws.square_root(given.cov)), len(given.mean)
    if kind == "multivariate_t_frozen":
        affine = laws.Affine(given.loc, laws.square_root(given.shape))
        radius = elliptical.StudentRadius(affine.dimension, given.df)
        return elliptical.Elliptical(radius, affine), len(given.loc)
    if isinstance(given, elliptical.EllipticalInputs):
        affine = laws.Affine(given.location, laws.square_root(given.dispersion))
        if affine.dimension < len(given.location):
            raise InputError("An elliptical law's dispersion must be positive definite.")
        try:
            transform = to_transform(given.radius)
        except InputError as error:
            raise InputError(f"The elliptical law's radius: {error}") from None
        return elliptical.Elliptical(transform, affine), affine.dimension
    raise InputError(
        "inputs must be a mapping from names to marginals, a list of marginals, a number of "
        "standard normals, a frozen scipy.stats.multivariate_normal or multivariate_t, or a "
        f"relcore.elliptical law, not {given!r:.80}."
    )
