"""Worker processes, and getting work to them."""

from __future__ import annotations

import contextlib
import functools
import os
import pickle
import signal
import sys
import threading
import time
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, Executor
from typing import Any, Generic, TypeVar

from relcore._errors import InputError, ModelError, describe
from relcore._numbers import whole

_Content = TypeVar("_Content")

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_ASSUMED_WIDTH = 256


class Parcel(Generic[_Content]):
    """Carries lambdas, closures and notebook functions through any executor's own pickling."""

    def __init__(self, content: _Content | None, packed: bytes | None = None) -> None:
        self._content = content
        self._packed = packed

    def open(self) -> _Content:
        if self._content is None:
            self._content = pickle.loads(self._packed or b"")
        return self._content

    def pack(self) -> bytes:
        import cloudpickle

        try:
            self._packed = self._packed or cloudpickle.dumps(self._content)
        except Exception as error:
            raise InputError(
                f"The problem or the method cannot be sent to a worker ({describe(error)}). Open "
                "files, locks and connections inside the function, or use one worker."
            ) from error
        return self._packed

    def __reduce__(self) -> tuple[Any, ...]:
        return Parcel, (None, self.pack())


@contextlib.contextmanager
def open_executor(workers: int, executor: Executor | None) -> Iterator[tuple[Executor | None, int]]:
    """The executor to use (None for this process), and how many tasks it runs at once."""
    workers = whole("workers", workers, 1)
    if executor is not None and not hasattr(executor, "submit"):
        raise InputError(f"executor must be a concurrent.futures.Executor, not {executor!r:.80}.")
    with contextlib.ExitStack() as stack:
        if executor is not None:
            # Executors do not say how wide they are, except by the standard library's attribute.
            workers = workers if workers > 1 else getattr(executor, "_max_workers", _ASSUMED_WIDTH)
        elif workers > 1:
            import loky

            executor = local = loky.ProcessPoolExecutor(
                workers, initializer=_follow_parent, initargs=(os.getpid(),), env=_ONE_THREAD
            )
            stack.callback(local.shutdown, kill_workers=True)
        try:
            yield executor, workers
        except BrokenExecutor as error:
            raise ModelError(
                "A worker process died, as it does when a model crashes hard or runs out of memory."
            ) from error


def _follow_parent(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive one that is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


def one_thread() -> contextlib.AbstractContextManager[object]:
    """Hold BLAS and OpenMP to one thread, so that workers do not compete and last bits agree."""
    limiter: contextlib.AbstractContextManager[object] = _pools(len(sys.modules)).limit(limits=1)
    return limiter


@functools.lru_cache(maxsize=1)
def _pools(modules_loaded: int) -> Any:
    """Looking for thread pools takes milliseconds, and only an import can add one."""
    import threadpoolctl

    return threadpoolctl.ThreadpoolController()
