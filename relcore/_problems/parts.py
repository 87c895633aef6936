"""A problem as the rest of the core sees it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Literal

import attrs

from relcore._inputs.assembly import build_inputs
from relcore._inputs.joint import Inputs
from relcore._models.python.function import UserFunction
from relcore._problems.cheap import Cheap

InvalidPolicy = Literal["raise", "fail", "safe"]


@attrs.frozen(eq=False, kw_only=True)
class Parts:
    name: str | None
    inputs: Inputs
    model: UserFunction
    gradient: UserFunction | None
    stand_in: tuple[UserFunction, UserFunction | None] | None
    """With its gradient."""

    cheap: tuple[tuple[Cheap, UserFunction], ...]
    """Each as it was declared, and as it is called."""

    likelihood: UserFunction | None
    is_logarithmic: bool
    """The `likelihood` returns its logarithm."""

    on_invalid: InvalidPolicy
    retries: int
    step: float
    """Of finite differences."""

    remote: bool
    well_behaved: bool
    """Its values depend on nothing but their own point, so no run needs to check that."""

    given: tuple[Any, ...]
    """The limit state, the inputs and then the other arguments that can change a run."""

    @property
    def likelihood_key(self) -> str:
        return "log_likelihood" if self.is_logarithmic else "likelihood"

    @property
    def definition(self) -> tuple[object, ...]:
        """What the user gave. Unlike what is derived from it, no release or machine changes it."""
        helpers = (helper and helper.function for helper in self.all_functions[1:])
        rule = [self.model.rule.given] if self.model.rule else []
        observed = [(self.likelihood_key, self.likelihood.function)] if self.likelihood else []
        cheap = [(x.model, x.cost, x.vectorized) for x, _ in self.cheap]
        return (*self.given, *helpers, *rule, *self.inputs.copulas, *observed, *cheap)

    def with_constants(self, values: Mapping[str, float]) -> Parts:
        """The laws are built again only if they depend on these."""
        limit_state, given, correlation, *rest = self.given
        given, constants = {**given, **values}, {**self.inputs.constants, **values}
        inputs = attrs.evolve(self.inputs, constants=constants)
        if self.inputs.conditions & values.keys():
            inputs = build_inputs(given, correlation, self.inputs.copulas)
        model, gradient, stand_in, slope, likelihood = (
            function and function.with_constants(constants)
            for function in (*self.all_functions, self.likelihood)
        )
        assert model is not None
        return attrs.evolve(
            self,
            inputs=inputs,
            model=model,
            gradient=gradient,
            stand_in=(stand_in, slope) if stand_in else None,
            likelihood=likelihood,
            cheap=tuple((x, own.with_constants(constants)) for x, own in self.cheap),
            given=(limit_state, given, correlation, *rest),
        )

    def with_cheap_model(self, position: int) -> Parts:
        """The problem that has this cheap model as its limit state."""
        model = self.cheap[position][1]
        return attrs.evolve(
            self,
            model=model,
            step=max(model.traits.difference_step or 0, self.step),
            on_invalid="raise",
            retries=0,
            well_behaved=False,
            gradient=None,
            stand_in=None,
            likelihood=None,
            cheap=(),
        )

    @property
    def all_functions(self) -> list[UserFunction | None]:
        """A journal numbers its channels in this order."""
        return [self.model, self.gradient, *(self.stand_in or (None, None))]

    @property
    def may_differ_on_workers(self) -> bool:
        """A formula, a solver's templates and a server's address travel whole."""
        return not (self.model.traits.declaration or self.remote or self.well_behaved)

    def functions(self, stand_in: bool) -> tuple[UserFunction, UserFunction | None]:
        """The limit state and its gradient, or the stand-in and its."""
        return self.stand_in if stand_in and self.stand_in else (self.model, self.gradient)
