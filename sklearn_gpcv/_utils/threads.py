"""How many threads there may be, and limits on those of BLAS.

BLAS's count belongs to the process, so threads must agree on it.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from threading import Lock
from typing import Any

from joblib import cpu_count
from joblib.parallel import get_active_backend
from threadpoolctl import ThreadpoolController

_lock = Lock()
_limits: list[int] = []  # Those in force, in any thread.
_original: list[int] = []  # Each library's count before the first of them.


@cache
def _libraries() -> list[Any]:
    return ThreadpoolController().select(user_api="blas").lib_controllers


@cache
def cores() -> int:
    """Count the cores. Unlike BLAS, joblib knows of a container's limit."""
    return cpu_count()


def blas_has_one_thread() -> bool:
    """Tell whether this package holds BLAS to one thread."""
    return 1 in _limits


def allowed_threads() -> int:
    """Return how many threads BLAS may use now, which is the allowance for all work."""
    if blas_has_one_thread():
        return 1
    # An unknown BLAS cannot be held to one thread, so it keeps the cores to itself.
    count = min((library.num_threads or 1 for library in _libraries()), default=1)
    if count < cores():
        return count
    # Of joblib's workers, only its default kind are told their share of the cores.
    is_worker = bool(get_active_backend()[0].nesting_level)
    return 1 if is_worker else cores()


def _apply() -> None:
    for library, count in zip(_libraries(), _original):
        if library.num_threads != (wanted := min([count, *_limits])):
            library.set_num_threads(wanted)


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
