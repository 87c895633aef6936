"""An outside program as a model."""

from __future__ import annotations

import contextlib
import copy
import os
import re
import shutil
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from relcore._base.errors import InputError, ModelError, SetupError, unknown
from relcore._base.numbers import between
from relcore._models.outside.output import matched_lines, read_column, read_response, search
from relcore._models.outside.remarks import remark
from relcore._models.outside.responses import current_memory, remembered
from relcore._models.outside.run_folder import STDERR, STDOUT, RunFolder
from relcore._models.outside.solver_files import Files, read
from relcore._models.outside.template import Template, names_in
from relcore._models.python.function import Count
from relcore._models.traits import Traits

_PathLike = str | os.PathLike[str]
_FEW_MATCHES = 2


class Solver:
    """An outside program as a model. It runs once for each point, in a folder of its own.

    A solver is a limit state as it stands, and its response is then g. It can also be called within
    a limit state of your own, with the inputs by name, and returns the response. A run fails with a
    `ModelError` if the program exits with a status other than zero, times out, is marked as failed
    by its log, or writes no response.

    Args:
        command: The program and its arguments, as a list; no shell is involved. Arguments may hold
            placeholders, as templates do.
        templates: Files that are written to the run's folder under their own names, with each
            placeholder `{{name}}` or `{{name:format}}` replaced by an input's value. A formula may
            stand for the name, as in `{{F / 4}}`.
        files: Files that are copied there unchanged.
        output: The file in the run's folder that holds the response. By default, standard output.
        pattern: A regular expression whose group, or else the number after it, is the response. The
            last match counts. With a mapping from names to patterns, a call returns a mapping. By
            default the last line must be one number.
        timeout: Seconds after which the program and all that it started are ended.
        folder: Where the runs' folders are made. Those of failed runs are kept.
        remote: Set it if the program exists only on a cluster's workers, so that it is not looked
            for here.
        error_pattern: A regular expression that marks a run as failed if its log has a match.
        success_pattern: A regular expression that marks a run as failed if its log has no match.
        logs: Files in the run's folder that count as its log, beside standard output, standard
            error and `output`.
        all_matches: If true, a response is the array of all its pattern's matches, such as a column
            of a table. With a mapping of patterns, this may list the names that it holds for. If
            false, the last of many matches is read without a warning.

    Raises:
        InputError: If the program or a file is not found, or a pattern is no regular expression.

    Examples:
        >>> import relcore as rc
        >>> import sys
        >>> program = [sys.executable, "-c", "print('stress', 2 * {{load}})"]
        >>> solver = rc.Solver(program, pattern="stress")
        >>> float(solver(load=10.5))
        21.0
        >>> problem = rc.Problem(
        ...     lambda strength, load: strength - solver(load=load),
        ...     {"strength": rc.normal(mean=30, std=2), "load": rc.normal(mean=10, std=1)},
        ...     vectorized=False,
        ...     difference_step=1e-3,
        ... )
    """

    vectorized = False
    _error_pattern: re.Pattern[str] | None = None
    _success_pattern: re.Pattern[str] | None = None
    _logs: tuple[str, ...] = ()
    _columns: tuple[str, ...] = ()

    def __init__(
        self,
        command: Sequence[_PathLike],
        *,
        templates: Iterable[_PathLike] = (),
        files: Iterable[_PathLike] = (),
        output: str | None = None,
        pattern: str | Mapping[str, str] | None = None,
        timeout: float | None = None,
        folder: _PathLike | None = None,
        remote: bool = False,
        error_pattern: str | None = None,
        success_pattern: str | None = None,
        logs: Iterable[str] = (),
        all_matches: bool | Iterable[str] | None = None,
    ) -> None:
        if not (words := _paths("command", command)):
            raise InputError("command must name a program.")
        self._program = words[0] if remote else _find_program(words[0])
        self._arguments = [Template(os.fsencode(word), "the command") for word in words[1:]]
        sources = [Path(path).absolute() for path in _paths("templates", templates)]
        self._files = [Path(path).absolute() for path in _paths("files", files)]
        self._templates = {path.name: Template(read(path), path.name) for path in sources}
        names = [path.name for path in (*sources, *self._files)]
        if len(set(names)) < len(names):
            raise InputError("Two templates or files have the same name in the run's folder.")
        self._output = (output is not None and _inside("output", output)) or STDOUT
        self._is_mapping = isinstance(pattern, Mapping)
        given = pattern if isinstance(pattern, Mapping) else {"response": pattern}
        self._patterns = {name: _compile(text) for name, text in given.items()}
        if columns := _columns(False if all_matches is None else all_matches, self._patterns):
            self._columns = columns
        marks = {"error_pattern": error_pattern, "success_pattern": success_pattern}
        if marked := {key: text for key, text in marks.items() if text is not None}:
            self._error_pattern, self._success_pattern = map(_compile, marks.values())
            self._logs = tuple(_inside("logs", name) for name in _paths("logs", logs))
        elif logs:
            raise InputError("logs has no effect without an error_pattern or a success_pattern.")
        self._timeout = None if timeout is None else between("timeout", timeout, 0)
        self._folder = None if folder is None else Path(folder).absolute()
        self._placeholders: list[str] = []
        self._description = f"the response of the program {Path(words[0]).name}"
        self._declaration = ""
        settings = repr((Path(words[0]).name, names, output, dict(given)))
        settings += repr((marked, self._logs)) * bool(marked) + repr(columns) * bool(columns)
        self._sources = Files(sources, self._files, settings)
        self._expects_one_match = all_matches is None
        self._refresh()

    @property
    def _parts(self) -> list[Template]:
        return [*self._arguments, *self._templates.values()]

    def _refresh(self) -> bool:
        """Take the files as they are now, and say whether they have changed."""
        self._templates, before = self._sources.current(self._templates), self._declaration
        self._placeholders = sorted({name for part in self._parts for name in part.names})
        self._declaration = self._sources.declaration(self._parts)
        return self._declaration != before

    def _seen(self, names: Collection[str]) -> list[str]:
        """The names that its placeholders use, if the inputs have these."""
        return sorted({x for field in self._placeholders for x in names_in(field, names)})

    def _stands_for(self) -> Solver:
        """With the attributes by which journals and stores know a solver."""
        self._refresh()
        plain = copy.copy(self)
        del plain._sources, plain._expects_one_match  # noqa: SLF001
        return plain

    def __call__(self, /, **inputs: Any) -> Any:
        if self._refresh() and current_memory():
            raise SetupError(
                "A file of the solver has changed during the run, whose journal keeps the runs so "
                "far. Restore the file to go on, or start a new journal."
            )
        self._check_names(inputs)
        columns = dict(
            zip(inputs, np.broadcast_arrays(*map(_counted, inputs.values())), strict=True)
        )
        shape = np.broadcast_shapes(*map(np.shape, inputs.values()))
        runs = [
            self._run({k: _number(x[index]) for k, x in columns.items()})
            for index in np.ndindex(shape)
        ]
        responses = {name: _joined(name, [x[name] for x in runs], shape) for name in self._patterns}
        return responses if self._is_mapping else responses["response"]

    @property
    def _traits(self) -> Traits:
        self._refresh()
        return Traits(
            description=self._description,
            declaration=self._declaration,
            details=self._sources.program(self._program),
            tables=self._columns,
            difference_step=1e-3,  # Programs print about seven digits.
            outside=self._declaration,
            outside_inputs=(*self._placeholders, *self._seen(())),
            by_element=True,
            responses=tuple(self._patterns),
            check_names=self._check_names,
            check_formats=self._check_formats,
        )

    def _check_names(self, names: Iterable[str], must_use: Iterable[str] = ()) -> None:
        seen = self._seen(names := list(names))
        for name in set(seen) - set(names):
            raise InputError(
                f"The solver has a placeholder for no input. {unknown('input', name, names)}"
            )
        # One element of a vector is enough.
        for name in {*map(_whole, must_use)} - {*map(_whole, seen)}:
            raise InputError(
                f"The input {name!r} has no effect. Put {{{{{name}}}}} in a template or the "
                "command."
            )

    def _check_formats(self, usual: Mapping[str, tuple[float, float]]) -> list[str]:
        return [warning for part in self._parts for warning in part.check_formats(usual)]

    def _run(self, inputs: Mapping[str, float]) -> dict[str, Any]:
        seen = {name: inputs[name] for name in self._seen(inputs)}
        return remembered(self._declaration, seen, lambda: self._execute(inputs))

    def _execute(self, inputs: Mapping[str, float]) -> dict[str, Any]:
        arguments = [os.fsdecode(argument.fill(inputs)) for argument in self._arguments]
        written = {name: template.fill(inputs) for name, template in self._templates.items()}
        with RunFolder(self._folder, inputs) as folder:
            folder.prepare(written, self._files, [self._output, *self._logs])
            status = folder.run([self._program, *arguments], self._timeout)
            if status is None:
                raise ModelError(f"The solver ran past its timeout of {self._timeout:g} s.")
            if status:
                raise ModelError(f"The solver ended with exit status {status}.")
            return self._responses(folder)

    def _responses(self, folder: RunFolder) -> dict[str, Any]:
        if self._error_pattern or self._success_pattern:
            names = dict.fromkeys([STDOUT, STDERR, self._output, *self._logs])
            log = "\n".join(folder.read(name) or "" for name in names)
            if self._error_pattern and (found := search(log, self._error_pattern)):
                raise ModelError(f"The solver's log has {found[0][:200]!r}.")
            if self._success_pattern and not search(log, self._success_pattern):
                raise ModelError(f"The solver's log lacks {self._success_pattern.pattern!r}.")
        if (text := folder.read(self._output)) is None:
            raise ModelError(f"The solver did not write {self._output}.")
        responses: dict[str, Any] = {
            name: read_column(text, pattern)
            if pattern and name in self._columns
            else read_response(text, pattern)
            for name, pattern in self._patterns.items()
        }
        for name, pattern in self._patterns.items() if self._expects_one_match else ():
            if pattern and len(set(matched_lines(text, pattern))) > _FEW_MATCHES:
                remark(
                    f"The solver's pattern for {name!r} matches many lines, and only the last was "
                    "read. For a table, set all_matches to true, and take its max or min. If the "
                    "last is meant, as of several load steps, set it to false."
                )
        if any(np.isnan(response).any() for response in responses.values()):
            raise ModelError("The solver's response is NaN.")
        return responses


def _whole(name: str) -> str:
    return re.sub(r"\[\d+\]$", "", name)


def _columns(given: Any, patterns: Mapping[str, re.Pattern[str] | None]) -> tuple[str, ...]:
    names = list(patterns) * given if isinstance(given, bool) else _paths("all_matches", given)
    for name in names:
        if name not in patterns:
            raise InputError(f"In all_matches: {unknown('response', name, patterns)}")
        if patterns[name] is None:
            raise InputError("all_matches needs a pattern.")
    return tuple(names)


def _joined(name: str, responses: list[Any], shape: tuple[int, ...]) -> Any:
    if len(lengths := {np.size(response) for response in responses}) > 1:
        raise InputError(
            f"The response {name!r} has {min(lengths)} matches in one run, and {max(lengths)} in "
            "another. Every run must print the same components."
        )
    return np.reshape(responses, (*shape, *np.shape(responses)[1:]))[()]


def _number(value: Any) -> float:
    return int(value) if isinstance(value, np.integer) else float(value)


def _counted(value: Any) -> Any:
    """A whole constant is written without a decimal point, from a batch too."""
    if isinstance(value, Count):
        with contextlib.suppress(TypeError):
            return np.full(value.shape, int(value))
    return value


def _inside(key: str, name: Any) -> str:
    if not isinstance(name, str) or Path(name).anchor or ".." in Path(name).parts:
        raise InputError(f"{key} must name a file inside the run's folder, not {name!r:.80}.")
    return name


def _paths(name: str, given: Any) -> list[str]:
    items = (
        None
        if isinstance(given, str | bytes | Mapping) or not isinstance(given, Iterable)
        else list(given)
    )
    if items is None or not all(isinstance(item, str | os.PathLike) for item in items):
        raise InputError(f'{name} must be a list of texts, as ["a", "b"], not {given!r:.80}.')
    return [os.fspath(item) for item in items]


def _find_program(name: str) -> str:
    """A bare name stays so, for each worker to look up. A path must hold in the run's folder."""
    if shutil.which(name) is None:
        raise InputError(
            f"The program {name!r} was not found, or is not executable. Install it, or give its "
            "path. If only the workers have it, set remote."
        )
    return os.path.abspath(name) if os.path.dirname(name) else name


def _compile(pattern: str | None) -> re.Pattern[str] | None:
    try:
        return None if pattern is None else re.compile(pattern, re.MULTILINE)
    except (re.error, TypeError) as error:
        raise InputError(
            f"The pattern {pattern!r:.80} is no regular expression: {error}."
        ) from None
