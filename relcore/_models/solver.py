"""An outside program as a model."""

from __future__ import annotations

import contextlib
import hashlib
import os
import re
import shutil
import signal
import subprocess
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from relcore._errors import InputError, ModelError, unknown
from relcore._models.numbers import decode, read_response
from relcore._models.template import Template
from relcore._numbers import between

_PathLike = str | os.PathLike[str]

_STDOUT, _STDERR = "relcore-stdout.log", "relcore-stderr.log"
_LOG_LINES = 15


class Solver:
    """Runs a program once for each point, in a folder of its own, and reads its response.

    Call it with the inputs by name. It is a limit state as it stands, or a part of one.

    Args:
        command: The program and its arguments, as a list; no shell is involved. Arguments may hold
            placeholders.
        templates: Files that are written to the run's folder under their own names, with each
            {{name}} or {{name:format}} replaced by an input's value.
        files: Files that are copied there unchanged.
        output: The file in the run's folder that holds the response. By default, standard output.
        pattern: A regular expression whose group, or else the number after it, is the response.
            The last match counts. With a mapping from names to patterns, a call returns a mapping.
            By default the last line must be one number.
        timeout: Seconds after which the program and all that it started are ended.
        folder: Where the runs' folders are made. Those of failed runs are kept.
        remote: The program exists only on a cluster's workers, so do not look for it here.
    """

    vectorized = False
    _difference_step = 1e-3  # Programs print about seven digits.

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
    ) -> None:
        if not (words := _paths("command", command)):
            raise InputError("command must name a program.")
        self._program = words[0] if remote else _find_program(words[0])
        self._arguments = [Template(os.fsencode(word), "the command") for word in words[1:]]
        sources = [Path(path).absolute() for path in _paths("templates", templates)]
        self._files = [Path(path).absolute() for path in _paths("files", files)]
        self._templates = {path.name: Template(_read(path), path.name) for path in sources}
        names = [path.name for path in (*sources, *self._files)]
        if len(set(names)) < len(names):
            raise InputError("Two templates or files have the same name in the run's folder.")
        if output is not None and (
            not isinstance(output, str) or Path(output).anchor or ".." in Path(output).parts
        ):
            raise InputError(
                f"output must name a file inside the run's folder, not {output!r:.80}."
            )
        self._output = output or _STDOUT
        self._is_mapping = isinstance(pattern, Mapping)
        given = pattern if isinstance(pattern, Mapping) else {"response": pattern}
        self._patterns = {name: _compile(text) for name, text in given.items()}
        self._timeout = None if timeout is None else between("timeout", timeout, 0)
        self._folder = None if folder is None else Path(folder).absolute()
        parts = [*self._arguments, *self._templates.values()]
        self._placeholders = sorted(set().union(*(part.names for part in parts)))

        digest = hashlib.sha256(repr((Path(words[0]).name, names, output, dict(given))).encode())
        for content in [*(part.content for part in parts), *map(_read, self._files)]:
            digest.update(hashlib.sha256(content).digest())
        self._description = f"the response of the program {Path(words[0]).name}"
        self._declaration = f"solver {digest.hexdigest()}"

    def __call__(self, /, **inputs: Any) -> Any:
        self._check_names(inputs)
        columns = dict(zip(inputs, np.broadcast_arrays(*inputs.values()), strict=True))
        shape = np.broadcast_shapes(*map(np.shape, inputs.values()))
        runs = [
            self._run({k: float(x[index]) for k, x in columns.items()})
            for index in np.ndindex(shape)
        ]
        responses = {
            name: np.reshape([run[name] for run in runs], shape)[()] for name in self._patterns
        }
        return responses if self._is_mapping else responses["response"]

    def _check_names(self, names: Iterable[str], must_use: Iterable[str] = ()) -> None:
        for name in set(self._placeholders) - set(names):
            raise InputError(
                f"The solver has a placeholder for no input. {unknown('input', name, names)}"
            )
        for name in set(must_use) - set(self._placeholders):
            raise InputError(
                f"The input {name!r} has no effect. Put {{{{{name}}}}} in a template or the "
                "command."
            )

    def _run(self, inputs: Mapping[str, float]) -> dict[str, float]:
        arguments = [os.fsdecode(argument.fill(inputs)) for argument in self._arguments]
        written = {name: template.fill(inputs) for name, template in self._templates.items()}
        # A fault of the set-up, such as a full disk, is no crash for a policy to count.
        try:
            if self._folder is not None:
                self._folder.mkdir(parents=True, exist_ok=True)
            folder = Path(tempfile.mkdtemp(prefix="relcore-run-", dir=self._folder))
            for name, content in written.items():
                (folder / name).write_bytes(content)
            for path in self._files:
                shutil.copy(path, folder)
            with (folder / _STDOUT).open("wb") as stdout, (folder / _STDERR).open("wb") as stderr:
                process = subprocess.Popen(
                    [self._program, *arguments],
                    cwd=folder,
                    stdin=subprocess.DEVNULL,
                    stdout=stdout,
                    stderr=stderr,
                    start_new_session=True,
                )
        except OSError as error:
            raise InputError(f"Cannot start a run of the solver: {error}.") from error
        try:
            responses = self._finish(process, folder)
        except ModelError as error:
            raise ModelError(
                f"{error} Failed runs are kept in {folder.parent}.\nThis one is {folder}, with the "
                f"inputs {inputs}.{_log_tail(folder)}"
            ) from None
        shutil.rmtree(folder, ignore_errors=True)
        return responses

    def _finish(self, process: subprocess.Popen[bytes], folder: Path) -> dict[str, float]:
        try:
            status = process.wait(self._timeout)
        except subprocess.TimeoutExpired:
            raise ModelError(f"The solver ran past its timeout of {self._timeout:g} s.") from None
        finally:
            _end_tree(process)
        if status:
            raise ModelError(f"The solver ended with exit status {status}.")
        if not (folder / self._output).is_file():
            raise ModelError(f"The solver did not write {self._output}.")
        text = decode((folder / self._output).read_bytes())
        responses = {name: read_response(text, pattern) for name, pattern in self._patterns.items()}
        if np.isnan(list(responses.values())).any():
            raise ModelError("The solver's response is NaN.")
        return responses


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


def _read(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None


def _compile(pattern: str | None) -> re.Pattern[str] | None:
    try:
        return None if pattern is None else re.compile(pattern, re.MULTILINE)
    except (re.error, TypeError) as error:
        raise InputError(
            f"The pattern {pattern!r:.80} is no regular expression: {error}."
        ) from None


def _end_tree(process: subprocess.Popen[bytes]) -> None:
    """The group holds orphans; the tree holds those that left the group."""
    if process.poll() is None:
        import psutil

        with contextlib.suppress(psutil.Error):
            for member in psutil.Process(process.pid).children(recursive=True):
                with contextlib.suppress(psutil.Error):
                    member.kill()
        process.kill()
    if os.name == "posix":
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGKILL)
    process.wait()


def _log_tail(folder: Path) -> str:
    lines = []
    for name in (_STDOUT, _STDERR):
        with contextlib.suppress(OSError), (folder / name).open("rb") as log:
            log.seek(max(log.seek(0, os.SEEK_END) - 4000, 0))
            lines += [line for line in decode(log.read()).splitlines() if line.strip()][
                -_LOG_LINES:
            ]
    return "".join([" Its log ends:", *(f"\n  {line}" for line in lines)]) if lines else ""
