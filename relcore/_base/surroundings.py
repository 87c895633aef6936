"""Settings of the process that our code and the user's model need to be different.

Our code runs under NumPy's usual error settings and on one BLAS thread. The model runs under the
user's own.
"""

from __future__ import annotations

import contextlib
import functools
import inspect
import os
import sys
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any, TypeVar

import attrs
import numpy as np

_Class = TypeVar("_Class", bound=type)
_Value = TypeVar("_Value")


@attrs.frozen
class ErrorSettings:
    """What NumPy, and SciPy's special functions, do on overflow and the like."""

    numpy: dict[str, Any]
    special: dict[str, str]
    """Only those that are not ignored."""

    @classmethod
    def current(cls) -> ErrorSettings:
        special = sys.modules["scipy.special"].geterr() if "scipy.special" in sys.modules else {}
        # SciPy itself raises on running out of memory.
        changed = {k: x for k, x in special.items() if x != "ignore" and k != "memory"}
        return cls(dict(np.geterr()), changed)

    @contextlib.contextmanager
    def applied(self) -> Iterator[None]:
        with np.errstate(**self.numpy), contextlib.ExitStack() as stack:
            if self.special:
                from scipy import special

                stack.enter_context(special.errstate(**self.special))
            yield

    def lenient(self) -> ErrorSettings:
        """Weights underflow by design, and nothing of ours expects an exception."""
        numpy = {
            k: "ignore" if x == "ignore" or k == "under" else "warn" for k, x in self.numpy.items()
        }
        return ErrorSettings(numpy, dict.fromkeys(self.special, "ignore"))

    def portable(self) -> ErrorSettings:
        """For a worker, which lacks the user's callback."""
        numpy = {k: "warn" if x in ("call", "log") else x for k, x in self.numpy.items()}
        return ErrorSettings(numpy, self.special)


_users: ContextVar[ErrorSettings | None] = ContextVar("users", default=None)


@contextlib.contextmanager
def own_errors() -> Iterator[None]:
    """For every way into our code; also a decorator."""
    if _users.get() is not None:
        yield
        return
    users = ErrorSettings.current()
    token = _users.set(users)
    try:
        with users.lenient().applied():
            yield
    finally:
        _users.reset(token)


def members_with_own_errors(kind: _Class) -> _Class:
    """Put `own_errors` around a class's public methods and properties, and its printed forms."""
    for name, member in list(vars(kind).items()):
        if name.startswith("_") and name not in (
            "__str__",
            "__repr__",
            "__reduce__",
            "_repr_html_",
        ):
            continue
        if isinstance(member, property) and member.fget is not None:
            setattr(kind, name, property(own_errors()(member.fget)))
        elif inspect.isfunction(member):
            setattr(kind, name, own_errors()(member))
    return kind


def users_errors() -> ErrorSettings:
    return _users.get() or ErrorSettings.current()


def as_user(function: Callable[..., _Value], /, *arguments: Any, **keywords: Any) -> _Value:
    """Call the user's code under the user's error settings."""
    if (users := _users.get()) is None:
        return function(*arguments, **keywords)
    token = _users.set(None)
    try:
        with users.applied() if users.special else np.errstate(**users.numpy):
            return function(*arguments, **keywords)
    finally:
        _users.reset(token)


@contextlib.contextmanager
def same_folder() -> Iterator[None]:
    """Undo a model's change of the working folder, so that the user's paths mean what they did."""
    try:
        folder = os.getcwd()
    except OSError:
        folder = None
    try:
        yield
    finally:
        if folder is not None:
            with contextlib.suppress(OSError):
                os.chdir(folder)


class BlasThreads:
    """Our matrices are small, and on a busy machine a second thread only waits for a core.

    Within `held`, BLAS has one thread. Entering the object itself gives the user's back.
    """

    def __init__(self) -> None:
        self._taken: list[tuple[Any, int]] = []
        self._idle_at = 0
        """The number of loaded modules at which no library had threads to take."""

    @contextlib.contextmanager
    def held(self) -> Iterator[BlasThreads]:
        self.__exit__()
        try:
            yield self
        finally:
            self.__enter__()

    def __enter__(self) -> None:
        while self._taken:
            library, count = self._taken.pop()
            library.set_num_threads(count)

    def __exit__(self, *error: object) -> None:
        if self._idle_at == len(sys.modules):
            return
        for library in _pools(len(sys.modules)).lib_controllers:
            if library.user_api == "blas" and (count := library.get_num_threads() or 1) > 1:
                self._taken.append((library, count))
                library.set_num_threads(1)
        self._idle_at = 0 if self._taken else len(sys.modules)


def one_thread() -> contextlib.AbstractContextManager[object]:
    """Hold the model to one thread too, so that workers do not compete and last bits agree."""
    limiter: contextlib.AbstractContextManager[object] = _pools(len(sys.modules)).limit(limits=1)
    return limiter


@functools.lru_cache(maxsize=1)
def _pools(modules_loaded: int) -> Any:
    """Looking for thread pools takes milliseconds, and only an import can add one."""
    import threadpoolctl

    return threadpoolctl.ThreadpoolController()
