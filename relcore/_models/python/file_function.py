"""A function from a Python file that a problem file names."""

from __future__ import annotations

import contextlib
import importlib.util
import inspect
import sys
import types
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import cloudpickle

from relcore._base.errors import InputError, ModelError, describe, unknown
from relcore._models.python.function import in_floats
from relcore._models.python.neighbours import FreshLoader, Neighbours
from relcore._models.python.pickling import Packed, imports, pack

_received: dict[str, Neighbours] = {}


def load_function(path: Path, name: str) -> Callable[..., Any]:
    """Run the file, and return its function of that name."""
    label = f"_relcore_model_{path.stem}"
    loader = FreshLoader(label, str(path)) if path.suffix == ".py" else None
    specification = importlib.util.spec_from_file_location(label, path, loader=loader)
    if specification is None or specification.loader is None:
        raise InputError(f'Name a Python file and a function in it, as "model.py:g", not {path}.')
    module = sys.modules[label] = importlib.util.module_from_spec(specification)
    neighbours = Neighbours([str(path.parent.resolve())])
    try:
        with neighbours.in_place():
            specification.loader.exec_module(module)
    except (Exception, SystemExit) as error:
        raise ModelError(f"Loading {path} raised {describe(error)}.") from error
    # No worker process could import a module that was loaded by its path.
    cloudpickle.register_pickle_by_value(module)
    functions = {key: value for key, value in vars(module).items() if callable(value)}
    if name not in functions:
        raise InputError(unknown("function", name, functions))
    if isinstance(functions[name], type):
        raise InputError(f"Give an instance of {name} as the limit state, not the class.")
    late = _late_sources(path, neighbours)
    return FileFunction(in_floats(functions[name]), module, neighbours, uuid.uuid4().hex, late)


class FileFunction:
    """Runs with the modules of its own folder in place, on a worker too."""

    def __init__(
        self,
        function: Callable[..., Any],
        module: types.ModuleType | None,
        neighbours: Neighbours,
        token: str,
        late: list[bytes],
    ) -> None:
        self._function, self._module = function, module
        self._neighbours, self._token, self._late = neighbours, token, late
        with contextlib.suppress(TypeError, ValueError):
            self.__signature__ = inspect.signature(function, follow_wrapped=False)

    def __call__(self, /, *arguments: Any, **keywords: Any) -> Any:
        with self._neighbours.in_place():
            return self._function(*arguments, **keywords)

    def __getattr__(self, name: str) -> Any:
        if name == "_function" or (name.startswith("__") and name != "__name__"):
            raise AttributeError(name)
        member = getattr(self._function, name)
        if name == "gradient" and callable(member):
            return FileFunction(member, self._module, self._neighbours, self._token, self._late)
        return member

    def _stands_for(self) -> object:
        return (self._function, self._late) if self._late else self._function

    def __reduce__(self) -> tuple[Any, ...]:
        with self._neighbours.in_place():
            if self._module is not None:  # Another folder's file may have had the same name since.
                sys.modules[self._module.__name__] = self._module
            packed = pack(self._function)
        return _receive, (packed, self._neighbours.folders, self._token, self._late)


def _receive(packed: Packed, folders: list[str], token: str, late: list[bytes]) -> FileFunction:
    """A worker's threads share the neighbours, so that they need not take turns."""
    neighbours = _received.get(token) or _received.setdefault(token, Neighbours(folders))
    with neighbours.in_place():
        return FileFunction(packed.load(), None, neighbours, token, late)


def _late_sources(path: Path, neighbours: Neighbours) -> list[bytes]:
    """The neighbours' text, if a function imports one: a fingerprint cannot follow it there."""
    texts: dict[Path, bytes] = {}
    pending, is_late = [path], False
    while pending:
        if (file := pending.pop()) in texts:
            continue
        texts[file] = file.read_bytes()
        with contextlib.suppress(SyntaxError, ValueError):
            code = compile(texts[file], file, "exec", dont_inherit=True)
            inner = (x for x in code.co_consts if isinstance(x, types.CodeType))
            late = set().union(*map(imports, inner))
            for name in sorted(imports(code)):
                found = list(_files(neighbours, name.partition(".")[0]))
                pending += found
                is_late = is_late or (name in late and bool(found))
    return list(texts.values())[1:] if is_late else []


def _files(neighbours: Neighbours, name: str) -> Iterator[Path]:
    if name and (spec := neighbours.find(name)) is not None:
        for folder in spec.submodule_search_locations or ():
            yield from sorted(Path(folder).rglob("*.py"))
        if (spec.origin or "").endswith(".py"):
            yield Path(spec.origin or "")
