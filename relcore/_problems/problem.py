"""A reliability problem: a limit state and its uncertain inputs."""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from typing import Any, TypeVar, get_args

from relcore._base.errors import InputError, unknown
from relcore._base.numbers import between, whole
from relcore._base.surroundings import own_errors
from relcore._inputs.assembly import build_inputs
from relcore._models.formulas.formula import Formula, Formulas
from relcore._models.python.function import UserFunction
from relcore._models.systems.rule import checked_rule
from relcore._models.traits import is_offline, traits_of
from relcore._problems.cheap import Cheap, checked_cheap
from relcore._problems.parts import InvalidPolicy, Parts

_Problem = TypeVar("_Problem", bound="Problem")


class Problem:
    """A reliability problem: a limit state g and its uncertain inputs X.

    It stands for the question P[g(X) ≤ 0], which `estimate` answers. Each value of g must depend on
    its own point alone.

    Args:
        limit_state: The function g, which returns one number for each of n points. Failure is a
            value of zero or less.
        inputs: A mapping from names to laws or constants, in which case g takes one keyword
            argument for each name, an array of n values. Otherwise g takes one (n, d) array, and
            `inputs` is a list of laws, an integer d for that many standard normals, or a
            multivariate law. A law is one of relcore's, such as `lognormal(...)`, or a frozen
            `scipy.stats` distribution.
        correlation: Pearson's coefficients in physical space, as a mapping from pairs of names (or
            of positions) or as a matrix.
        gradient: The gradient of g in physical space. It takes what g takes, and returns shape (n,
            d). By default, g's own method `gradient` is used if it has one.
        vectorized: If false, the functions receive one point at a time.
        on_invalid: What a NaN or a crash of g means. "raise" ends the run with a `ModelError`,
            "fail" counts the point as a failure, and "safe" counts it as safe.
        retries: How often a point whose run crashed is run again, before `on_invalid` applies.
        difference_step: The step of finite differences, in standard deviations: 1e-5 by default,
            and 1e-3 for a `Solver` or an `Offline` model. A model with few digits or with noise
            needs a larger one.
        stand_in: A smooth function with nearly the same boundary, taking what g takes. Searches use
            it where g has steps; estimates never do. It may have a `gradient` method.
        name: A label for summaries and tables.
        remote: Set it if only a cluster's workers can run g. relcore then never calls g in this
            process to compare its values with theirs.
        system: Makes the problem a system, whose g returns components, as shape (n, m) or as a
            mapping from names to (n,) or (n, k). The system fails when any component does
            ("series"), all do ("parallel"), at least k do (a whole number), or all of any one set
            do (a list of cut sets, by name or position).
        copulas: A list of `relcore.copula`, each joining some of the inputs.
        likelihood: The likelihood of an observation; the probability is then conditional on that
            observation. It takes what g takes, and returns numbers of zero or more, or true and
            false.
        log_likelihood: The natural logarithm of the likelihood, in place of `likelihood`. Use it
            where the product over many readings would underflow.
        cheap: A list of `relcore.cheap`: quicker, rougher models of g, which may guide a method.

    Raises:
        InputError: If a law, a correlation or an option is wrong, or the arguments of g do not
            match the names of the inputs.

    Examples:
        >>> import relcore as rc
        >>> problem = rc.Problem(
        ...     lambda R, S: R - S,
        ...     {"R": rc.normal(mean=300, std=20), "S": rc.normal(mean=200, std=15)},
        ... )
        >>> problem.dimension
        2
        >>> round(rc.estimate(problem, "form", rng=1).beta, 2)
        4.0
    """

    @own_errors()
    def __init__(
        self,
        limit_state: Callable[..., Any],
        inputs: Any,
        *,
        correlation: Any = None,
        gradient: Callable[..., Any] | None = None,
        vectorized: bool = True,
        on_invalid: InvalidPolicy = "raise",
        retries: int = 0,
        difference_step: float | None = None,
        stand_in: Callable[..., Any] | None = None,
        name: str | None = None,
        remote: bool = False,
        system: Any = None,
        copulas: Any = (),
        likelihood: Callable[..., Any] | None = None,
        log_likelihood: Callable[..., Any] | None = None,
        cheap: Sequence[Cheap] = (),
    ) -> None:
        if on_invalid not in get_args(InvalidPolicy):
            raise InputError(unknown("on_invalid policy", on_invalid, get_args(InvalidPolicy)))
        for key, flag in {"vectorized": vectorized, "remote": remote}.items():
            if not isinstance(flag, bool):
                raise InputError(f"{key} must be true or false, not {flag!r:.80}.")
        if not isinstance(name, str | None):
            raise InputError(f"name must be text, not {name!r:.80}.")
        retries = whole("retries", retries, 0)
        if difference_step is None:
            difference_step = traits_of(limit_state).difference_step or 1e-5
        step = between("difference_step", difference_step, 1e-8, 1)
        rule = None if system is None else checked_rule(system)
        if rule and (gradient is not None or stand_in is not None):
            raise InputError(
                "A system takes no gradient and no stand_in. One set of finite differences gives "
                "the gradients of all its components."
            )
        if is_logarithmic := log_likelihood is not None:
            if likelihood is not None:
                raise InputError("Give likelihood or log_likelihood, not both.")
            likelihood = log_likelihood
        joint = build_inputs(inputs, correlation, copulas)

        may_omit = joint.names or () if likelihood is not None else joint.conditions

        def bind(function: Any, **options: Any) -> UserFunction:
            return UserFunction(
                function,
                scales=joint.scales,
                names=joint.names,
                constants=joint.constants,
                lengths={name: len(x) for name, x in joint.vectors.items()},
                may_be_undefined=joint.is_conditional,
                **{"vectorized": takes_batches(function), "may_omit": may_omit, **options},
            )

        def takes_batches(function: Any, declared: bool | None = None) -> bool:
            declared = vectorized if declared is None else declared
            return declared and getattr(function, "vectorized", True) is not False

        def bind_cheap(x: Cheap) -> UserFunction:
            batches = takes_batches(x.model, x.vectorized)
            try:
                return bind(x.model, rule=rule, vectorized=batches, may_omit=joint.names or ())
            except InputError as error:
                raise InputError(f"The cheap model {x.name!r}: {error}") from None

        def wrap(function: Any, slope: Any) -> tuple[UserFunction, UserFunction | None]:
            if rule:
                return bind(function, rule=rule), None
            if slope is None and callable(getattr(function, "gradient", None)):
                slope = function.gradient
            if slope is None:
                return bind(function), None
            return bind(function), bind(slope, role="gradient", vectorized=takes_batches(function))

        model, slope = wrap(limit_state, gradient)
        role = "log-likelihood" if is_logarithmic else "likelihood"
        observed = None if likelihood is None else bind(likelihood, role=role)
        for unused in (
            set(observed.omitted if observed else ()) & {*model.omitted} - joint.conditions
        ):
            raise InputError(
                f"Neither the limit state nor the likelihood has an argument for the input "
                f"{unused!r}. Add the argument, or remove the input."
            )
        self._parts = Parts(
            likelihood=observed,
            is_logarithmic=is_logarithmic,
            name=name,
            inputs=joint,
            model=model,
            gradient=slope,
            stand_in=None if stand_in is None else wrap(stand_in, None),
            cheap=tuple((x, bind_cheap(x)) for x in checked_cheap(cheap)),
            on_invalid=on_invalid,
            retries=retries,
            step=step,
            remote=remote,
            well_behaved=isinstance(limit_state, Formula | Formulas) or is_offline(limit_state),
            given=(limit_state, inputs, correlation, vectorized, on_invalid, retries, step),
        )

    @property
    def limit_state(self) -> Callable[..., Any]:
        """The function g, as it was given."""
        function: Callable[..., Any] = self._parts.given[0]
        return function

    @property
    def inputs(self) -> Any:
        """The inputs, as they were given."""
        return self._parts.given[1]

    @property
    def name(self) -> str | None:
        """The label given, if any."""
        return self._parts.name

    @property
    def dimension(self) -> int:
        """The number of independent random variables. Constants do not count."""
        return self._parts.inputs.dimension

    @property
    def on_invalid(self) -> InvalidPolicy:
        """What a NaN or a crash of the limit state means, which is "raise", "fail" or "safe"."""
        return self._parts.on_invalid

    @property
    def system(self) -> Any:
        """The system's rule of failure, with any cut sets as tuples; None if it is no system."""
        return self._parts.model.rule and self._parts.model.rule.given

    def __repr__(self) -> str:
        name = "" if self.name is None else f" {self.name!r}"
        return f"<Problem{name} of dimension {self.dimension}>"


def parts_of(problem: Problem) -> Parts:
    return problem._parts  # noqa: SLF001


def with_parts(problem: _Problem, parts: Parts) -> _Problem:
    variant = copy.copy(problem)
    variant._parts = parts  # noqa: SLF001
    return variant
