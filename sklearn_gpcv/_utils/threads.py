"""The one pool of threads that shares out the tasks of a call.

The pool takes over the threads that BLAS is allowed, and holds BLAS to one. How work is
cut into tasks never depends on the size of the pool, so neither does any result.

A caller works through its own tasks, and any idle thread joins in. So a task may have
tasks of its own, and never waits for one that has not begun.
"""

import os
import weakref
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from contextvars import ContextVar, copy_context
from functools import partial
from itertools import chain
from threading import Thread, current_thread
from typing import Any, TypeVar

import numpy as np
from sklearn import get_config, set_config

from .blas_threads import allowed_threads, at_most_threads, limit_this_thread
from .caching import cached_property

Task = TypeVar("Task")
Result = TypeVar("Result")

#: Up to this many rows, one evaluation has too little work to share.
FEW_ROWS = 250


class _Stopped(BaseException):
    """Another task has failed, or was interrupted."""


class _Pool:
    """Some threads, of which the one that made the pool is the first."""

    def __init__(self, size: int) -> None:
        self.size = size
        self._threads: list[Thread] = []

    @cached_property
    def executor(self) -> ThreadPoolExecutor:
        return ThreadPoolExecutor(
            max_workers=self.size - 1,
            thread_name_prefix="sklearn_gpcv",
            initializer=self._settle_in,
            initargs=(get_config(),),
        )

    def _settle_in(self, sklearn_config: dict[str, Any]) -> None:
        """A new thread lacks scikit-learn's settings, and any limit of OpenMP's."""
        self._threads.append(current_thread())
        set_config(**sklearn_config)
        limit_this_thread(1)

    def shut_down(self) -> None:
        """Wait for all threads to end."""
        if "executor" in vars(self):
            self.executor.shutdown()
        for thread in self._threads:  # The executor misses one whose start Ctrl-C hit.
            thread.join()


_pool: ContextVar[_Pool | None] = ContextVar("pool", default=None)
#: What has gone wrong beside this thread's task, and beside each that it is part of.
_errors: ContextVar[tuple[list[BaseException], ...]] = ContextVar("errors", default=())

if hasattr(os, "register_at_fork"):  # A forked process has none of the pool's threads.
    os.register_at_fork(after_in_child=lambda: _pool.set(None))


@contextmanager
def thread_pool() -> Iterator[_Pool]:
    """Give BLAS's threads to a pool, unless there is one already."""
    if pool := _pool.get():
        yield pool
        return
    pool = _Pool(allowed_threads())
    with at_most_threads(1):
        token = _pool.set(pool)
        try:
            yield pool
        finally:
            _pool.reset(token)
            pool.shut_down()


def thread_pool_for(n_rows: int) -> AbstractContextManager[Any]:
    """Start a pool for one short call, unless that would cost more than the call."""
    return thread_pool() if n_rows > FEW_ROWS else nullcontext()


def pool_size() -> int:
    """Return how many tasks can run at once."""
    pool = _pool.get()
    return pool.size if pool else allowed_threads()


def checkpoint() -> None:
    """Give up if another task has. Only the main thread hears of Ctrl-C by itself."""
    if any(_errors.get()):
        raise _Stopped


def _one_by_one(
    function: Callable[[Task], Result], tasks: Sequence[Task]
) -> list[Result]:
    results = []
    for task in tasks:
        checkpoint()
        results.append(function(task))
    return results


def _if_alive(reference: Callable[[], Callable[[], None] | None]) -> None:
    if function := reference():
        function()


def _dismiss(helpers: list[Future[None]]) -> None:
    """Call off the helpers that have not begun, and wait for the others."""
    wait([each for each in helpers if not each.cancel()])


def _together(
    function: Callable[[Task], Result],
    tasks: Sequence[Task],
    pool: _Pool,
    n_helpers: int,
) -> list[Result]:
    """Work through the tasks, in this thread and in any that come to help."""
    results: list[Any] = [None] * len(tasks)
    errors: list[BaseException] = []
    places = iter(range(len(tasks)))
    numpy_settings = np.geterr()

    def work(own: Iterator[int]) -> None:
        _errors.set((*_errors.get(), errors))
        try:
            for i in own:
                checkpoint()
                results[i] = function(tasks[i])
        except BaseException as error:
            errors.append(error)

    def help_out() -> None:
        with np.errstate(**numpy_settings):
            work(places)

    # A helper that is called off stays in the queue, where it must hold no arrays.
    call = partial(_if_alive, weakref.ref(help_out))
    helpers: list[Future[None]] = []
    try:
        first = next(places)
        with suppress(RuntimeError):  # The system grants no more threads.
            for _ in range(n_helpers):
                helpers.append(pool.executor.submit(copy_context().run, call))
        copy_context().run(work, chain([first], places))
        _dismiss(helpers)
    except BaseException as error:  # Ctrl-C, between two tasks.
        errors.append(error)
        _dismiss(helpers)
    if errors:
        interruptions = (e for e in errors if isinstance(e, KeyboardInterrupt))
        raise next(interruptions, errors[0])
    return results


def in_threads(
    function: Callable[[Task], Result],
    tasks: Sequence[Task],
    most_threads: int | None = None,
) -> list[Result]:
    """Return function(task) for each task. Put the longest first: it gets help."""
    if len(tasks) < 2:
        return _one_by_one(function, tasks)
    with thread_pool() as pool:
        n_threads = min(most_threads or pool.size, pool.size, len(tasks))
        if n_threads == 1:
            return _one_by_one(function, tasks)
        return _together(function, tasks, pool, n_helpers=n_threads - 1)
