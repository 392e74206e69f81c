"""Limits on BLAS threads. The count belongs to the process, so threads must agree."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from threading import Lock
from typing import Any

from threadpoolctl import ThreadpoolController

_FEW_ROWS = 250

_lock = Lock()
_limits: list[int] = []  # Those in force, in any thread.
_original: list[int] = []  # Each library's count before the first of them.


@cache
def _libraries() -> list[Any]:
    return ThreadpoolController().select(user_api="blas").lib_controllers


def _apply() -> None:
    for library, count in zip(_libraries(), _original):
        if library.num_threads != (wanted := min([count, *_limits])):
            library.set_num_threads(wanted)


def threads_for(n_rows: int) -> AbstractContextManager[None]:
    """Keep a small fit on one thread, since waking others costs more than they do."""
    return at_most_threads(1 if n_rows <= _FEW_ROWS else None)


@contextmanager
def at_most_threads(count: int | None) -> Iterator[None]:
    """Lower, but never raise, the number of threads of each BLAS library."""
    if count is None:
        yield
        return
    with _lock:
        if not _limits:
            _original[:] = [library.num_threads for library in _libraries()]
        _limits.append(count)
        _apply()
    try:
        yield
    finally:
        with _lock:
            _limits.remove(count)
            _apply()
