"""The O(n^3) steps, cut into strips of columns.

A team shares the strips of a matrix. If that is large, BLAS instead shares out each
strip in turn. Either way no call lasts long, so Ctrl-C is soon heard.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

import numpy as np

from .blas import call
from .team import MOST_ROWS, each_in_threads
from .threads import blas_has_one_thread
from .types import Array

Task = TypeVar("Task")
Result = TypeVar("Result")

#: Narrow strips waste less above the diagonal. Wide ones read the matrix less often.
_STRIPS = 8
_NARROWEST = 64
_WIDEST = 384
#: Up to this size, `potrf` and `lauum` are quickest in one call.
_WHOLE = 1200
#: BLAS multiplies twice as fast as it solves, so only this size is left to `trtri`.
_SMALL_TRIANGLE = 128
#: It takes this many operations to pay for waking a thread.
_WORK_PER_THREAD = 5 * 10**7


def _cut(count: int, width: int) -> list[slice]:
    return [slice(i, min(i + width, count)) for i in range(0, count, width)]


def _strips(count: int, n: int) -> list[slice]:
    """Cut some columns of a problem of size n."""
    width = min(max(n // _STRIPS // 16 * 16, _NARROWEST), _WIDEST)
    return _cut(count, width)


def _wide_strips(count: int) -> list[slice]:
    """Cut columns of which no part is wasted, into two strips or more."""
    n_strips = max(2, math.ceil(count / _WIDEST))
    width = max(math.ceil(count / n_strips), _NARROWEST)
    return _cut(count, width)


def _each(
    function: Callable[[Task], Result], tasks: Sequence[Task], *, n: int, work: int
) -> Iterator[Result]:
    if n > MOST_ROWS and not blas_has_one_thread():
        return map(function, tasks)
    most_threads = max(1, work // _WORK_PER_THREAD)
    return each_in_threads(function, tasks, most_threads, at_once=8)


def _run(
    function: Callable[[Task], None], tasks: Sequence[Task], *, n: int, work: int
) -> None:
    for _ in _each(function, tasks, n=n, work=work):
        pass


def solve(L: Array, B: Array, transpose: bool) -> None:
    """Overwrite B with L^-1 B, or with L^-T B."""

    def of_strip(strip: slice) -> None:
        own = B[:, strip]
        call("trsm", "L", "L", "NT"[transpose], "N", *own.shape, 1.0, L, own)

    n, count = B.shape
    _run(of_strip, _wide_strips(count), n=n, work=n * n * count)


def _add_to_strip(G: Array, strip: slice, U: Array, V: Array, weight: float) -> None:
    """Add weight U V' to a strip of G, from its diagonal down. V has its rows only."""
    own = G[strip.start :, strip]
    sizes = *own.shape, U.shape[1]
    call("gemm", "N", "T", *sizes, weight, U[strip.start :], V, 1.0, own)


def add_weighted_gram(G: Array, U: Array, weights: Array) -> None:
    """Add U diag(weights) U' to the lower triangle of G."""

    def of_strip(strip: slice) -> None:
        V = np.multiply(U[strip], weights, dtype=G.dtype, order="F")
        _add_to_strip(G, strip, U, V, weight=1.0)

    n, rank = U.shape
    _run(of_strip, _strips(n, n), n=n, work=n * n * rank)


def _eliminate(square: Array, below: Array, rest: Array, n: int) -> None:
    """Complete a strip of a Cholesky factor, and take its part out of the rest."""
    count, width = below.shape

    def solve_rows(rows: slice) -> None:
        own = below[rows]
        call("trsm", "R", "L", "T", "N", *own.shape, 1.0, square, own)

    def subtract(strip: slice) -> None:
        _add_to_strip(rest, strip, below, below[strip], weight=-1.0)

    strips = _strips(count, n)
    _run(solve_rows, strips, n=n, work=count * width**2)
    _run(subtract, strips, n=n, work=count**2 * width)


def cholesky(K: Array) -> bool:
    """Overwrite K's lower triangle with its Cholesky factor, and tell if it has one."""
    n = len(K)
    for strip in _strips(n, n) if n > _WHOLE else [slice(0, n)]:
        square = K[strip, strip]
        if call("potrf", "L", len(square), square):
            return False
        rest = slice(strip.stop, None)
        if strip.stop < n:
            _eliminate(square, below=K[rest, strip], rest=K[rest, rest], n=n)
    return True


def _invert_triangle(L: Array) -> None:
    """Overwrite L with its inverse. That of [A 0; C D] has -D^-1 C A^-1 for C."""
    n = len(L)
    if n <= _SMALL_TRIANGLE:
        call("trtri", "L", "N", n, L)
        return
    half = n // 2 // 16 * 16  # BLAS works in blocks of 16 rows.
    A = L[:half, :half]
    C = L[half:, :half]
    D = L[half:, half:]

    def from_right(rows: slice) -> None:
        own = C[rows]
        call("trmm", "R", "L", "N", "N", *own.shape, 1.0, A, own)

    def from_left(columns: slice) -> None:
        own = C[:, columns]
        call("trmm", "L", "L", "N", "N", *own.shape, -1.0, D, own)

    work = n**3 // 8  # Of each step, roughly.
    _run(_invert_triangle, [A, D], n=n, work=work)
    _run(from_right, _wide_strips(len(D)), n=n, work=work)
    _run(from_left, _wide_strips(len(A)), n=n, work=work)


def invert(L: Array) -> None:
    """Overwrite L with the lower triangle of (L L')^-1, which is L^-T L^-1."""

    def of_strip(strip: slice) -> Array:
        corner = L[strip.start :, strip.start :]
        B = np.array(L[strip.start :, strip], order="F")
        square = B[: B.shape[1]]
        square[...] = np.tril(square)
        call("trmm", "L", "L", "T", "N", *B.shape, 1.0, corner, B)
        return B

    _invert_triangle(L)
    n = len(L)
    if n <= _WHOLE:
        call("lauum", "L", n, L)
        return
    strips = _strips(n, n)
    for strip, B in zip(strips, _each(of_strip, strips, n=n, work=n**3 // 3)):
        L[strip.start :, strip] = B  # Later strips need none of this part of L.
