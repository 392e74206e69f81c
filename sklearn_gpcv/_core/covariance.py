"""The first map, theta -> K, and its adjoint, dloss/dK -> dloss/dtheta.

Both are assembled from cache-sized tiles, which the kernel's families compute.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from sklearn.gaussian_process.kernels import Kernel

from .._families.derivatives import Chain, Place, Side, Value, times
from .._families.family import Binding, Family, Motion
from .._families.simple import SilentFamily
from .._families.structure import computed_by, family_of
from .._utils.linalg import blocks
from .._utils.threads import each_in_threads, in_threads
from .._utils.types import Array
from .._utils.workspace import Workspace, square

#: Side of a tile. A few of them fit in cache, and malloc recycles them.
_TILE = 200
#: Threads take turns between NumPy's calls, so they gain more from a larger tile.
_LARGE_TILE = 336
#: On fewer rows the larger tile wastes work, and on more it costs too much memory.
_ROWS_FOR_LARGE = range(400, 1300)
#: It takes this many entries to pay for waking a thread.
_ENTRIES_PER_THREAD = 100_000

#: Added in single precision, where the processor would crawl over tinier numbers.
_NO_UNDERFLOW = 1e-12

Tile = tuple[slice, slice]


@lru_cache(maxsize=8)
def _half_mask(size: int) -> Array:
    """Weigh a diagonal tile so that doubling it counts each pair once."""
    return np.triu(np.ones((size, size))) - 0.5 * np.eye(size)


def _threads_for(tiles: list[Tile]) -> int:
    rows, cols = tiles[0]
    n_entries = len(tiles) * (rows.stop - rows.start) * (cols.stop - cols.start)
    return max(1, n_entries // _ENTRIES_PER_THREAD)


def _triangle_tiles(n: int) -> list[Tile]:
    parts = blocks(n, _LARGE_TILE if n in _ROWS_FOR_LARGE else _TILE)
    return [(rows, cols) for i, rows in enumerate(parts) for cols in parts[i:]]


def _finder(
    closed_form: bool, with_noise: bool = True
) -> Callable[[Kernel], type[Family]]:
    def find(kernel: Kernel) -> type[Family]:
        if not with_noise and family_of(kernel).noise:
            return SilentFamily
        return computed_by(kernel, closed_form=closed_form)

    return find


def _add(total: Array, at: Place, part: Value) -> None:
    """Add a part to some entries of the last axis, of which one may occur again."""
    if isinstance(at, slice):
        total[..., at] += part
        return
    if np.shape(part)[-1:] != at.shape:
        part = part * np.ones(len(at))
    if part.ndim == 1:
        total += np.bincount(at, part, minlength=total.shape[-1])
        return
    used, gather = _gather(tuple(at.tolist()))
    summed = (gather @ part.reshape(-1, len(at)).T).T
    total[..., used] += summed.reshape((*part.shape[:-1], -1))


@lru_cache(maxsize=16)
def _gather(at: tuple[int, ...]) -> tuple[slice, Any]:
    """Return the range of some places, and the matrix that sums parts into it."""
    entries = np.ones(len(at)), (np.subtract(at, min(at)), np.arange(len(at)))
    return slice(min(at), max(at) + 1), csr_array(entries)


@dataclass(kw_only=True)
class Jacobian:
    """dK/dtheta, which is never written out.

    If `halved`, the tiles cover one triangle of a symmetric K. Those not `kept` are
    computed again, so that memory stays bounded.
    """

    tree: Family
    size: int
    tiles: list[Tile]
    kept: list[Chain | None]
    halved: bool

    def _each_tile(
        self, function: Callable[[slice, slice, Chain], Any]
    ) -> Iterator[Any]:
        def of_tile(i: int) -> Any:
            rows, cols = self.tiles[i]
            chain = self.kept[i] if self.kept else None
            return function(rows, cols, chain or self.tree.tile(rows, cols)[1])

        places = range(len(self.tiles))
        return each_in_threads(of_tile, places, _threads_for(self.tiles))

    def contract(self, G: Array) -> Array:
        """Take G = dloss/dK, or its lower triangle if `halved`, to dloss/dtheta.

        G has K's shape, and the result is (len(theta),).
        """

        def of_tile(rows: slice, cols: slice, chain: Chain) -> Array:
            tile = G
            if self.halved:
                tile = G.T[rows, cols]
                tile = (
                    tile * _half_mask(len(tile))
                    if rows == cols
                    else tile.astype(np.float64, order="C")
                )
            part = np.zeros(self.size)
            for derivative, weight in chain(1.0):
                _add(part, derivative.at, derivative.contract(tile, weight))
            return part

        gradient = sum(self._each_tile(of_tile), np.zeros(self.size))
        return 2 * gradient if self.halved else gradient

    def apply(self, A: Array, weights: Array | None = None) -> Array:
        """Return (weights * dK/dtheta_j) @ A, with j on a new last axis.

        For K of shape (m, n), A is (n, k) and the result (m, k, len(theta)).
        """

        def zeros(n_rows: int) -> Array:
            return np.zeros((*A.shape[:-2], n_rows, A.shape[-1], self.size))

        def of_tile(
            rows: slice, cols: slice, chain: Chain
        ) -> list[tuple[slice, Array]]:
            outs = [rows]
            sides = [Side(A[..., cols, :], transpose=False)]
            if self.halved and rows != cols:
                outs.append(cols)
                sides.append(Side(A[..., rows, :], transpose=True))
            totals = [zeros(out.stop - out.start) for out in outs]
            for derivative, weight in chain(1.0):
                if weights is not None:
                    weight = times(weight, weights[rows, cols])
                for total, part in zip(totals, derivative.apply(weight, sides)):
                    _add(total, derivative.at, part)
            return list(zip(outs, totals))

        V = zeros(self.tiles[-1][0].stop)
        for parts in self._each_tile(of_tile):
            for out, part in parts:
                V[..., out, :, :] += part
        return V


def _size(theta: Array | None) -> int:
    return 0 if theta is None else len(theta)


def covariance(
    kernel: Kernel,
    theta: Array | None,
    X: Array,
    *,
    closed_form: bool,
    eval_gradient: bool = False,
    workspace: Workspace | None = None,
    single: bool = False,
    with_noise: bool = True,
) -> tuple[Array, Jacobian]:
    """Return the lower triangle of kernel(X), (n, n), and its Jacobian."""
    workspace = workspace or Workspace()
    binding = Binding(
        _finder(closed_form, with_noise),
        theta,
        X,
        eval_gradient=eval_gradient,
        workspace=workspace,
    )
    tree = binding.bind(kernel)
    tiles = _triangle_tiles(len(X))
    K = square(workspace, len(X), single=single)

    def fill(tile: Tile) -> Chain | None:
        value, chain = tree.tile(*tile)
        K.T[tile] = value + _NO_UNDERFLOW if single else value
        return chain if eval_gradient and not workspace.exhausted else None

    kept = in_threads(fill, tiles, _threads_for(tiles))
    return K, Jacobian(
        tree=tree, size=_size(theta), tiles=tiles, kept=kept, halved=True
    )


def _cross_tiles(m: int, n: int) -> list[Tile]:
    return [
        (rows, cols)
        for cols in blocks(n, 4 * _TILE)
        for rows in blocks(m, _TILE**2 // (cols.stop - cols.start))
    ]


def cross_covariance(kernel: Kernel, X: Array, Y: Array, *, closed_form: bool) -> Array:
    """Return kernel(X, Y), (len(X), len(Y))."""
    tree = Binding(_finder(closed_form), None, X, Y).bind(kernel)
    K = np.empty((len(X), len(Y)))

    def fill(tile: Tile) -> None:
        K[tile], _ = tree.tile(*tile)

    tiles = _cross_tiles(len(X), len(Y))
    in_threads(fill, tiles, _threads_for(tiles))
    return K


def contract_cross(
    kernel: Kernel, theta: Array, X: Array, Y: Array, *, G: Array, closed_form: bool
) -> Array:
    """Take G = dloss/dkernel(X, Y) to dloss/dtheta."""
    # Kernels have a gradient only with Y=None, so the two sets of rows are joined.
    gradient = np.zeros(len(theta))
    m = len(Y)
    for part in blocks(len(X), max(m, _TILE)):
        rows = np.concatenate([Y, X[part]])
        whole = np.zeros((len(rows), len(rows)), order="F")
        whole[m:, :m] = G[part] / 2
        _, jacobian = covariance(
            kernel, theta, rows, closed_form=closed_form, eval_gradient=True
        )
        gradient += jacobian.contract(whole)
    return gradient


def stacked_covariance(
    kernel: Kernel,
    theta: Array | None,
    X: Array,
    *,
    closed_form: bool,
    eval_gradient: bool = False,
) -> tuple[Array, Jacobian]:
    """Take X, (n_sets, m, d), to each set's K, (n_sets, m, m), and the Jacobian."""
    binding = Binding(_finder(closed_form), theta, X, eval_gradient=eval_gradient)
    tree = binding.bind(kernel)
    count, size = X.shape[:2]
    whole = slice(0, size)
    K = np.empty((count, size, size))
    K[...], chain = tree.tile(whole, whole)
    jacobian = Jacobian(
        tree=tree, size=_size(theta), tiles=[(whole, whole)], kept=[chain], halved=False
    )
    return K, jacobian


def as_scikit_learn(
    kernel: Kernel, X: Array, Y: Array | None, *, eval_gradient: bool
) -> Any:
    """Return what ``kernel(X, Y, eval_gradient)`` should, from the kernel's family."""
    with np.errstate(divide="ignore"):
        theta = kernel.theta if eval_gradient else None
    finder = _finder(closed_form=True)
    binding = Binding(finder, theta, X, Y, eval_gradient=eval_gradient)
    tree = family_of(kernel)(kernel, binding)
    n = len(X if Y is None else Y)
    K = np.empty((len(X), n))
    J = np.zeros((len(X), n, _size(theta)))
    for rows, cols in product(blocks(len(X), _TILE), blocks(n, _TILE)):
        K[rows, cols], chain = tree.tile(rows, cols)
        if eval_gradient:
            for derivative, weight in chain(1.0):
                part = np.expand_dims(weight, -1) * derivative.written_out()
                _add(J[rows, cols], derivative.at, part)
    return (K, J) if eval_gradient else K


def input_jacobian(
    kernel: Kernel, X: Array, Y: Array | None, *, closed_form: bool, steps: Array
) -> Jacobian:
    """Return the Jacobian of kernel(X, Y) in the columns of X, in place of theta.

    With Y=None it is that of each row's variance, as a stack of 1 x 1 matrices.
    """
    columns = np.arange(X.shape[1])
    if Y is None:
        X = X[:, None]
        tiles = _cross_tiles(1, 1)
    else:
        tiles = _cross_tiles(len(X), len(Y))
    motion = Motion(at=columns, columns=columns, rates=np.ones(X.shape), steps=steps)
    tree = Binding(_finder(closed_form), None, X, Y, motion=motion).bind(kernel)
    return Jacobian(tree=tree, size=len(columns), tiles=tiles, kept=[], halved=False)
