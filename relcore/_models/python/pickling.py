"""Pickling users' code, with what cloudpickle leaves out."""

from __future__ import annotations

import dis
import functools
import io
import pickle
import sys
import types
from collections.abc import Callable
from typing import Any

import attrs
import cloudpickle

_CACHED = type(functools.cache(abs))
# No program changes the values of a model by setting something in these.
_STATELESS = frozenset({*sys.stdlib_module_names, "attr", "attrs", "numpy", "relcore", "scipy"})
_STATELESS -= {"ctypes", "importlib", "pickle", "runpy"}


@attrs.frozen
class Packed:
    data: bytes
    modules: frozenset[str]
    """Those that it refers to by name."""

    @property
    def self_contained(self) -> bool:
        """Whether a fresh process that loads it needs no module that might be in another state."""
        return {name.partition(".")[0] for name in self.modules} <= _STATELESS

    def load(self) -> Any:
        return pickle.loads(self.data)


def pack(content: object) -> Packed:
    with io.BytesIO() as file:
        pickler = _Pickler(file)
        pickler.dump(content)
        return Packed(file.getvalue(), frozenset(pickler.modules))


def imports(code: types.CodeType) -> set[str]:
    """The modules that this code imports when it runs."""
    found = {x.argval for x in dis.get_instructions(code) if x.opname == "IMPORT_NAME"}
    return found.union(*(imports(x) for x in code.co_consts if isinstance(x, types.CodeType)))


def _by_name(subject: Any) -> bool:
    """Whether a worker would look it up in its module."""
    name = getattr(subject, "__module__", None) or ""
    if name == "__main__" or name in cloudpickle.list_registry_pickle_by_value():
        return False
    path = getattr(subject, "__qualname__", "").split(".")
    return (
        functools.reduce(lambda x, part: getattr(x, part, None), path, sys.modules.get(name))
        is subject
    )


def _cached(function: Callable[..., Any], parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.modules: set[str] = set()

    def reducer_override(self, subject: Any) -> Any:
        if isinstance(subject, types.ModuleType):
            self.modules.add(subject.__name__)
        elif isinstance(subject, Packed):
            self.modules |= subject.modules
        elif isinstance(subject, types.CodeType):
            self.modules |= imports(subject)
        elif callable(subject) and _by_name(subject):
            if not subject.__module__.startswith("cloudpickle"):
                self.modules.add(subject.__module__)
        elif isinstance(subject, _CACHED):
            return _cached, (subject.__wrapped__, subject.cache_parameters())
        elif isinstance(subject, functools.cached_property):
            return functools.cached_property, (subject.func,), {"attrname": subject.attrname}
        return super().reducer_override(subject)
