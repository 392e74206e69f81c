"""The BLAS and LAPACK calls.

Symmetric n x n matrices are in Fortran order, are changed in place, and only their
lower triangle is meaningful unless `symmetrize` was called. They may be in single
precision, while all that is solved with them comes back in double.
"""

import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import scipy
import scipy.linalg
from scipy.linalg import blas, lapack

from . import panels
from .blas import call
from .threads import FEW_ROWS
from .types import Array

EPS = float(np.finfo(np.float64).eps)
#: A number of length scales that is as good as infinite, yet can be squared.
FAR = 1e100
#: A few hundred times the rounding error of single precision.
_SINGLE_ROUNDING = 1e-5
#: The OpenBLAS of SciPy 1.10 can crash while inverting in single precision.
SINGLE_IS_SAFE = np.lib.NumpyVersion(scipy.__version__) >= "1.14.0"
#: Rows per rank-k update: enough for full BLAS speed, few enough to copy cheaply.
PANEL = 384
#: Up to this size, calls cost more than arithmetic.
_TINY = 128
#: So many entries stay in the cache.
_IN_CACHE = 2**15
_ABOVE = np.asfortranarray(~np.tri(128, dtype=bool))


def _routine(name: str, A: Array) -> Any:
    """Return a routine of BLAS or LAPACK, in the precision of A."""
    name = ("s" if A.itemsize == 4 else "d") + name
    return getattr(blas, name, None) or getattr(lapack, name)


def _has_panels(A: Array, above: int = FEW_ROWS) -> bool:
    """Tell whether a matrix is to be worked on in panels."""
    return len(A) > above and A.flags.f_contiguous and A.flags.behaved


def blocks(n: int, size: int) -> list[slice]:
    """Cut range(n) into near-equal slices of at most `size` items."""
    if n <= size:
        return [slice(0, n)]
    count = math.ceil(n / size)
    return [slice(n * i // count, n * (i + 1) // count) for i in range(count)]


def diagonal(A: Array) -> Array:
    """Return a writable view of the diagonal of a matrix or of a stack of them."""
    if A.ndim == 2 and A.flags.forc and len(A) == A.shape[1]:  # Quicker to call.
        return A.ravel("K")[:: len(A) + 1]
    return np.einsum("...ii->...i", A)


def inner(A: Array, B: Array) -> float:
    """Return the sum of A * B."""
    return blas.ddot(A.ravel(), B.ravel())


def symmetric_times(S: Array, A: Array) -> Array:
    """Return S @ A, computed in the precision of the symmetric S."""
    if A.shape[1] == 1:
        product = _routine("symv", S)(1.0, S, A[:, 0], lower=True)[:, None]
    else:
        product = _routine("symm", S)(1.0, S, A, lower=True)
    return product.astype(np.float64, copy=False)


def cholesky(K: Array) -> Array:
    """Overwrite K with its lower Cholesky factor, or raise LinAlgError."""
    floor: Any = 0.0
    if K.itemsize == 4:  # Rounding errors must stay well below each pivot.
        floor = np.sqrt(_SINGLE_ROUNDING * math.sqrt(len(K)) * np.abs(K.diagonal()))
    if _has_panels(K, above=_TINY):
        L = K
        failed = not panels.cholesky(K)
    else:
        L, failed = _routine("potrf", K)(K, lower=True, clean=False, overwrite_a=True)
    if K.itemsize == 4 and (L.diagonal() < floor).any():
        raise np.linalg.LinAlgError("The matrix needs double precision.")
    # OpenBLAS lets NaN through, but it always reaches the diagonal.
    if failed or not math.isfinite(L.diagonal().sum()):
        raise np.linalg.LinAlgError("The matrix is not positive definite.")
    return L


def solve_lower(L: Array, Y: Array, transpose: bool = False) -> Array:
    """Return L^-1 Y, or L^-T Y."""
    if Y.shape[1] > 1 and _has_panels(L):
        solved = np.array(Y, dtype=L.dtype, order="F")
        panels.solve(L, solved, transpose)
        return solved.astype(np.float64, copy=False)
    if Y.shape[1] == 1:
        solved = _routine("trsv", L)(L, Y[:, 0], lower=True, trans=transpose)[:, None]
    else:
        solved = _routine("trsm", L)(1.0, L, Y, lower=True, trans_a=transpose)
    return solved.astype(np.float64, copy=False)


def whiten(L: Array, rows: Array, transpose: bool = False) -> Array:
    """Overwrite each row r of a C-ordered matrix with L^-1 r, or with L^-T r."""
    if _has_panels(L) and rows.flags.carray:
        panels.solve(L, rows.T, transpose)
        return rows
    return blas.dtrsm(1.0, L, rows.T, lower=True, trans_a=transpose, overwrite_b=True).T


def pivots(K: Array, least: float) -> Array:
    """Pick rows of K by their variance given those before, while it exceeds `least`."""
    _, order, rank, _ = lapack.dpstrf(K.T, tol=least, lower=True, overwrite_a=True)
    return order[: max(rank, 1)] - 1


def grams_of_sets(A: Array, sets: Array) -> Array:
    """Return A[I] @ A[I]' for each set I of rows."""
    count, size = sets.shape
    if len(A) ** 2 < 2 * count * size**2:  # The sets share most of their rows.
        return (A @ A.T)[sets[:, :, None], sets[:, None, :]]
    grams = np.empty((count, size, size))
    for part in blocks(count, max(1, _IN_CACHE // (size * A.shape[1]))):
        rows = A[sets[part]]
        np.matmul(rows, rows.swapaxes(1, 2), out=grams[part])
    return grams


def invert_from_cholesky(L: Array) -> Array:
    """Overwrite L with (L L')^-1."""
    if len(L) <= _TINY:  # potri spends longer on waking threads than on this.
        inverse = solve_lower(L, np.eye(len(L)).T)
        add_gram(L, inverse, 1.0, transpose=True, keep=0.0)
        return L
    if _has_panels(L, above=_TINY):
        panels.invert(L)
        return L
    return _routine("potri", L)(L, lower=True, overwrite_c=True)[0]


def qr(A: Array) -> tuple[Array, Array]:
    """Return the thin QR decomposition."""
    return scipy.linalg.qr(A, mode="economic", check_finite=False)


def svd(A: Array) -> tuple[Array, Array, Array]:
    """Return the thin singular value decomposition."""
    return scipy.linalg.svd(
        A, full_matrices=False, check_finite=False, lapack_driver="gesvd"
    )


def symmetrize(A: Array) -> Array:
    """Copy the lower triangle of A onto the upper one."""
    for part in blocks(len(A), len(_ABOVE)):
        square = A[part, part]
        above = _ABOVE[: len(square), : len(square)]
        np.copyto(square, square.T.copy("F"), where=above)
        A[part, part.stop :] = A[part.stop :, part].T
    return A


def lower_copy(A: Array, size: int = 0) -> Array:
    """Return the lower triangle of A, padded with zeros to at least `size`."""
    size = max(size, len(A))
    L = np.zeros((size, size), order="F")
    for part in blocks(len(A), len(_ABOVE)):  # The zeros above need not be touched.
        L[part, part] = np.tril(A[part, part])
        L[part.stop : len(A), part] = A[part.stop :, part]
    return L


def add_gram(
    G: Array, U: Array, weight: float, transpose: bool = False, keep: float = 1.0
) -> None:
    """Set G to keep G + weight U U', or U' U if `transpose`."""
    rank = U.shape[0 if transpose else 1]
    if _has_panels(G) and keep == 1 and rank > PANEL:
        add_weighted_gram(G, [(U if transpose else U.T, np.full(rank, weight))])
        return
    _routine("syrk", G)(
        weight, U, keep, G, trans=transpose, lower=True, overwrite_c=True
    )


def add_symmetric_product(G: Array, U: Array, V: Array, weight: float) -> None:
    """Add weight (U V' + V U') / 2 to G."""
    _routine("syr2k", G)(weight / 2, U, V, beta=1.0, c=G, lower=True, overwrite_c=True)


def add_weighted_gram(G: Array, terms: Iterable[tuple[Array, Array]]) -> None:
    """Add M' diag(w) M to G for each (M, w) of `terms`."""
    for M, w in _merged(terms):
        if len(G) <= _TINY:  # Sorting would cost more than it saves.
            gemm = _routine("gemm", G)
            gemm(1.0, M.T * w, M.T, beta=1.0, c=G, trans_b=True, overwrite_c=True)
        elif len(G) > PANEL and _has_panels(G):
            panels.add_weighted_gram(G, np.asfortranarray(M.T, dtype=G.dtype), w)
        else:
            _add_by_sign(G, M, w)


def _add_by_sign(G: Array, M: Array, w: Array) -> None:
    """With rows of one sign, `syrk` takes half the operations of a general product."""
    for sign in (1.0, -1.0):
        chosen = sign * w > 0
        if chosen.any():
            S = M[chosen].astype(G.dtype, copy=False)
            S *= np.sqrt(sign * w[chosen, None]).astype(G.dtype)
            S = np.asfortranarray(S.T)
            call("syrk", "L", "N", *S.shape, sign, S, 1.0, G)


def _merged(terms: Iterable[tuple[Array, Array]]) -> Iterator[tuple[Array, Array]]:
    """Join thin terms, since each update reads the whole of G."""
    waiting: list[tuple[Array, Array]] = []
    for M, w in terms:
        if len(w) >= min(PANEL // 2, M.shape[1]):
            yield M, w
            continue
        waiting.append((M, w))
        if sum(len(weights) for _, weights in waiting) >= PANEL:
            yield _stacked(waiting)
            waiting = []
    if waiting:
        yield _stacked(waiting)


def _stacked(terms: list[tuple[Array, Array]]) -> tuple[Array, Array]:
    return np.vstack([M for M, _ in terms]), np.hstack([w for _, w in terms])
