"""Independent tasks through joblib, with no oversubscribed BLAS threads."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import cache, partial
from typing import Any

import numpy as np
from joblib import cpu_count, effective_n_jobs
from sklearn.utils.parallel import Parallel, delayed
from threadpoolctl import ThreadpoolController

from .._linalg import blocks
from .._typing import Array

#: Up to this many rows, threads gain little, so tasks get one thread whatever n_jobs
#: is. Rounding depends on the thread count; this makes results equal to the last bit.
_ONE_THREAD_ROWS = 600


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def at_most_threads(count: int | None) -> AbstractContextManager[Any]:
    """Lower, but never raise, the number of BLAS threads."""
    if count is None or all(lib["num_threads"] <= count for lib in _blas().info()):
        return nullcontext()
    return _blas().limit(limits=count)


def n_workers(n_jobs: int | None, n_tasks: int) -> int:
    """Return how many tasks would run at once."""
    return 1 if n_tasks == 1 else min(n_tasks, effective_n_jobs(n_jobs))


class _Shared:
    """What all tasks need. Dask sends an argument that looks large only once."""

    def __init__(self, function: Callable[[Any], Any]) -> None:
        self.function = function

    def __sizeof__(self) -> int:
        return 2**20


def _call(shared: _Shared, task: Any, threads: int | None) -> Any:
    with at_most_threads(threads):
        return shared.function(task)


def run_tasks(
    function: Callable[[Any], Any],
    tasks: Sequence[Any],
    n_jobs: int | None,
    n_rows: int | None = None,
) -> Iterator[Any]:
    """Yield function(task) for each task, in order. `n_rows` is the size of a fit."""
    workers = n_workers(n_jobs, len(tasks))
    threads = max(1, cpu_count() // workers) if workers > 1 else None
    if len(tasks) > 1 and n_rows is not None and n_rows <= _ONE_THREAD_ROWS:
        threads = 1
    with at_most_threads(threads):  # Also covers workers that are threads.
        if workers == 1:
            yield from map(function, tasks)
            return
        try:
            parallel = Parallel(n_jobs, return_as="generator")
        except ValueError:  # This backend cannot stream its results.
            parallel = Parallel(n_jobs)
        shared = _Shared(function)
        yield from parallel(delayed(_call)(shared, task, threads) for task in tasks)


def _each(function: Callable[..., Any], batches: list[list[Array]]) -> list[Any]:
    return [function(*batch) for batch in batches]


def map_batches(
    function: Callable[..., tuple[Array, ...]],
    arrays: Sequence[Array],
    batch_size: int,
    n_jobs: int | None,
) -> tuple[Array, ...]:
    """Apply `function` to batches of rows, and join each of its outputs.

    A worker gets all of its batches in one task, so the model travels to it once.
    """
    batches = [[A[part] for A in arrays] for part in blocks(len(arrays[0]), batch_size)]
    per_worker = -(-len(batches) // n_workers(n_jobs, len(batches)))
    tasks = [batches[part] for part in blocks(len(batches), per_worker)]
    shares = run_tasks(partial(_each, function), tasks, n_jobs)
    outputs = [output for share in shares for output in share]
    return tuple(np.concatenate(parts) for parts in zip(*outputs))
