"""`compare`: problems × methods × repeats."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any

from relcore._base.errors import InputError
from relcore._base.numbers import finite, whole
from relcore._base.surroundings import own_errors, same_folder
from relcore._engine.session import SeedLike, to_seed
from relcore._evaluation.workers.pool import open_workers
from relcore._plugins.registry import citations
from relcore._reporting.progress import progress_bar
from relcore._studies import cells
from relcore._studies.cells import Cell, Contender, Subject
from relcore._studies.runner import Record, run_cells
from relcore._studies.storage.model_check import ModelCheck
from relcore._studies.storage.store import Store, open_store
from relcore._studies.study import Study
from relcore._studies.summary import mark_best, summarise

DEFAULT_REPEATS = 100
MAX_REPEATS = 10_000_000


@own_errors()
def compare(
    problems: Any,
    methods: Any,
    *,
    repeats: int = DEFAULT_REPEATS,
    rng: SeedLike = None,
    target_cov: float | None = None,
    max_evaluations: int | None = None,
    workers: int = 1,
    executor: Executor | None = None,
    store: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
    budget: int | Sequence[int] | None = None,
    gradient_cost: float = 0.0,
) -> Study:
    """Run a study: every method on every problem, many times over.

    Args:
        problems: A list of problems, each a `Problem` or a name in the catalogue; or "all" for the
            whole catalogue.
        methods: A list of registered names or schemes. In either list an entry may also be a
            mapping of `name` and options, in which each list is a sweep. Such a mapping may have a
            `label`, and a problem's may have a `reference`.
        repeats: The number of runs of each method on each problem.
        rng: The study's seed. With none, that of the study in `store`, or else a new one.
        target_cov: As for `estimate`; a method's mapping may override it.
        max_evaluations: As for `estimate`; a method's mapping may override it.
        workers: The number of local processes, or with `executor`, how many workers that has.
        executor: Any `concurrent.futures.Executor`, or a Dask client.
        store: An SQLite file that keeps each run as it finishes. The runs in it are not repeated.
        progress: Whether to show a progress bar. By default, on a terminal or in a notebook.
        budget: In place of the two limits above, each method gives its best answer from so many
            evaluations, and using them up is no fault. A list is a sweep.
        gradient_cost: The price of a supplied gradient in evaluations, which counts in a cell's
            `work` and in the ranking.

    Returns:
        A `Study`. A run that raised an error is counted in its cell, and does not end the study.

    Raises:
        InputError: If a problem, a method or an option is unknown or out of range.
        ModelError: If a model cannot be run at all, as when its server is lost.

    Examples:
        >>> import relcore as rc
        >>> study = rc.compare(["convex"], ["ce", "subset"], repeats=3, rng=1)
        >>> [(cell.method, cell.runs) for cell in study.cells]
        [('ce', 3), ('subset', 3)]
        >>> study["convex", "ce"].relative_rmse < 0.5
        True
    """
    limits = {"target_cov": target_cov, "max_evaluations": max_evaluations, "budget": budget}
    gradient_cost = checked_cost(gradient_cost)
    pairs = grid(
        [subject for entry in _entries(problems) for subject in cells.subjects(entry)],
        [rival for entry in _entries(methods) for rival in cells.contenders(entry, limits)],
    )
    return run_study(pairs, repeats, rng, workers, executor, store, progress, gradient_cost)


def _entries(given: Any) -> Iterable[Any]:
    single = isinstance(given, str | Mapping) or not isinstance(given, Iterable)
    return [given] if single else given


def grid(subjects: list[Subject], rivals: list[Contender]) -> list[tuple[Subject, Contender]]:
    """Every problem with every method."""
    if not subjects or not rivals:
        raise InputError("A study needs at least one problem and one method.")
    cells.check_size(len(subjects) * len(rivals))
    contenders = cells.distinct(rivals)
    return [(subject, rival) for subject in cells.distinct(subjects) for rival in contenders]


def checked_repeats(repeats: object) -> int:
    """The number of repeats, in its range."""
    count = whole("repeats", repeats, 1)
    if count > MAX_REPEATS:
        raise InputError(f"repeats may be at most {MAX_REPEATS:,}, not {count:,}.")
    return count


def checked_cost(gradient_cost: object) -> float:
    if (cost := finite("gradient_cost", gradient_cost)) < 0:
        raise InputError(f"gradient_cost must not be negative, and is {cost:g}.")
    return cost


@own_errors()
def run_study(
    pairs: list[tuple[Subject, Contender]],
    repeats: int,
    rng: SeedLike,
    workers: int = 1,
    executor: Executor | None = None,
    path: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
    gradient_cost: float = 0.0,
) -> Study:
    """Run what the store lacks of these cells, and summarise them."""
    repeats, seed = checked_repeats(repeats), to_seed(rng)
    with same_folder(), open_workers(workers, executor) as pool, open_store(path) as store:
        if rng is None and store.layout is not None:
            seed = store.layout["seed"]
        planned = [Cell(subject, contender, seed) for subject, contender in pairs]
        subjects = {cell.subject: None for cell in planned if path is not None}
        evidence = {subject: ModelCheck(subject.problem, pool) for subject in subjects}
        described = [_entered(cell, evidence.get(cell.subject), store) for cell in planned]
        ids = {cell: found["id"] for cell, found in zip(planned, described, strict=True)}
        layout = {"seed": seed, "repeats": repeats, "cells": described}
        store.layout = layout = layout | {"gradient_cost": gradient_cost}

        work = [
            (cell, store.missing(i, repeats)) for i, cell in {i: c for c, i in ids.items()}.items()
        ]
        total = sum(len(missing) for _, missing in work)
        with progress_bar(progress, "study", "runs", total) as show:
            run_cells(work, pool, _keeper(store, ids, show))
        return _summarise(store, layout)


def _entered(cell: Cell, evidence: ModelCheck | None, store: Store) -> dict[str, Any]:
    """Its description and id. A model that has changed unseen begins a cell of its own."""
    key, described = cell.key, _describe(cell)
    if evidence and evidence.is_needed:
        while (old := store.description(key)) and not evidence.agrees(old.get("evidence")):
            key += "'"
        described["evidence"] = (old or {}).get("evidence", evidence.stored)
        described["is_unchecked"] = bool(old and old.get("is_unchecked", True))
    return {"id": store.cell_id(key, described), **described}


def _keeper(
    store: Store, ids: Mapping[Cell, int], show: Callable[[int], None]
) -> Callable[[Cell, list[Record]], None]:
    finished = 0

    def keep(cell: Cell, records: list[Record]) -> None:
        nonlocal finished
        store.add(ids[cell], records)
        finished += len(records)
        show(finished)

    return keep


def _describe(cell: Cell) -> dict[str, Any]:
    return {
        "problem": cell.subject.label,
        "reference": cell.subject.reference,
        "method": cell.contender.label,
        "family": cell.contender.family,
        "settings": cell.contender.settings,
        "seed": cell.study_seed,
        "budget": cell.contender.budget,
        "citations": [*citations(cell.contender.scheme), *citations(cell.subject.problem)],
    }


def _summarise(store: Store, layout: Mapping[str, Any]) -> Study:
    repeats, price = layout["repeats"], layout.get("gradient_cost", 0.0)
    summaries = []
    versions: list[dict[str, str]] = []
    for cell in layout["cells"]:
        summaries.append(summarise(cell, store.records(cell["id"], repeats), repeats, price))
        versions += [
            found for found in store.versions(cell["id"], repeats) if found not in versions
        ]
    return Study(tuple(mark_best(summaries)), layout["seed"], repeats, tuple(versions), price)


@own_errors()
def load_study(path: str | os.PathLike[str]) -> Study:
    """Read the study that was last run on a store, as far as it got. Nothing is run.

    Args:
        path: The SQLite file that was given to `compare` as `store`.

    Returns:
        The `Study`.

    Raises:
        InputError: If the file does not exist, or holds no study.
    """
    with open_store(path, create=False) as store:
        if store.layout is None:
            raise InputError(f"{path} holds no study yet.")
        return _summarise(store, store.layout)
