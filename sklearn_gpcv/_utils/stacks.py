"""Linear algebra on stacks of small matrices, where calls of LAPACK cost too much."""

import math
from typing import Any

import numpy as np
import scipy.linalg
from numba import float64

from .compiling import array, compiled
from .lanes import WIDTH, add_to, load
from .types import Array

#: Beyond this size, LAPACK's blocks are faster than the loops here.
_LARGEST = 160

_READ = array(float64, 3)
_WRITTEN = array(float64, 3, writable=True)


def _factorize(R: Any, A: Any) -> bool:
    """Fill zeros with the upper R for which R'R = A, and tell if there is one."""
    n_sets, m, _ = A.shape
    for s in range(n_sets):
        for i in range(m):
            for left in range(i, m, WIDTH):
                row = load(A, (s, i, left))
                for k in range(i):
                    row = row - R[s, k, i] * load(R, (s, k, left))
                add_to(R, (s, i, left), row, 1.0)
            if not 0 < R[s, i, i] < math.inf:
                return False
            scale = 1 / math.sqrt(R[s, i, i])
            for j in range(i, m):
                R[s, i, j] *= scale
    return True


def _substitute(X: Any, L: Any, Y: Any) -> None:
    """Fill zeros with the X for which L X = Y, where L is lower triangular."""
    n_sets, m, count = Y.shape
    for s in range(n_sets):
        for left in range(0, count, WIDTH):
            for i in range(m):
                row = load(Y, (s, i, left))
                for k in range(i):
                    row = row - L[s, i, k] * load(X, (s, k, left))
                add_to(X, (s, i, left), row, 1 / L[s, i, i])


def _by_rows(A: Array) -> Array:
    """Return A, or a copy of it, in which each row's doubles are adjacent."""
    if A.dtype == np.float64 and A.strides[2] == A.itemsize:
        return A
    return np.ascontiguousarray(A, dtype=np.float64)


def cholesky_stack(A: Array) -> Array:
    """Return the lower factors of symmetric A, (n_sets, m, m), or raise LinAlgError."""
    if A.shape[1] > _LARGEST:
        factors = [scipy.linalg.cholesky(each, check_finite=False) for each in A]
        R = np.array(factors)
        is_definite = math.isfinite(R.sum())
    else:
        R = np.zeros(A.shape)
        is_definite = compiled(_factorize, (_WRITTEN, _READ))(R, _by_rows(A))
    if not is_definite:
        raise np.linalg.LinAlgError("The matrix is not positive definite.")
    return R.swapaxes(1, 2)


def solve_lower_stack(L: Array, Y: Array, transpose: bool = False) -> Array:
    """Return L^-1 Y, or L^-T Y, for Y of shape (n_sets, m, count)."""
    X = np.zeros(Y.shape)
    if L.shape[1] > _LARGEST:
        for i, lower in enumerate(L):
            X[i] = scipy.linalg.solve_triangular(
                lower, Y[i], trans=int(transpose), lower=True, check_finite=False
            )
        return X
    substitute = compiled(_substitute, (_WRITTEN, _READ, _READ))
    if transpose:  # From the last row to the first, an upper triangle is a lower one.
        flipped = L.swapaxes(1, 2)[:, ::-1, ::-1]
        substitute(X[:, ::-1], flipped, _by_rows(Y)[:, ::-1])
    else:
        substitute(X, L, _by_rows(Y))
    return X


def solve_stack(A: Array, Y: Array) -> Array:
    """Solve a stack of positive definite systems, or raise LinAlgError."""
    L = cholesky_stack(A.astype(np.float64, copy=False))
    solved = solve_lower_stack(L, solve_lower_stack(L, Y), transpose=True)
    if not math.isfinite(solved.sum()):
        raise np.linalg.LinAlgError("The solution is not finite.")
    return solved
