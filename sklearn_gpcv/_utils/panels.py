"""The O(n^3) steps, cut into panels of columns.

The pool shares out the panels of a matrix. No call lasts long, so Ctrl-C is soon heard.
"""

import math
from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from .blas import call
from .threads import in_threads, pool_size
from .types import Array

Task = TypeVar("Task")
Result = TypeVar("Result")

#: Narrow panels waste less above the diagonal. Wide ones read the matrix less often.
_PANELS = 8
_NARROWEST = 64
_WIDEST = 384
#: Up to this size, `potrf` and `lauum` are quickest in one call.
_WHOLE = 1200
#: BLAS multiplies twice as fast as it solves, so only this size is left to `trtri`.
_SMALL_TRIANGLE = 128
#: So many panels of a product may wait, for each thread, to be copied into place.
_PANELS_PER_THREAD = 2
#: It takes this many operations to pay for waking a thread.
_WORK_PER_THREAD = 5 * 10**7


def _cut(count: int, width: int) -> list[slice]:
    return [slice(i, min(i + width, count)) for i in range(0, count, width)]


def _panels(count: int, n: int) -> list[slice]:
    """Cut some columns of a problem of size n."""
    width = min(max(n // _PANELS // 16 * 16, _NARROWEST), _WIDEST)
    return _cut(count, width)


def _wide_panels(count: int) -> list[slice]:
    """Cut columns of which no part is wasted, into two panels or more."""
    n_panels = max(2, math.ceil(count / _WIDEST))
    width = max(math.ceil(count / n_panels), _NARROWEST)
    return _cut(count, width)


def _share(
    function: Callable[[Task], Result], tasks: Sequence[Task], *, work: int
) -> list[Result]:
    """Share out tasks that take so many operations in all."""
    return in_threads(function, tasks, max(1, work // _WORK_PER_THREAD))


def solve(L: Array, B: Array, transpose: bool) -> None:
    """Overwrite B with L^-1 B, or with L^-T B."""

    def of_panel(panel: slice) -> None:
        own = B[:, panel]
        call("trsm", "L", "L", "NT"[transpose], "N", *own.shape, 1.0, L, own)

    n, count = B.shape
    _share(of_panel, _wide_panels(count), work=n * n * count)


def _add_to_panel(G: Array, panel: slice, U: Array, V: Array, weight: float) -> None:
    """Add weight U V' to a panel of G, from its diagonal down. V has its rows only."""
    own = G[panel.start :, panel]
    sizes = *own.shape, U.shape[1]
    call("gemm", "N", "T", *sizes, weight, U[panel.start :], V, 1.0, own)


def add_weighted_gram(G: Array, U: Array, weights: Array) -> None:
    """Add U diag(weights) U' to the lower triangle of G."""

    def of_panel(panel: slice) -> None:
        V = np.multiply(U[panel], weights, dtype=G.dtype, order="F")
        _add_to_panel(G, panel, U, V, weight=1.0)

    n, rank = U.shape
    _share(of_panel, _panels(n, n), work=n * n * rank)


def _eliminate(square: Array, below: Array, rest: Array, n: int) -> None:
    """Complete a panel of a Cholesky factor, and take its part out of the rest."""
    count, width = below.shape

    def solve_rows(rows: slice) -> None:
        own = below[rows]
        call("trsm", "R", "L", "T", "N", *own.shape, 1.0, square, own)

    def subtract(panel: slice) -> None:
        _add_to_panel(rest, panel, below, below[panel], weight=-1.0)

    panels = _panels(count, n)
    _share(solve_rows, panels, work=count * width**2)
    _share(subtract, panels, work=count**2 * width)


def cholesky(K: Array) -> bool:
    """Overwrite K's lower triangle with its Cholesky factor, and tell if it has one."""
    n = len(K)
    for panel in _panels(n, n) if n > _WHOLE else [slice(0, n)]:
        square = K[panel, panel]
        if call("potrf", "L", len(square), square):
            return False
        rest = slice(panel.stop, None)
        if panel.stop < n:
            _eliminate(square, below=K[rest, panel], rest=K[rest, rest], n=n)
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
    _share(_invert_triangle, [A, D], work=work)
    _share(from_right, _wide_panels(len(D)), work=work)
    _share(from_left, _wide_panels(len(A)), work=work)


def invert(L: Array) -> None:
    """Overwrite L with the lower triangle of (L L')^-1, which is L^-T L^-1."""

    def of_panel(panel: slice) -> Array:
        corner = L[panel.start :, panel.start :]
        B = np.array(L[panel.start :, panel], order="F")
        square = B[: B.shape[1]]
        square[...] = np.tril(square)
        call("trmm", "L", "L", "T", "N", *B.shape, 1.0, corner, B)
        return B

    _invert_triangle(L)
    n = len(L)
    if n <= _WHOLE:
        call("lauum", "L", n, L)
        return
    panels = _panels(n, n)
    for wave in _cut(len(panels), _PANELS_PER_THREAD * pool_size()):
        products = _share(of_panel, panels[wave], work=n**3 // 3)
        for panel in panels[wave]:  # Later panels need none of this part of L.
            L[panel.start :, panel] = products.pop(0)
