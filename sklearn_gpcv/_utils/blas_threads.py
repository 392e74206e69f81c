"""How many threads BLAS may use, and limits on that which leave no trace.

OpenBLAS usually has one count for the process, on which overlapping calls must agree.
MKL, and OpenBLAS on OpenMP, have a count for each thread.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from threading import Lock, current_thread, get_ident, main_thread
from typing import Any

from joblib import cpu_count
from joblib.parallel import get_active_backend
from threadpoolctl import OpenBLASController, ThreadpoolController

_lock = Lock()
_limits: list[tuple[int, int]] = []  # Each one in force, and the thread that set it.
_original: list[tuple[Any, int]] = []  # The process-wide counts before the first.


@cache
def _libraries() -> list[Any]:
    return ThreadpoolController().select(user_api="blas").lib_controllers


def _is_per_thread(library: Any) -> bool:
    if library.internal_api == "openblas":
        return library.threading_layer == "openmp"
    return library.internal_api == "mkl"


@cache
def cores() -> int:
    """Count the cores. Unlike BLAS, joblib knows of a container's limit."""
    return cpu_count()


def allowed_threads() -> int:
    """Return how many threads BLAS may use now, which is the allowance for all work."""
    if any(count == 1 for count, _ in _limits[:]):  # Quicker than asking BLAS.
        return 1
    counts = [library.num_threads or 1 for library in _libraries()]
    count = min([cores(), *counts, *(limit for limit, _ in _limits[:])])
    if _limits or not get_active_backend()[0].nesting_level:
        return count
    # Of joblib's workers, only its default kind are told their share of the cores.
    share = os.environ.get("OMP_NUM_THREADS", "")
    is_told = share.isdigit() and current_thread() is main_thread()
    return max(1, min(count, int(share))) if is_told and count < cores() else 1


def _set_process_wide() -> None:
    """Give each library its own count, or the lowest limit if that is lower."""
    for library, count in _original:
        wanted = min([count, *(limit for limit, _ in _limits)])
        if library.num_threads != wanted:
            # threadpoolctl would heed only the thread that came first, from then on.
            OpenBLASController.clear_controlling_thread(force=True)
            library.set_num_threads(wanted)
            OpenBLASController.clear_controlling_thread(force=True)


def limit_this_thread(count: int) -> list[tuple[Any, int]]:
    """Lower the counts that belong to this thread, and return what they were."""
    own = [(each, each.num_threads) for each in _libraries() if _is_per_thread(each)]
    for library, before in own:
        library.set_num_threads(min(before, count))
    return own


@contextmanager
def at_most_threads(count: int) -> Iterator[None]:
    """Lower, but never raise, the number of threads of each BLAS library."""
    limit = count, get_ident()
    own = limit_this_thread(count)
    with _lock:
        if not _limits:
            shared = (each for each in _libraries() if not _is_per_thread(each))
            _original[:] = [(each, each.num_threads) for each in shared]
        _limits.append(limit)
        _set_process_wide()
    try:
        yield
    finally:
        with _lock:
            _limits.remove(limit)
            _set_process_wide()
        for library, before in own:
            library.set_num_threads(before)


def _in_child() -> None:
    """Drop the limits of the threads that a forked process does not have."""
    own = [limit for limit in _limits if limit[1] == get_ident()]
    if own != _limits:
        _limits[:] = own
        _set_process_wide()
    _lock.release()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_in_child
    )
