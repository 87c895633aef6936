"""An outside model's responses, remembered by the inputs that it sees."""

from __future__ import annotations

import contextlib
import copy
from collections.abc import Callable, Iterator, Mapping
from contextvars import ContextVar
from typing import Any, TypeAlias

import attrs

OutsideCall: TypeAlias = tuple[str, tuple[tuple[str, float], ...]]
"""The model's declaration, and its inputs by name."""

Responses: TypeAlias = dict[str, Any]
Wanted: TypeAlias = dict[OutsideCall, dict[str, float]]
"""Runs of an offline model, each with its inputs' spreads."""

OFFLINE = "offline "
"""How such a model's declaration begins."""


class Unanswered(BaseException):
    """Unwinds a run that lacks a response. No `Exception`, so that users' handlers let it pass."""

    def __init__(self, wanted: Wanted | None = None) -> None:
        self.wanted = wanted or {}


@attrs.define(eq=False)
class Memory:
    known: Mapping[OutsideCall, Responses] = attrs.field(factory=dict)
    constants: frozenset[float] = frozenset()
    has_discrete: bool = False
    dry: bool = False
    """The model must not run."""

    told: Mapping[OutsideCall, Responses] | None = None
    """Those of offline models, which even a check of the model must make do with."""

    recalled: int = 0
    new: list[tuple[OutsideCall, Responses]] = attrs.field(factory=list)

    def recurs(self, question: OutsideCall) -> bool:
        """Whether samples ask it again and again. A noisy model must then answer anew each time."""
        return all(
            x in self.constants or (self.has_discrete and x == float(f"{x:.10g}"))
            for _, x in question[1]
        )

    def fresh(
        self, *, dry: bool = False, known: Mapping[OutsideCall, Responses] | None = None
    ) -> Memory:
        known = self.known if known is None else known
        return Memory(known, self.constants, self.has_discrete, dry, self.told)

    @contextlib.contextmanager
    def in_use(self) -> Iterator[None]:
        token = _CURRENT.set(self)
        try:
            yield
        finally:
            _CURRENT.reset(token)


_CURRENT: ContextVar[Memory | None] = ContextVar("memory", default=None)


def current_memory() -> Memory | None:
    return _CURRENT.get()


def question_of(declaration: str, inputs: Mapping[str, float]) -> OutsideCall:
    return declaration, tuple((name, float(x)) for name, x in sorted(inputs.items()))


def remembered(
    declaration: str, inputs: Mapping[str, float], run: Callable[[], Responses]
) -> Responses:
    """What `run` gives, or gave at these inputs before."""
    if (memory := _CURRENT.get()) is None:
        return run()
    question = question_of(declaration, inputs)
    if question in memory.known and not memory.recurs(question):
        memory.recalled += 1
        return copy.deepcopy(memory.known[question])
    if memory.dry:
        raise Unanswered
    responses = run()
    memory.new.append((question, copy.deepcopy(responses)))
    return responses
