"""The first map, theta -> K, and its adjoint, dloss/dK -> dloss/dtheta.

Both are sums over the kernel's terms. Threads share them out by panels of columns.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from sklearn.gaussian_process.kernels import Kernel

from .._families.family import Binding, Family, Motion
from .._families.simple import SilentFamily
from .._families.structure import computed_by, family_of
from .._families.terms import NO_UNDERFLOW, Term, Tile
from .._utils.lanes import WIDTH
from .._utils.linalg import blocks
from .._utils.threads import checkpoint, in_threads
from .._utils.types import Array

#: Side of a tile. The few that a product of kernels needs stay in the cache.
_TILE = 256
#: It takes this many entries to pay for waking a thread.
_ENTRIES_PER_THREAD = 150_000
#: Weighs a tile on the diagonal so that doubling it counts each pair once.
_HALF = (np.tri(_TILE).T - np.eye(_TILE) / 2).astype(np.float32, order="C")


def _cut(n: int, most: int) -> list[slice]:
    """Cut range(n) into near-equal parts that fill whole lanes."""
    size = WIDTH * math.ceil(n / math.ceil(n / most) / WIDTH) if n > most else most
    return [slice(start, min(start + size, n)) for start in range(0, n, size)]


@lru_cache(maxsize=32)
def _panels(shape: tuple[int, int, int], *, upper: bool) -> list[list[Tile]]:
    """List the tiles of each panel of columns. The longest panels come first."""
    n_sets, n_rows, n_cols = shape
    width = max(_TILE, _TILE**2 // max(n_rows, 1))
    return [
        [
            Tile(n_sets, rows, cols, upper=upper and rows == cols)
            for rows in _cut(n_rows, _TILE)
            if not upper or rows.start <= cols.start
        ]
        for cols in reversed(_cut(n_cols, _TILE if upper else width))
    ]


def _each_tile(
    function: Callable[[Tile], None], shape: tuple[int, int, int], *, upper: bool
) -> None:
    """Call a function on each tile. Those of one panel come in order, in one thread."""

    def of_panel(tiles: list[Tile]) -> None:
        for tile in tiles:
            checkpoint()
            function(tile)

    most_threads = max(1, math.prod(shape) // _ENTRIES_PER_THREAD)
    in_threads(of_panel, _panels(shape, upper=upper), most_threads)


def _without_noise(kernel: Kernel) -> type[Family]:
    return SilentFamily if family_of(kernel).noise else computed_by(kernel)


def _fill(K: Array, terms: list[Term], *, upper: bool = False) -> None:
    """Overwrite K, (n_sets, n_rows, n_cols), or its upper triangle."""
    floor = NO_UNDERFLOW if K.dtype == np.float32 else 0.0

    def fill(tile: Tile) -> None:
        part = K[:, tile.rows, tile.cols]
        part[...] = floor
        for term in terms:
            term.add_values(part, tile)

    _each_tile(fill, K.shape, upper=upper)


@dataclass(frozen=True, kw_only=True)
class Jacobian:
    """dK/dtheta, which is never written out."""

    terms: list[Term]
    size: int  # Of theta.
    shape: tuple[int, int, int]  # The number of sets, and the shape of each K.

    def _sums(self, A: Array, G: Array | None, *, upper: bool = False) -> Array:
        """Sum A[s, i, t] G[s, i, j] dK[s, i, j] / dtheta_q over i, to (s, t, q, j)."""
        n_sets, _, n_cols = self.shape
        V = np.zeros((n_sets, A.shape[2], self.size, n_cols))

        def add(tile: Tile) -> None:
            weights = None if G is None else G[:, tile.rows, tile.cols]
            if weights is not None and tile.upper:
                _, size, _ = tile.shape
                weights = weights * _HALF[:size, :size]
            for term in self.terms:
                term.add_derivatives(V[..., tile.cols], tile, weights, A[:, tile.rows])

        _each_tile(add, self.shape, upper=upper)
        return V

    def contract(self, G: Array) -> Array:
        """Take G = dloss/dK to dloss/dtheta, (len(theta),).

        G is a stack with K's shape, or the lower triangle of one symmetric matrix.
        """
        ones = np.ones((*self.shape[:2], 1))
        if G.ndim == 3:
            return self._sums(ones, G).sum(axis=(0, 1, 3))
        return 2 * self._sums(ones, G.T[None], upper=True)[0, 0].sum(axis=1)

    def apply(self, A: Array, weights: Array | None = None) -> Array:
        """Return (weights * dK/dtheta_j)' A, with j on a new last axis.

        K is (..., n, m), A is (..., n, k), and the result (..., m, k, len(theta)).
        """
        if A.ndim == 3:
            return self._sums(A, weights).transpose(0, 3, 1, 2)
        V = self._sums(A[None], None if weights is None else weights[None])
        return V[0].transpose(2, 0, 1)


def _size(theta: Array | None) -> int:
    return 0 if theta is None else len(theta)


def covariance(
    kernel: Kernel,
    theta: Array | None,
    X: Array,
    *,
    eval_gradient: bool = False,
    out: Array | None = None,
    with_noise: bool = True,
    weights: Array | None = None,
) -> tuple[Array, Jacobian]:
    """Return the lower triangle of kernel(X), (n, n), and its Jacobian.

    Both are computed in the precision of `out`, which is in Fortran order.
    `weights` divide the noise of the rows.
    """
    n = len(X)
    K = np.empty((n, n), order="F") if out is None else out
    finder = computed_by if with_noise else _without_noise
    single = K.dtype == np.float32
    binding = Binding(
        finder, theta, X, eval_gradient=eval_gradient, single=single, weights=weights
    )
    terms = binding.bind(kernel)
    _fill(K.T[None], terms, upper=True)
    return K, Jacobian(terms=terms, size=_size(theta), shape=(1, n, n))


def cross_covariance(kernel: Kernel, X: Array, Y: Array) -> Array:
    """Return kernel(X, Y), (len(X), len(Y))."""
    K = np.empty((len(X), len(Y)))
    _fill(K[None], Binding(computed_by, None, X, Y).bind(kernel))
    return K


def contract_cross(
    kernel: Kernel, theta: Array, X: Array, Y: Array, *, G: Array
) -> Array:
    """Take G = dloss/dkernel(X, Y) to dloss/dtheta."""
    # Kernels have a gradient only with Y=None, so the two sets of rows are joined.
    gradient = np.zeros(len(theta))
    m = len(Y)
    for part in blocks(len(X), max(m, _TILE)):
        rows = np.concatenate([Y, X[part]])
        whole = np.zeros((len(rows), len(rows)), order="F")
        whole[m:, :m] = G[part] / 2
        _, jacobian = covariance(kernel, theta, rows, eval_gradient=True)
        gradient += jacobian.contract(whole)
    return gradient


def stacked_covariance(
    kernel: Kernel,
    theta: Array | None,
    X: Array,
    *,
    eval_gradient: bool = False,
    weights: Array | None = None,
) -> tuple[Array, Jacobian]:
    """Take X, (n_sets, m, d), to each set's K, (n_sets, m, m), and the Jacobian."""
    binding = Binding(
        computed_by, theta, X, eval_gradient=eval_gradient, weights=weights
    )
    terms = binding.bind(kernel)
    n_sets, m, _ = X.shape
    K = np.empty((n_sets, m, m))
    _fill(K, terms)
    return K, Jacobian(terms=terms, size=_size(theta), shape=(n_sets, m, m))


def as_scikit_learn(
    kernel: Kernel, X: Array, Y: Array | None, *, eval_gradient: bool
) -> Any:
    """Return what ``kernel(X, Y, eval_gradient)`` should, from the kernel's family."""
    with np.errstate(divide="ignore"):
        theta = kernel.theta if eval_gradient else None
    binding = Binding(computed_by, theta, X, Y, eval_gradient=eval_gradient)
    terms = family_of(kernel).terms(kernel, binding)
    n = len(binding.moving)
    K = np.empty((len(X), n))
    _fill(K[None], terms)
    if not eval_gradient:
        return K
    J = np.zeros((n, _size(theta), n))
    one = np.ones((1, 1, 1))
    for i in range(n):  # A sum over one row is that row.
        row = Tile(n_sets=1, rows=slice(i, i + 1), cols=slice(0, n))
        for term in terms:
            term.add_derivatives(J[None, None, i], row, None, one)
    return K, J.swapaxes(1, 2)


def input_jacobian(
    kernel: Kernel, X: Array, Y: Array | None, *, steps: Array
) -> Jacobian:
    """Return the Jacobian of kernel(Y, X) in the columns of X, in place of theta.

    With Y=None it is that of each row's variance, as a stack of 1 x 1 matrices.
    """
    m, d = X.shape
    columns = np.arange(d)
    if Y is None:
        binding = Binding(computed_by, None, X[:, None])
        shape = m, 1, 1
    else:
        binding = Binding(computed_by, None, Y, X)
        shape = 1, len(Y), m
    rates = np.ones(binding.moving.shape)
    binding.motion = Motion(at=columns, columns=columns, rates=rates, steps=steps)
    return Jacobian(terms=binding.bind(kernel), size=d, shape=shape)
