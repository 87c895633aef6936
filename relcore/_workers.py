"""Worker processes, and getting work to them."""

from __future__ import annotations

import contextlib
import functools
import os
import pickle
import queue
import signal
import sys
import threading
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from concurrent import futures
from concurrent.futures import BrokenExecutor, Executor
from typing import Any, Generic, TypeVar

import attrs

from relcore._errors import InputError, ModelError, describe
from relcore._numbers import whole

_Content = TypeVar("_Content")
_Key = TypeVar("_Key")

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_ASSUMED_WIDTH = 32
_SPARE = 256


@functools.lru_cache(maxsize=4)
def _unpack(packed: bytes) -> Any:
    """A worker gets the same parcel with each task, and a model may be slow to load."""
    return pickle.loads(packed)


class Parcel(Generic[_Content]):
    """Carries lambdas, closures and notebook functions through any executor's own pickling."""

    def __init__(self, content: _Content | None, packed: bytes | None = None) -> None:
        self._content = content
        self._packed = packed

    def open(self) -> _Content:
        if self._content is None:
            self._content = _unpack(self._packed or b"")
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


@attrs.frozen
class Task(Generic[_Key]):
    """The call `function(parcel, *arguments)`, and a key by which its result is known."""

    key: _Key
    function: Callable[..., Any]
    parcel: Parcel[Any]
    arguments: tuple[Any, ...]


@attrs.frozen
class Workers:
    """An executor, or None for this process, and how many tasks it runs at once."""

    executor: Executor | None
    width: int
    elastic: bool = False
    """More workers may join, so there should be more tasks waiting than `width` can run."""

    def run(self, tasks: Iterable[Task[_Key]], keep: Callable[[_Key, Any], None]) -> None:
        """Hand each result to `keep` as it arrives. Tasks are drawn only as they are needed."""
        if self.executor is None:
            for task in tasks:
                keep(task.key, task.function(task.parcel, *task.arguments))
            return
        running: dict[futures.Future[Any], _Key] = {}
        arrivals: queue.SimpleQueue[futures.Future[Any]] = queue.SimpleQueue()

        def collect() -> None:
            future = arrivals.get()
            keep(running.pop(future), future.result())

        try:
            for task in tasks:
                if not isinstance(self.executor, futures.ThreadPoolExecutor):
                    task.parcel.pack()
                # Dask would take two equal calls for one, and so skip a retry.
                future = self.executor.submit(
                    _call, uuid.uuid4(), task.function, task.parcel, *task.arguments
                )
                running[future] = task.key
                future.add_done_callback(arrivals.put)
                while (
                    not arrivals.empty() or len(running) >= 2 * self.width + _SPARE * self.elastic
                ):
                    collect()
            while running:
                collect()
        finally:  # After a failure or Ctrl-C, what has finished is still kept.
            for future, key in running.items():
                if not future.cancel() and future.done() and future.exception() is None:
                    keep(key, future.result())


def _call(nonce: object, function: Callable[..., Any], *arguments: Any) -> Any:
    return function(*arguments)


@contextlib.contextmanager
def open_workers(workers: int, executor: Executor | None) -> Iterator[Workers]:
    """`executor` may also be a Dask client. With it, `workers` above one gives its width."""
    workers = whole("workers", workers, 1)
    if executor is not None and hasattr(executor, "get_executor"):
        executor = executor.get_executor(pure=False)
    if executor is not None and not hasattr(executor, "submit"):
        raise InputError(f"executor must be a concurrent.futures.Executor, not {executor!r:.80}.")
    with contextlib.ExitStack() as stack:
        if executor is not None:
            width = workers if workers > 1 else _width(executor)
            pool = Workers(executor, width, elastic=not hasattr(executor, "_max_workers"))
        elif workers > 1:
            import loky

            local = loky.ProcessPoolExecutor(
                workers, initializer=_follow_parent, initargs=(os.getpid(),), env=_ONE_THREAD
            )
            stack.callback(local.shutdown, kill_workers=True)
            pool = Workers(local, workers)
        else:
            pool = Workers(None, 1)
        try:
            yield pool
        except Exception as error:
            if not isinstance(error, BrokenExecutor) and type(error).__name__ != "KilledWorker":
                raise
            raise ModelError(
                "A worker process died, as it does when a model crashes hard or runs out of memory."
            ) from error


def _width(executor: Any) -> int:
    """Executors do not say how wide they are, except by private attributes."""
    if hasattr(executor, "_client"):
        return sum(executor._client.nthreads().values()) or _ASSUMED_WIDTH
    return int(getattr(executor, "_max_workers", _ASSUMED_WIDTH))


@contextlib.contextmanager
def connect(scheduler: str | None) -> Iterator[Executor | None]:
    """A client of the Dask scheduler at this address, if there is one."""
    if scheduler is None:
        yield None
        return
    try:
        import distributed
    except ImportError:
        raise InputError("A cluster needs Dask: pip install distributed.") from None
    try:
        client = distributed.Client(scheduler, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {scheduler} ({describe(error)})."
        ) from error
    with client:
        yield client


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
