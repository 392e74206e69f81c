"""The large arrays of an evaluation, cut from one block that the next one reuses.

Fresh memory is paid for page by page: without reuse, page faults took a fifth of a
fit.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from .types import Array


class Workspace:
    """Hands out uninitialised arrays from one block, and then from NumPy."""

    def __init__(self, block: Array | None = None) -> None:
        self.block = np.empty(0) if block is None else block
        self.used = 0

    def empty(self, shape: tuple[int, ...]) -> Array:
        """Return a C-ordered array."""
        start = self.used
        self.used = stop = start + math.prod(shape)
        if stop > len(self.block):
            return np.empty(shape)
        return self.block[start:stop].reshape(shape)


def square(workspace: Workspace, n: int, *, single: bool) -> Array:
    """Return an uninitialised n x n matrix in Fortran order."""
    if not single:
        return workspace.empty((n, n)).T
    doubles = workspace.empty((math.ceil(n * n / 2),))
    return doubles.view(np.float32)[: n * n].reshape(n, n).T


class Pool:
    """Blocks that are free for reuse. Threads may share it; it pickles as empty."""

    def __init__(self) -> None:
        self.free: list[Array] = []
        # Once it has freed a block this large, glibc recycles tile-sized temporaries
        # rather than returning their pages to the system.
        np.empty(2**20)

    def __reduce__(self) -> tuple[Any, ...]:
        return Pool, ()

    @contextmanager
    def borrow(self, doubles: int) -> Iterator[Workspace]:
        """Lend a workspace for one evaluation."""
        try:
            block = self.free.pop()
        except IndexError:
            block = np.empty(0)
        if len(block) != doubles:
            block = np.empty(doubles)
        try:
            yield Workspace(block)
        finally:
            self.free.append(block)


_latest: WeakKeyDictionary[Any, Pool] = WeakKeyDictionary()


def pool_of(owner: object) -> Pool:
    """Return a pool that lasts until its owner is gone or another one asks."""
    pool = _latest.get(owner)
    if pool is None:
        _latest.clear()
        pool = Pool()
        _latest[owner] = pool
    return pool
