"""Study files."""

from __future__ import annotations

import os
from collections.abc import Iterator
from typing import Any

import attrs

from relcore._engine.session import checked_limits, to_seed
from relcore._files.document import Document
from relcore._files.problem_file import load_problem
from relcore._studies import cells
from relcore._studies.cells import Contender, Subject
from relcore._studies.compare import DEFAULT_REPEATS, checked_cost, checked_repeats, grid

FORMAT_VERSION = 1

_NUMBERS = ("repeats", "seed", "target_cov", "max_evaluations", "gradient_cost")


@attrs.frozen
class StudyPlan:
    """What a study file asks for."""

    pairs: list[tuple[Subject, Contender]]
    repeats: int
    seed: int | None
    gradient_cost: float


def load_study_plan(path: str | os.PathLike[str]) -> StudyPlan:
    """Read a study file, and check every entry before anything runs."""
    document = Document(path)
    data = document.data
    document.check_version(FORMAT_VERSION)
    document.check_keys(data, ("problems", "methods", *_NUMBERS, "budget", "format_version"))
    for key in _NUMBERS:
        document.check_number(data.get(key), key)
    with document.at("repeats"):
        repeats = checked_repeats(data.get("repeats", DEFAULT_REPEATS))
    with document.at("seed"):
        seed = to_seed(data["seed"]) if "seed" in data else None
    with document.at("target_cov"):
        checked_limits(data.get("target_cov"), None)
    with document.at("max_evaluations"):
        checked_limits(None, data.get("max_evaluations"))
    with document.at("gradient_cost"):
        gradient_cost = checked_cost(data.get("gradient_cost", 0))
    with document.at("budget"):
        cells.checked_budgets(data.get("budget", 1))

    subjects: list[Subject] = []
    for place, entry in _entries(document, "problems"):
        with document.at("problems", entry=place):
            subjects += cells.subjects(_with_file_loaded(document, entry))
            cells.check_size(len(subjects))
    rivals: list[Contender] = []
    for place, entry in _entries(document, "methods"):
        with document.at("methods", entry=place):
            rivals += cells.contenders(entry, data)
            cells.check_size(len(rivals))
    with document.at():
        return StudyPlan(grid(subjects, rivals), repeats, seed, gradient_cost)


def _entries(document: Document, key: str) -> Iterator[tuple[int, Any]]:
    if key not in document.data:
        document.fail(f'{key} is missing. Write {key} = ["name", "name"].')
    given = document.data[key]
    return enumerate(given if isinstance(given, list) else [given], start=1)


def _with_file_loaded(document: Document, entry: Any) -> Any:
    if not (isinstance(entry, dict) and isinstance(entry.get("file"), str)):
        return entry
    document.check_keys(entry, ("file", "reference", "label"), "problems")
    options = dict(entry)
    path = document.locate(document.as_written(options.pop("file")))
    problem = load_problem(path)
    return {"name": problem, "label": problem.name or path.stem} | options
