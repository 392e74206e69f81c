"""Independent tasks through joblib, with no oversubscribed BLAS threads."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from joblib import cpu_count, effective_n_jobs
from joblib.parallel import get_active_backend
from sklearn.utils.parallel import Parallel, delayed

from .arrays import in_memory
from .blas_threads import at_most_threads
from .linalg import blocks
from .threads import in_threads, pool_size, threads_for
from .types import Array


def n_workers(n_jobs: int | None, n_tasks: int) -> int:
    """Return how many tasks would run at once."""
    return 1 if n_tasks == 1 else min(n_tasks, effective_n_jobs(n_jobs))


def workers_are_local() -> bool:
    """Tell whether joblib's workers share this machine's memory."""
    backend = get_active_backend()[0]
    local = {"LokyBackend", "MultiprocessingBackend", "ThreadingBackend"}
    return any(kind.__name__ in local for kind in type(backend).__mro__)


class _Shared:
    """What all tasks need. Dask sends an argument that looks large only once."""

    def __init__(self, function: Callable[[Any], Any]) -> None:
        self.function = function

    def __sizeof__(self) -> int:
        return 2**20


def _call(shared: _Shared, task: Any, threads: int | None) -> Any:
    with at_most_threads(threads):
        return shared.function(task)


def _on_rows(function: Callable[[Any], Any], n_rows: int, task: Any) -> Any:
    with threads_for(n_rows):
        return function(task)


def each_result(
    function: Callable[[Any], Any],
    tasks: Sequence[Any],
    n_jobs: int | None,
    n_rows: int | None = None,
) -> Iterator[Any]:
    """Yield function(task) for each task, in order. `n_rows` is the size of a fit."""
    workers = n_workers(n_jobs, len(tasks))
    threads = max(1, cpu_count() // workers) if workers > 1 else None
    if n_rows is not None:
        function = partial(_on_rows, function, n_rows)

    def in_parallel() -> Iterator[Any]:
        try:
            parallel = Parallel(n_jobs, return_as="generator")
        except ValueError:  # This backend cannot stream its results.
            parallel = Parallel(n_jobs)
        shared = _Shared(function)
        call = delayed(_call)
        yield from parallel(call(shared, task, threads) for task in tasks)

    with at_most_threads(threads):  # Also covers workers that are threads.
        yield from map(function, tasks) if workers == 1 else in_parallel()


def run_tasks(
    function: Callable[[Any], Any],
    tasks: Sequence[Any],
    n_jobs: int | None,
    n_rows: int | None = None,
    on_result: Callable[[Any], None] | None = None,
) -> list[Any]:
    """List the results of `each_result`, and pass each to `on_result` as it comes."""
    results = []
    for result in each_result(function, tasks, n_jobs, n_rows):
        results.append(result)
        if on_result:
            on_result(result)
    return results


def _each(
    function: Callable[..., Any], threads: bool, batches: list[list[Array]]
) -> list[Any]:
    # With few batches, BLAS and the tiles of each can use more threads than they could.
    if not threads or len(batches) < pool_size():
        return [function(*batch) for batch in batches]
    return in_threads(lambda batch: function(*batch), batches)


def map_batches(
    function: Callable[..., tuple[Array, ...]],
    arrays: Sequence[Array],
    batch_size: int,
    n_jobs: int | None,
    *,
    threads: bool = True,
) -> tuple[Array, ...]:
    """Apply `function` to batches of rows, and join each of its outputs.

    A worker gets all of its batches in one task, so the model travels to it once.
    It shares them among its `threads`, unless the function makes better use of those.
    """
    if len(arrays[0]) <= batch_size:
        return function(*arrays)
    batches = [[A[part] for A in arrays] for part in blocks(len(arrays[0]), batch_size)]
    workers = n_workers(n_jobs, len(batches))
    if workers > 1:
        batches = [list(map(in_memory, batch)) for batch in batches]
    per_worker = math.ceil(len(batches) / workers)
    tasks = [batches[part] for part in blocks(len(batches), per_worker)]
    shares = run_tasks(partial(_each, function, threads), tasks, n_jobs)
    outputs = [output for share in shares for output in share]
    return tuple(np.concatenate(parts) for parts in zip(*outputs))
