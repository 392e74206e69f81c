"""The two large matrices of an evaluation, which the next one reuses.

Fresh memory is paid for page by page: without reuse, page faults took a fifth of a
fit.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from .types import Array


def evaluation_doubles(n: int) -> int:
    """Return the room for K and dloss/dK."""
    return 2 * n * n


class SpareMemory:
    """Blocks that are free for reuse. Threads may share it; it pickles as empty."""

    def __init__(self) -> None:
        self.free: list[Array] = []
        # glibc returns large blocks to the system, until it has freed a larger one.
        np.empty(2**20)

    def __reduce__(self) -> tuple[Any, ...]:
        return SpareMemory, ()

    @contextmanager
    def two_matrices(self, n: int, *, single: bool) -> Iterator[tuple[Array, Array]]:
        """Lend two uninitialised n x n matrices, in Fortran order."""
        try:
            block = self.free.pop()
        except IndexError:
            block = np.empty(0)
        if len(block) != evaluation_doubles(n):
            block = np.empty(evaluation_doubles(n))
        entries = block.view(np.float32) if single else block
        first, second = entries[: 2 * n * n].reshape(2, n, n)
        try:
            yield first.T, second.T
        finally:
            self.free.append(block)


_latest: WeakKeyDictionary[Any, SpareMemory] = WeakKeyDictionary()


def spare_of(owner: object) -> SpareMemory:
    """Return memory that lasts until its owner is gone or another one asks."""
    spare = _latest.get(owner)
    if spare is None:
        _latest.clear()
        spare = SpareMemory()
        _latest[owner] = spare
    return spare
