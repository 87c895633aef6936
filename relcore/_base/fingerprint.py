"""A digest of an object's data and code, to tell whether stored work belongs to it."""

from __future__ import annotations

import hashlib
import inspect
import re
import site
import sys
import sysconfig
import types
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

INSTALLED = (sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages())

# Stored digests name the modules of laws and models, and name them without their subfolders.
_SUBFOLDER = re.compile(r"(?<=^relcore\._(?:inputs|models))\.\w+(?=\.)")
_FILED_AS = {
    "relcore._inputs.joint_laws": "relcore._inputs.laws",
    "relcore._inputs.listing": "relcore._inputs.wording",
    "relcore._models.formulas.parser": "relcore._models.formula_parser",
    "relcore._models.outside.output": "relcore._models.numbers",
}


def fingerprint(*subjects: object, whole: bool = False) -> str:
    """The same for equal objects in any process.

    It follows a function into its code, its closure and the globals that it names. Installed
    libraries count by name alone, and files that the code reads not at all. An object with a
    method `_stands_for` counts as what that returns.

    Stored work is filed under the plain digest, which no release changes. The `whole` one also sees
    special methods such as `__init__`, a package's submodules, and a solver's program.
    """
    digest = hashlib.sha256()
    # Holding each object keeps its id from being used again.
    seen: dict[int, tuple[int, object]] = {}
    pending = list(subjects)
    while pending:
        subject = pending.pop()
        if whole and isinstance(getattr(type(subject), "_traits", None), property):
            subject = getattr(subject, "_traits").identity  # noqa: B009
        elif stands_for := getattr(type(subject), "_stands_for", None):
            subject = stands_for(subject)
        if isinstance(subject, bool | int | float | complex | str | bytes | None):
            digest.update(ascii(subject).encode() + b"\0")
        elif id(subject) in seen:
            digest.update(b"again %d\0" % seen[id(subject)][0])
        else:
            # Which equal tuples Python shares depends on whether their module was cached.
            if not isinstance(subject, tuple | frozenset):
                seen[id(subject)] = len(seen), subject
            parts = list(_parts(subject, whole))
            pending += [type(subject).__name__, len(parts), *parts]
    return digest.hexdigest()


def _filed_under(module: str) -> str:
    return _FILED_AS.get(module) or _SUBFOLDER.sub("", module or "") or module


def _is_installed(module_name: str | None) -> bool:
    name = module_name or ""
    file = getattr(sys.modules.get(name), "__file__", None) or ""
    top = name.partition(".")[0]
    return name != "__main__" and (
        top == "relcore" or top in sys.stdlib_module_names or file.startswith(INSTALLED)
    )


def _parts(subject: Any, whole: bool) -> Iterable[object]:
    if isinstance(subject, np.ndarray | np.generic) and subject.dtype != object:
        return [subject.dtype.str, subject.shape, hashlib.sha256(subject.tobytes()).digest()]
    if isinstance(subject, Mapping):
        return list(subject.items())
    if isinstance(subject, list | tuple):
        return subject
    if isinstance(subject, set | frozenset):
        return sorted(fingerprint(x, whole=whole) for x in subject)
    if isinstance(subject, types.ModuleType):
        return [subject.__name__]
    if isinstance(subject, np.random.RandomState):
        return []  # SciPy's distributions carry the global one, which relcore never draws from.
    if isinstance(subject, types.CodeType):
        return [subject.co_code, subject.co_consts, subject.co_names, subject.co_varnames]
    if isinstance(subject, types.FunctionType | type):
        return _definition(subject, whole)
    if isinstance(subject, property):
        return [subject.fget]
    if inspect.isroutine(wrapped := getattr(subject, "__wrapped__", None)):
        return [wrapped]  # Cached functions, and static and class methods.
    try:
        reduced = subject.__reduce_ex__(4)
    except Exception:
        return [type(subject)]
    return (
        [reduced]
        if isinstance(reduced, str)
        else [*reduced[:3], *map(list, filter(None, reduced[3:5]))]
    )


def _definition(subject: types.FunctionType | type, whole: bool) -> Iterator[object]:
    yield subject.__qualname__
    if isinstance(subject, types.FunctionType):
        for cell in subject.__closure__ or ():
            try:
                yield cell.cell_contents
            except ValueError:
                yield None
    if _is_installed(subject.__module__):
        yield _filed_under(subject.__module__)
    elif isinstance(subject, type):
        yield subject.__bases__
        yield {
            name: member
            for name, member in vars(subject).items()
            if name in ("__call__", "__attrs_post_init__")
            or not name.startswith(("__", "_abc_"))
            or (whole and _is_written(member))
        }
    else:
        yield from (subject.__code__, subject.__defaults__, subject.__kwdefaults__)
        names = list(_names(subject.__code__))
        for value in (subject.__globals__[name] for name in names if name in subject.__globals__):
            yield value
            modules = [value] if _is_own_module(value) else []
            for module in modules:
                yield (
                    members := tuple(vars(module)[name] for name in names if name in vars(module))
                )
                modules += [x for x in members if whole and _is_own_module(x) and x not in modules]


def _is_own_module(value: object) -> bool:
    return isinstance(value, types.ModuleType) and not _is_installed(value.__name__)


def _is_written(member: object) -> bool:
    """A method that no library has generated."""
    return isinstance(member, types.FunctionType) and not (
        _is_installed(member.__module__) or member.__code__.co_filename.startswith("<attrs")
    )


def _names(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names(constant)
