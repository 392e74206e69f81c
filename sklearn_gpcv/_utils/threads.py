"""The pool of threads that shares out the tasks of a call.

The pool takes over the threads that BLAS is allowed, and holds BLAS to one. How work is
cut into tasks never depends on the size of the pool, so neither does any result.
Tasks may have tasks of their own, which go to whatever threads are idle.
"""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from contextvars import ContextVar, copy_context
from itertools import chain
from queue import Empty, SimpleQueue
from threading import Lock, Thread, current_thread
from typing import Any, TypeVar

import numpy as np
from sklearn import get_config, set_config

from .blas_threads import allowed_threads, at_most_threads, cores, limit_this_thread
from .caching import cached_property

Task = TypeVar("Task")
Result = TypeVar("Result")

#: Up to this many rows, one evaluation has too little work to share.
FEW_ROWS = 250
#: Beyond this many rows, nearly all work is BLAS's, which shares it out better.
MOST_ROWS = 3000
#: For each thread, this many results may wait to be used.
_WAITING = 32


class _Stopped(BaseException):
    """Another task has failed, or was interrupted."""


class _ThreadPool:
    """Some threads, and a count of the cores that none of them is using."""

    def __init__(self, size: int) -> None:
        self.size = size
        self._idle = size - 1
        self._lock = Lock()
        self._threads: list[Thread] = []

    @cached_property
    def executor(self) -> ThreadPoolExecutor:
        return ThreadPoolExecutor(
            max_workers=4 * self.size,  # Some only wait for others.
            thread_name_prefix="sklearn_gpcv",
            initializer=self._settle_in,
            initargs=(get_config(),),
        )

    def _settle_in(self, sklearn_config: dict[str, Any]) -> None:
        """A new thread lacks scikit-learn's settings, and any limit of OpenMP's."""
        self._threads.append(current_thread())
        set_config(**sklearn_config)
        limit_this_thread(1)

    def borrow(self, most: int) -> int:
        """Take some idle cores, and return how many there were."""
        with self._lock:
            count = max(0, min(most, self._idle))
            self._idle -= count
        return count

    def release(self, count: int) -> None:
        """Add to the idle cores."""
        with self._lock:
            self._idle += count

    def shut_down(self) -> None:
        """Wait for all threads to end."""
        if "executor" in vars(self):
            self.executor.shutdown()
        for thread in self._threads:  # The executor misses one whose start Ctrl-C hit.
            thread.join()


_pool: ContextVar[_ThreadPool | None] = ContextVar("pool", default=None)
#: What has gone wrong beside this thread's task, and beside each that it is part of.
_errors: ContextVar[tuple[list[BaseException], ...]] = ContextVar("errors", default=())

if hasattr(os, "register_at_fork"):  # A forked process has none of the pool's threads.
    os.register_at_fork(after_in_child=lambda: _pool.set(None))


@contextmanager
def _in_pool() -> Iterator[_ThreadPool]:
    if pool := _pool.get():
        yield pool
        return
    pool = _ThreadPool(allowed_threads())
    with at_most_threads(1):
        token = _pool.set(pool)
        try:
            yield pool
        finally:
            _pool.reset(token)
            pool.shut_down()


def threads_for(n_rows: float) -> AbstractContextManager[Any]:
    """Give the threads to a pool, or leave them to BLAS, for work on so many rows."""
    return _in_pool() if n_rows <= MOST_ROWS else at_most_threads(cores())


def threads_for_evaluation(n_rows: int) -> AbstractContextManager[Any]:
    """Share out the threads for one evaluation, unless that would cost too much."""
    return threads_for(n_rows) if n_rows > FEW_ROWS else nullcontext()


def pool_size() -> int:
    """Return how many tasks can run at once."""
    pool = _pool.get()
    return pool.size if pool else allowed_threads()


def checkpoint() -> None:
    """Give up if another task has. Only the main thread hears of Ctrl-C by itself."""
    if any(_errors.get()):
        raise _Stopped


@contextmanager
def _idling(pool: _ThreadPool) -> Iterator[None]:
    pool.release(1)
    try:
        yield
    finally:
        pool.release(-1)


def _one_by_one(
    function: Callable[[Task], Result], tasks: Sequence[Task]
) -> list[Result]:
    results = []
    for task in tasks:
        checkpoint()
        results.append(function(task))
    return results


def _together(
    function: Callable[[Task], Result],
    tasks: Sequence[Task],
    pool: _ThreadPool,
    n_workers: int,
) -> list[Result]:
    """Work through the tasks, in this thread and on some cores that it has borrowed."""
    results: list[Any] = [None] * len(tasks)
    errors: list[BaseException] = []
    to_do: SimpleQueue[int] = SimpleQueue()
    for i in range(len(tasks)):
        to_do.put(i)
    numpy_settings = np.geterr()

    def next_task() -> int | None:
        with suppress(Empty):
            return to_do.get_nowait()
        return None

    def work() -> None:
        _errors.set((*_errors.get(), errors))
        try:
            while (i := next_task()) is not None:
                checkpoint()
                results[i] = function(tasks[i])
        except BaseException as error:
            errors.append(error)

    def work_and_release() -> None:
        with np.errstate(**numpy_settings):
            work()
        pool.release(1)

    workers: list[Future[None]] = []
    try:
        with suppress(RuntimeError):  # The system grants no more threads.
            for _ in range(n_workers):
                workers.append(
                    pool.executor.submit(copy_context().run, work_and_release)
                )
        copy_context().run(work)
        with _idling(pool):
            wait(workers)
    except BaseException as error:  # Ctrl-C, between two tasks.
        errors.append(error)
        wait(workers)
    if errors:
        interruptions = (e for e in errors if isinstance(e, KeyboardInterrupt))
        raise next(interruptions, errors[0])
    return results


def in_threads(
    function: Callable[[Task], Result],
    tasks: Sequence[Task],
    most_threads: int | None = None,
) -> list[Result]:
    """Return function(task) for each task. They are begun in order."""
    if len(tasks) < 2:
        return _one_by_one(function, tasks)
    with _in_pool() as pool:
        n_workers = pool.borrow(min(most_threads or len(tasks), len(tasks)) - 1)
        if not n_workers:
            return _one_by_one(function, tasks)
        return _together(function, tasks, pool, n_workers)


def each_in_threads(
    function: Callable[[Task], Result],
    tasks: Sequence[Task],
    most_threads: int | None = None,
    at_once: int = _WAITING,
) -> Iterator[Result]:
    """Yield function(task) for each task, with `at_once` results kept a thread."""
    if len(tasks) < 2:
        return map(function, tasks)
    size = at_once * pool_size()
    waves = (tasks[start : start + size] for start in range(0, len(tasks), size))
    return chain.from_iterable(in_threads(function, w, most_threads) for w in waves)
