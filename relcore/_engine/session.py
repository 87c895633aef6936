"""What the runs of one question share: the method, the budget, the workers and the journal.

A *question* is one call of `estimate`, `curve`, `quantile`, `solve` or `optimize`. It takes one or
more *runs* of the method, and each run makes many *evaluations* of the model.
"""

from __future__ import annotations

import contextlib
import json
import logging
import math
import os
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor
from numbers import Integral
from typing import Any, Literal, TypeAlias

import attrs
import numpy as np

from relcore._base.errors import InputError
from relcore._base.numbers import between, whole
from relcore._base.surroundings import BlasThreads, same_folder
from relcore._contract.reports import capabilities_of
from relcore._evaluation.cheap_door import CheapModelDoor
from relcore._evaluation.dispatcher import Dispatcher, QuestionLog
from relcore._evaluation.journal.book import Book, Journal, StoredFunctions, open_journal
from relcore._evaluation.journal.recheck import has_other_values, recheck
from relcore._evaluation.journal.settings import Origin
from relcore._evaluation.pipeline import Pipeline
from relcore._evaluation.records.meter import CheapMeter, Meter
from relcore._evaluation.workers.pool import Workers, open_workers
from relcore._plugins import registry as _registry
from relcore._problems.parts import Parts
from relcore._reporting.cheap import CheapUse, exact
from relcore._reporting.progress import progress_bar
from relcore.protocols import AdaptiveScheme

TARGET_BUDGET = 10_000_000
"""The budget of a run that has a target and no budget: a target alone may be out of reach."""

MethodLike: TypeAlias = "str | Mapping[str, Any] | AdaptiveScheme[Any]"
SeedLike: TypeAlias = "int | np.random.Generator | np.random.SeedSequence | None"


@attrs.frozen(eq=False, kw_only=True)
class Session:
    """The resources of one question, from which each of its runs gets a pipeline."""

    scheme: AdaptiveScheme[Any]
    method: dict[str, Any]
    seed: int
    target_cov: float | None
    max_evaluations: int | None
    meter: Meter
    question_log: QuestionLog
    cheap: dict[tuple[int, int], CheapUse] = attrs.field(factory=dict)
    """The use of each cheap model so far, by its problem's slot and its index in that problem."""

    _question: str
    _workers: Workers
    _book: Book | None
    _threads: BlasThreads

    @property
    def sampling(self) -> bool:
        return capabilities_of(self.scheme).sampling

    def pipeline(
        self,
        parts: Parts,
        origin: Origin | None = None,
        *,
        checked: Literal["sampled", "exact"] | None = None,
        offset: float = 0.0,
        sign: float = 1.0,
        budget: float = math.inf,
        patience: float = math.inf,
    ) -> Pipeline:
        """Build the pipeline for one run. A slot's first run also rechecks the journal.

        The run ends after its own `budget` of evaluations, or after `patience` evaluations without
        a failure. `checked`, `offset` and `sign` are as for `Pipeline`.
        """
        journal = Journal(self._book, parts, origin or Origin()) if self._book else None
        dispatcher = Dispatcher(parts, self.question_log, self._workers, journal)
        if journal and journal.is_first:
            question = f"{self._question} {json.dumps(self.method, sort_keys=True, default=str)}"
            journal.book.begin(journal, self.seed, question, self.max_evaluations)
            self.meter.earlier_budgets = journal.book.earlier_budgets
            with self._threads:
                doubts = [*recheck(journal, origin or Origin(), dispatcher.again)]
            self.question_log.remarks.update(dict.fromkeys(doubts))
            journal.sign()
        meter = Meter(budget, whole=self.meter)
        return Pipeline(
            parts,
            meter,
            dispatcher,
            checked=checked,
            threads=self._threads,
            offset=offset,
            sign=sign,
            patience=patience,
            batch=capabilities_of(self.scheme).batch or 1,
        )

    def cheap_doors(self, fine: Pipeline, origin: Origin, **shift: Any) -> list[CheapModelDoor]:
        """Build a door for each of the problem's cheap models.

        `fine` is the limit state's pipeline, whose budget pays for them. `shift` holds its `offset`
        and `sign`.
        """
        doors = []
        for index, (declared, _) in enumerate(fine.parts.cheap):
            parts, book = fine.parts.with_cheap_model(index), self._book
            dispatcher = Dispatcher(parts, QuestionLog(), self._workers)
            if book:
                dispatcher.journal = stored = StoredFunctions.of_cheap(book, parts, origin, index)
                with self._threads:
                    is_first = (origin.slot, index) not in self.cheap
                    if is_first and has_other_values(stored, dispatcher.again):
                        dispatcher.journal = StoredFunctions.of_cheap(
                            book, parts, origin, index, anew=True
                        )
            meter = CheapMeter(payer=fine.run_log.meter, cost=exact(declared.cost))
            pipeline = Pipeline(parts, meter, dispatcher, threads=self._threads, **shift)
            name = str(declared.name)
            doors.append(CheapModelDoor(pipeline, name, declared.cost, fine.run_log.margins))
        return doors

    def count_cheap(self, slot: int, doors: Sequence[CheapModelDoor]) -> None:
        """Add a finished run's use of cheap models, and their warnings, to the question's."""
        for index, door in enumerate(doors):
            new = door.use
            old = self.cheap.get((slot, index), CheapUse(new.name, new.cost))
            self.cheap[slot, index] = attrs.evolve(
                new,
                evaluations=old.evaluations + new.evaluations,
                invalid_evaluations=old.invalid_evaluations + new.invalid_evaluations,
                agreement=new.agreement or old.agreement,
            )
            if door.warning and not any(
                x[:60] == door.warning[:60] for x in self.question_log.remarks
            ):
                self.question_log.remarks[door.warning] = None


@contextlib.contextmanager
def open_session(
    method: MethodLike,
    question: str = "estimate",
    usual_target: float | None = None,
    /,
    *,
    rng: SeedLike = None,
    target_cov: float | None = None,
    max_evaluations: int | None = None,
    workers: int = 1,
    executor: Executor | None = None,
    journal: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
    rerun_invalid: bool = False,
) -> Iterator[Session]:
    """Validate a question's options, and hold its workers and journal open while it runs.

    `question` is the text by which a journal recognises the same call again. `usual_target` is the
    target CoV if neither the caller nor a sampling method gives one. The keywords are those of
    `estimate`.
    """
    scheme = _registry.resolve("method", method)
    specification, capabilities = _registry.specification(scheme), capabilities_of(scheme)
    target_cov, max_evaluations = checked_limits(target_cov, max_evaluations)
    if target_cov is not None and not capabilities.sampling:
        raise InputError(
            f"The method {specification['name']!r} has no sampling error, so it cannot aim at a "
            "target_cov. Leave the target out, or use a sampling method."
        )
    target_cov = target_cov or capabilities.default_target_cov
    target_cov = target_cov or (usual_target if capabilities.sampling else None)
    seed = to_seed(rng)
    with (
        same_folder(),
        open_workers(workers, executor) as pool,
        open_journal(journal, seed, rerun_invalid=rerun_invalid) as book,
        BlasThreads().held() as threads,
        progress_bar(progress, specification["name"], "evaluations", max_evaluations) as show,
    ):
        _compare_widths(capabilities.batch, pool.width)
        yield Session(
            scheme=scheme,
            method=specification,
            seed=book.seed if book and rng is None else seed,
            target_cov=target_cov,
            max_evaluations=max_evaluations,
            meter=Meter(max_evaluations or (TARGET_BUDGET if target_cov else math.inf)),
            question_log=QuestionLog(show),
            question=question,
            workers=pool,
            book=book,
            threads=threads,
        )


def _compare_widths(batch: int | None, workers: int) -> None:
    """Log a warning if the method's batch leaves workers idle.

    It stays out of the result, which must be the same wherever the model runs.
    """
    if batch and batch % workers:
        logging.getLogger("relcore").warning(
            "With %d workers and batch=%d, some workers wait in each round. Set the method's batch "
            "to %d, or to a multiple of that.",
            *(workers, batch, workers),
        )


def checked_limits(target_cov: object, max_evaluations: object) -> tuple[float | None, int | None]:
    """Validate the target CoV and the budget, and return them. Either may be None."""
    return (
        None if target_cov is None else between("target_cov", target_cov, 0, 1),
        None if max_evaluations is None else whole("max_evaluations", max_evaluations, 1),
    )


def to_seed(rng: SeedLike) -> int:
    """Return an integer seed that repeats the run. A drawn one is exact in any JSON reader."""
    if isinstance(rng, Integral) and not isinstance(rng, bool) and int(rng) >= 0:
        return int(rng)
    if rng is None or isinstance(rng, np.random.Generator | np.random.SeedSequence):
        return int(np.random.default_rng(rng).integers(2**53))
    raise InputError(
        f"The seed must be a whole number of at least 0 or a numpy Generator, not {rng!r:.80}."
    )
