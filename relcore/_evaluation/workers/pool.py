"""Worker processes, and getting work to them."""

from __future__ import annotations

import contextlib
import functools
import os
import queue
import signal
import threading
import uuid
from collections.abc import Callable, Iterable, Iterator
from concurrent import futures
from concurrent.futures import BrokenExecutor, Executor
from typing import Any, Generic, TypeVar

import attrs

from relcore._base.errors import InputError, ModelError, Outage, RelcoreError, describe, listing
from relcore._base.numbers import whole
from relcore._base.surroundings import ErrorSettings, own_errors, users_errors
from relcore._evaluation.workers.parcel import Parcel
from relcore._models.outside import processes

_Key = TypeVar("_Key")

_THREAD_COUNTS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_ASSUMED_WIDTH = 32  # The number of workers assumed for an executor that does not tell.
_SPARE = 256  # Further tasks kept waiting for an executor whose number of workers may grow.
DEATH = "worker process died, as it does when a model crashes hard or runs out of memory"


@attrs.frozen(eq=False)
class Task(Generic[_Key]):
    """The call `function(parcel, *arguments)`, and a key by which its result is known."""

    key: _Key
    function: Callable[..., Any]
    parcel: Parcel[Any]
    arguments: tuple[Any, ...]
    place: Callable[[_Key], str]
    """Describes the task from its key, for the error message if its worker dies."""

    lost: Callable[[_Key], Iterable[Task[_Key]]] | None = None
    """Returns the tasks to run instead, if this one has killed a local worker by itself."""


class Workers:
    """An executor, or None for this process, and how many tasks it runs at once."""

    def __init__(self, executor: Executor | None = None, width: int = 1) -> None:
        """With no executor and a width above one, this starts local processes."""
        self.width = width
        self.local = executor is None and width > 1
        self.executor: Any = self._start() if self.local else executor
        self.threaded = isinstance(executor, futures.ThreadPoolExecutor)
        # More workers may join a cluster, so more tasks should be waiting than it can run now.
        self._queue = 2 * width + _SPARE * (not hasattr(self.executor, "_max_workers"))

    def _start(self) -> Any:
        import loky

        chosen = any(name in os.environ for name in _THREAD_COUNTS)
        return loky.ProcessPoolExecutor(
            self.width,
            initializer=_follow_parent,
            initargs=(os.getpid(),),
            env={} if chosen else dict.fromkeys(_THREAD_COUNTS, "1"),
        )

    def close(self) -> None:
        if self.local:
            self.executor.shutdown(kill_workers=True)

    def run(self, tasks: Iterable[Task[_Key]], keep: Callable[[_Key, Any], None]) -> None:
        """Hand each result to `keep` as it arrives. Tasks are drawn only as they are needed."""
        if self.executor is None:
            for task in tasks:
                keep(task.key, task.function(task.parcel, *task.arguments))
            return
        waiting = iter(tasks)
        while suspects := self._until_death(waiting, keep):
            self._one_by_one(suspects, keep)

    def _one_by_one(
        self, suspects: Iterable[Task[_Key]], keep: Callable[[_Key, Any], None]
    ) -> None:
        """Run each suspect alone, to find which one kills its worker.

        A death ends every task of the pool, so only a task that runs alone can be blamed.
        """
        for task in suspects:
            if self._until_death(iter([task]), keep) and task.lost is not None:
                self._one_by_one(task.lost(task.key), keep)

    def _until_death(
        self, tasks: Iterator[Task[_Key]], keep: Callable[[_Key, Any], None]
    ) -> list[Task[_Key]]:
        """Run the tasks. If a local worker dies, start anew and return the unfinished ones."""
        unfinished: dict[Task[_Key], futures.Future[Any] | None] = {}
        arrivals: queue.SimpleQueue[tuple[Task[_Key], futures.Future[Any]]] = queue.SimpleQueue()
        ended = threading.Event() if self.threaded else None
        errors = users_errors() if self.threaded else users_errors().portable()

        def arrive(task: Task[_Key], future: futures.Future[Any]) -> None:
            arrivals.put((task, future))

        def collect() -> None:
            task, future = arrivals.get()
            with _as_outage():
                result = future.result()
            del unfinished[task]
            keep(task.key, result)

        try:
            for task in tasks:
                if not self.threaded:
                    task.parcel.pack()
                unfinished[task] = None
                with _as_outage():
                    # Dask would take two equal calls for one, and so skip a retry.
                    unfinished[task] = future = self.executor.submit(
                        _call,
                        uuid.uuid4(),
                        errors,
                        ended,
                        task.function,
                        task.parcel,
                        *task.arguments,
                    )
                future.add_done_callback(functools.partial(arrive, task))
                while not arrivals.empty() or len(unfinished) >= self._queue:
                    collect()
            while unfinished:
                collect()
            return []
        except _Death as death:
            suspects = [task for task, future in unfinished.items() if not _succeeded(future)]
            if not (self.local and all(task.lost for task in suspects)):
                # Dask names the task, and a pool gives its error to all.
                named = [t for t in suspects if (f := unfinished[t]) is None or f.done()]
                places = listing(
                    (task.place(task.key) for task in named), most=4, separator="; or "
                )
                raise ModelError(f"A {DEATH}. It was at {places}.") from death.__cause__
            self.close()
            self.executor = self._start()
            unfinished = {task: unfinished[task] for task in unfinished if task not in suspects}
            return suspects
        finally:  # After a failure or Ctrl-C, what has finished is still kept.
            if ended is not None:
                ended.set()
            for task, left in unfinished.items():
                if left is not None and not left.cancel() and _succeeded(left):
                    keep(task.key, left.result())


class _Death(Exception):
    """A worker died."""


def _succeeded(future: futures.Future[Any] | None) -> bool:
    return bool(future and future.done() and not future.cancelled() and not future.exception())


@contextlib.contextmanager
def _as_outage() -> Iterator[None]:
    """Turn an executor's errors into `Outage`, or into `_Death` if a worker died.

    A task returns a model's crash as a value, so any other exception is the executor's fault.
    """
    try:
        yield
    except RelcoreError:
        raise
    except Exception as error:
        if isinstance(error, BrokenExecutor) or type(error).__name__ == "KilledWorker":
            raise _Death from error
        raise Outage(
            f"The workers or their scheduler are lost, or cannot run a task ({describe(error)}). "
            "Start them again from this environment; a journal or a store resumes."
        ) from error


def _call(
    nonce: object,
    errors: ErrorSettings,
    ended: threading.Event | None,
    function: Callable[..., Any],
    *arguments: Any,
) -> Any:
    with errors.applied(), own_errors(), processes.while_wanted(ended):
        return function(*arguments)


@contextlib.contextmanager
def open_workers(workers: int, executor: Executor | None) -> Iterator[Workers]:
    """Yield the `Workers` for these options, and shut down any processes started for them.

    `executor` may also be a Dask client. With an executor, `workers` above one says how many it
    has.
    """
    workers = whole("workers", workers, 1)
    if executor is not None and hasattr(executor, "get_executor"):
        executor = executor.get_executor(pure=False)
    if executor is not None and not hasattr(executor, "submit"):
        raise InputError(f"executor must be a concurrent.futures.Executor, not {executor!r:.80}.")
    if executor is not None and workers == 1:
        workers = _width(executor)
    with contextlib.closing(Workers(executor, workers)) as pool:
        yield pool


def _width(executor: Any) -> int:
    """Return how many tasks the executor runs at once, which only its private attributes tell."""
    if (client := getattr(executor, "_client", None)) is not None:
        with _as_outage():
            return sum(client.nthreads().values()) or _ASSUMED_WIDTH
    return int(getattr(executor, "_max_workers", _ASSUMED_WIDTH))


@contextlib.contextmanager
def connect(scheduler: str | None) -> Iterator[Executor | None]:
    """Yield a client of the Dask scheduler at this address, or None if there is no address."""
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
    threading.Thread(target=processes.end_after, args=(parent,), daemon=True).start()
