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
from .threads import in_threads, thread_pool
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


def _call(shared: _Shared, task: Any, threads: int) -> Any:
    with at_most_threads(threads), thread_pool():
        return shared.function(task)


def each_result(
    function: Callable[[Any], Any], tasks: Sequence[Any], n_jobs: int | None
) -> Iterator[Any]:
    """Yield function(task) for each task, in order."""
    workers = n_workers(n_jobs, len(tasks))
    if workers == 1:
        yield from map(function, tasks)
        return
    try:
        parallel = Parallel(n_jobs, return_as="generator")
    except ValueError:  # This backend cannot stream its results.
        parallel = Parallel(n_jobs)
    shared = _Shared(function)
    threads = max(1, cpu_count() // workers)
    call = delayed(_call)
    with at_most_threads(threads):  # Also covers workers that are threads.
        yield from parallel(call(shared, task, threads) for task in tasks)


def run_tasks(
    function: Callable[[Any], Any],
    tasks: Sequence[Any],
    n_jobs: int | None,
    on_result: Callable[[Any], None] | None = None,
) -> list[Any]:
    """List the results of `each_result`, and pass each to `on_result` as it comes."""
    results = []
    for result in each_result(function, tasks, n_jobs):
        results.append(result)
        if on_result:
            on_result(result)
    return results


def share_out(
    function: Callable[[Any], Any], tasks: Sequence[Any], n_jobs: int | None
) -> list[Any]:
    """Return function(task) for many short tasks, from workers or else from threads.

    A worker gets all of its tasks at once, so the model travels to it only once.
    """
    per_worker = math.ceil(len(tasks) / n_workers(n_jobs, len(tasks)))
    shares = [tasks[part] for part in blocks(len(tasks), per_worker)]
    results = run_tasks(partial(in_threads, function), shares, n_jobs)
    return [result for share in results for result in share]


def _unpacked(function: Callable[..., Any], batch: list[Array]) -> Any:
    return function(*batch)


def map_batches(
    function: Callable[..., tuple[Array, ...]],
    arrays: Sequence[Array],
    batch_size: int,
    n_jobs: int | None,
) -> tuple[Array, ...]:
    """Apply `function` to batches of rows, and join each of its outputs."""
    if len(arrays[0]) <= batch_size:
        return function(*arrays)
    batches = [[A[part] for A in arrays] for part in blocks(len(arrays[0]), batch_size)]
    if n_workers(n_jobs, len(batches)) > 1:
        batches = [list(map(in_memory, batch)) for batch in batches]
    outputs = share_out(partial(_unpacked, function), batches, n_jobs)
    return tuple(np.concatenate(parts) for parts in zip(*outputs))
