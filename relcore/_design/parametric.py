"""A problem with parameters, and the runs of the user's method at their values.

Each run has one of three purposes:

- To *steer* is to make a rough run, which shows the search where to go next.
- A *guess* is a rough run beside earlier ones, made for the slope of β. A method that learns from
  run to run should need hardly any evaluations for it.
- An *answer* is a whole run: a fresh estimate to the target CoV. Only answers become results.
"""

from __future__ import annotations

import inspect
import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from relcore._base.arrays import Values
from relcore._base.errors import InputError, unknown
from relcore._base.surroundings import as_user
from relcore._contract.place import Place, Purpose
from relcore._contract.run import BudgetExhausted
from relcore._design.ranges import described
from relcore._design.readings import Reading
from relcore._engine.estimate import Sequel, estimate_in
from relcore._engine.session import Session, to_seed
from relcore._evaluation.journal.settings import Origin
from relcore._problems.parts import Parts
from relcore._problems.problem import Problem, parts_of
from relcore._results.result import Result

USUAL_TARGET = 0.05
"""The CoV of a sampling method that has no target of its own."""

# These limit the rough runs of a sampling method. Only one that does not learn gets a target.
_LOOSE = {"steer": 0.2, "guess": 0.1}  # The target CoV, by the run's purpose.
_ROUGH_FAILURES = 100  # A rough run's budget is this many evaluations over the target probability,
_LEAST_ROUGH_BUDGET = 30_000  # or this many evaluations, if that is more.


class ParametricProblem:
    """One problem of a question, on which the method can be run at any parameter values.

    `given` is a problem whose constants include the parameters, or a function from them to a
    problem. `probability` is the question's target, which sizes the budget of rough runs. With a
    `sign` of −1 the method sees −g, as an upper quantile needs.
    """

    def __init__(
        self,
        session: Session,
        rng: np.random.Generator,
        given: Any,
        names: Sequence[str],
        probability: float = 1.0,
        *,
        slot: int = 0,
        sign: float = 1.0,
    ) -> None:
        self.session, self.rng = session, rng
        self._given, self._names, self._slot, self._sign = given, names, slot, sign
        self._most = max(_ROUGH_FAILURES / probability, _LEAST_ROUGH_BUDGET)
        self.used = used_by(given, names)
        self.sequel = Sequel()
        self.method_learns = hasattr(session.scheme, "start_at")
        """The method carries what it learns from one run to the next."""

    @property
    def may_steer(self) -> bool:
        """Whether less than half of the budget is spent. The rest is kept for the answers."""
        return self.session.meter.allowance > self.session.meter.spent

    def _problem(self, values: Sequence[float]) -> tuple[Parts, Origin]:
        own = {name: x for name, x in zip(self._names, values, strict=True) if name in self.used}
        try:
            if isinstance(self._given, Problem):
                parts = parts_of(self._given)
                return parts.with_constants(own) if own else parts, Origin(self._slot)
            problem = as_user(self._given, **own)
        except InputError as error:
            raise InputError(f"At {described(own)}: {error}") from error.__cause__
        if not isinstance(problem, Problem):
            raise InputError(f"The function must return a relcore.Problem, not {problem!r:.80}.")
        return parts_of(problem), Origin(self._slot, self._given, own)

    def read(
        self,
        values: Sequence[float],
        position: Values,
        purpose: Purpose,
        *,
        offset: float = 0.0,
        seed: int | None = None,
        **limits: float,
    ) -> Reading:
        """Run the method once, on sign · (g − `offset`), and return the reading.

        `values` and `position` are the same parameter values in two scales. `limits` are the
        `budget` and `patience` of `Session.pipeline`.
        """
        session, target = self.session, self.session.target_cov
        (parts, origin), is_rough = self._problem(values), purpose != "answer"
        method_learns = self.method_learns and not parts.likelihood
        if session.meter.remaining < 1 and not (method_learns and purpose == "guess"):
            raise BudgetExhausted
        if is_rough and target:
            target = None if method_learns else max(target, _LOOSE[purpose])
            limits = {"budget": math.ceil(self._most)}
        place = Place(position[[x in self.used for x in self._names]], offset, purpose)
        seed = to_seed(self.rng) if seed is None else seed
        pipeline = {"origin": origin, "offset": self._sign * offset, "sign": self._sign, **limits}
        self.sequel.place = place if method_learns else None
        return Reading(estimate_in(session, parts, seed, target, self.sequel, **pipeline), purpose)


def used_by(given: Any, names: Iterable[str]) -> list[str]:
    """Return the names that a problem has as constants, or that a function takes."""
    if isinstance(given, Problem):
        inputs = parts_of(given).inputs
        for name in set(names) & set(inputs.random):
            raise InputError(
                f"{name!r} is a random input, and a parameter must be a constant. To move an "
                "input's law, make the law conditional on a constant, or give a function from the "
                "parameters to a problem."
            )
        return [name for name in names if name in inputs.constants]
    if not callable(given):
        raise InputError(
            f"Give a relcore.Problem, or a function from the parameters to one, not {given!r:.80}."
        )
    parameters = inspect.signature(given).parameters.values()
    is_open = any(p.kind is p.VAR_KEYWORD for p in parameters)
    named = [p for p in parameters if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)]
    for lacking in (p.name for p in named if p.default is p.empty and p.name not in names):
        raise InputError(f"The function takes {lacking!r}. {unknown('parameter', lacking, names)}")
    return [name for name in names if is_open or name in {p.name for p in named}]


def check_used(problems: Sequence[Any], names: Sequence[str]) -> None:
    """Raise `InputError` for a parameter that none of the problems uses."""
    used = {name for problem in problems for name in used_by(problem, names)}
    for name in (name for name in names if name not in used):
        known = [
            key
            for x in problems
            for key in (
                parts_of(x).inputs.constants
                if isinstance(x, Problem)
                else inspect.signature(x).parameters
            )
        ]
        raise InputError(
            f"A parameter is one of the problem's constants. {unknown('constant', name, known)}"
        )


def own_warnings(result: Result) -> list[str]:
    """Return a run's warnings, except that about its budget, which the question gives itself."""
    return result.warnings[result.status == "budget-exhausted" :]


def shared_fields(session: Session, status: str, warnings: Iterable[str]) -> dict[str, Any]:
    """Return the keyword arguments that `Curve`, `Quantile` and `Design` have in common."""
    warnings = [*warnings, *sorted(session.question_log.remarks)]
    if status == "budget-exhausted":
        count = math.ceil(session.meter.spent)
        warnings.insert(
            0,
            f"The budget ran out after {count:,} evaluations, before the answer was confirmed. "
            "Raise max_evaluations.",
        )
    return {
        "evaluations": session.meter.evaluations,
        "cheap_models": [use for _, use in sorted(session.cheap.items())],
        "rounds": session.meter.rounds,
        "reused_evaluations": session.question_log.reused,
        "status": status,
        "warnings": list(dict.fromkeys(warnings)),
        "method": session.method,
        "seed": session.seed,
    }
