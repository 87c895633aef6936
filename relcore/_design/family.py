"""A problem with parameters, and the ways to its model at each of their values."""

from __future__ import annotations

import inspect
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import scipy

from relcore._base.arrays import Points, Values
from relcore._base.errors import InputError, unknown
from relcore._base.numbers import between, finite
from relcore._base.surroundings import as_user
from relcore._contract.run import BudgetExhausted, Run
from relcore._engine.estimate import estimate_in
from relcore._engine.session import Session, to_seed
from relcore._evaluation.gate import Gate
from relcore._evaluation.journal_settings import Origin
from relcore._evaluation.limit_state import StandardLimitState
from relcore._evaluation.margins import Margins
from relcore._problems.parts import Parts
from relcore._problems.problem import Problem, parts_of
from relcore._results.result import Result

USUAL_TARGET = 0.05
"""The CoV of a sampling method that has no target of its own."""

_MOST_GATES = 1000


class Unsuited(Exception):
    """A way to share evaluations does not hold for this problem, and a costlier one takes over."""


class Family:
    """`given` is a problem whose constants are the parameters, or a function from them to one.

    With no parameters, the one value that the methods take is subtracted from g, and `sign` turns
    the difference over.
    """

    def __init__(
        self,
        session: Session,
        rng: np.random.Generator,
        given: Any,
        names: Sequence[str],
        *,
        slot: int = 0,
        sign: float = 1.0,
    ) -> None:
        self.session, self.rng = session, rng
        self._given, self._names, self._slot, self._sign = given, names, slot, sign
        self.used = used_by(given, names)
        self._gates: dict[tuple[float, ...], Gate] = {}
        self._margins: Margins | None = None
        self._dimension: int | None = None
        self.warnings: list[str] = []

    def _place(self, values: Sequence[float]) -> tuple[Parts, dict[str, Any]]:
        if not self._names:
            return parts_of(self._given), {"offset": values[0], "sign": self._sign}
        own = {
            name: x.item() if isinstance(x, np.generic) else x
            for name, x in zip(self._names, values, strict=True)
            if name in self.used
        }
        try:
            if isinstance(self._given, Problem):
                return parts_of(self._given).with_constants(own), {"origin": Origin(self._slot)}
            problem = as_user(self._given, **own)
        except InputError as error:
            raise InputError(f"At {described(own)}: {error}") from error.__cause__
        if not isinstance(problem, Problem):
            raise InputError(f"The function must return a relcore.Problem, not {problem!r:.80}.")
        return parts_of(problem), {"origin": Origin(self._slot, self._given, own)}

    def estimate(
        self, values: Sequence[float], target_cov: float | None = None, seed: int | None = None
    ) -> Result:
        """A fresh run of the user's method."""
        if self.session.meter.remaining < 1:
            raise BudgetExhausted
        parts, place = self._place(values)
        seed = to_seed(self.rng) if seed is None else seed
        return estimate_in(
            self.session, parts, seed, target_cov or self.session.target_cov, **place
        )

    def _gate(self, values: Sequence[float]) -> Gate:
        if (key := tuple(values)) not in self._gates:
            parts, place = self._place(values)
            if len(self._gates) > _MOST_GATES:
                self._gates.clear()
            gate = self._gates[key] = self.session.gate(parts, **place)
            # A system's components keep one scale, so that margins at two values compare.
            gate.ledger.margins = self._margins = self._margins or gate.ledger.margins
            self._dimension = self._dimension or parts.inputs.dimension
        if self._gates[key].parts.inputs.dimension != self._dimension:
            raise Unsuited
        return self._gates[key]

    def parts(self, values: Sequence[float]) -> Parts:
        return self._gate(values).parts

    def run(self, values: Sequence[float]) -> Run:
        """For a search that steers."""
        gate = self._gate(values)
        inputs = gate.parts.inputs
        return Run(inputs.dimension, self.rng, StandardLimitState(gate), None, inputs)

    def margins(self, values: Sequence[float], points: Points, *, tolerant: bool = True) -> Values:
        """g at points of standard space; with `tolerant`, NaN where it would raise."""
        gate = self._gate(values)
        with gate.in_use():
            found = gate.values(gate.parts.model, points, tolerant=tolerant)
        if gate.ledger.invalid.first and not (tolerant or self.warnings):
            meaning = "failures" if gate.parts.on_invalid == "fail" else "safe"
            self.warnings.append(
                f"Some evaluations were invalid, and counted as {meaning}. The first "
                f"{gate.ledger.invalid.first}"
            )
        return found


def used_by(given: Any, names: Iterable[str]) -> list[str]:
    """Those of the parameters that a problem has as constants, or that a function takes."""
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


def described(values: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {x:.6g}" for name, x in values.items())


def checked_ranges(ranges: Any) -> tuple[list[str], Values, Values]:
    if not isinstance(ranges, Mapping) or not ranges:
        raise InputError(
            f'Give each parameter with its range, as {{"z": (5, 20)}}, not {ranges!r:.80}.'
        )
    ends = []
    for name, given in ranges.items():
        if isinstance(given, str) or not hasattr(given, "__len__") or len(given) != 2:
            raise InputError(
                f"The range of {name!r} is its two ends, as (5, 20), not {given!r:.80}."
            )
        low = finite(f"The lower end of {name!r}", given[0])
        ends.append((low, between(f"The upper end of {name!r}", given[1], low)))
    lows, highs = np.array(ends).T
    return list(ranges), lows, highs


def checked_targets(beta: Any, probability: Any, count: int) -> Values:
    """As reliability indices, one for each problem."""
    if (beta is None) == (probability is None):
        raise InputError("Give the target as exactly one of beta and probability.")
    given = probability if beta is None else beta
    listed = list(given) if isinstance(given, list | tuple | np.ndarray) else [given] * count
    if len(listed) != count:
        raise InputError(f"Give one target, or one for each of the {count} problems.")
    if beta is None:
        return np.array(
            [-scipy.special.ndtri(between("probability", x, 1e-300, 1)) for x in listed]
        )
    return np.array([between("beta", x, -8, 37) for x in listed])


def beta_error(result: Result) -> float:
    """The standard error of its β; infinite with no estimate, and zero for an approximation."""
    if math.isnan(result.cov):
        return 0.0
    if not (0 < result.probability < 1 and math.isfinite(result.cov)):
        return math.inf
    low, high = -scipy.special.ndtri(np.array(result.interval()[::-1]).clip(1e-300, 1 - 1e-16))
    return float(high - low) / (2 * 1.96)


def shared_fields(session: Session, status: str, warnings: Iterable[str]) -> dict[str, Any]:
    """The arguments that every answer takes."""
    warnings = [*warnings, *sorted(session.tallies.remarks)]
    if status == "budget-exhausted":
        count = session.meter.evaluations
        warnings = [x for x in warnings if not x.startswith("The budget ran out")]
        warnings.insert(
            0,
            f"The budget ran out after {count:,} evaluations, before the answer was confirmed. "
            "Raise max_evaluations.",
        )
    return {
        "evaluations": session.meter.evaluations,
        "rounds": session.meter.rounds,
        "reused_evaluations": session.tallies.reused,
        "status": status,
        "warnings": list(dict.fromkeys(warnings)),
        "method": session.method,
        "seed": session.seed,
    }
