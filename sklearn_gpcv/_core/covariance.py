"""The first map, theta -> K, and its adjoint, dloss/dK -> dloss/dtheta.

Both are assembled from cache-sized tiles, which the kernel's families compute.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from typing import Any

import numpy as np
from sklearn.gaussian_process.kernels import Kernel

from .._families.derivatives import Chain, Place, Value, times
from .._families.family import Binding, Family, Motion
from .._families.silent import SilentFamily
from .._families.table import computed_by, family_of
from .._utils.linalg import blocks, matmul
from .._utils.types import Array
from .._utils.workspace import Workspace, square

#: Side of a tile. A few of them fit in cache, and malloc recycles them.
_TILE = 200

#: Added in single precision, where the processor would crawl over tinier numbers.
_NO_UNDERFLOW = 1e-12

Tile = tuple[slice, slice]


@lru_cache(maxsize=8)
def _half_mask(size: int) -> Array:
    """Weigh a diagonal tile so that doubling it counts each pair once."""
    return np.triu(np.ones((size, size))) - 0.5 * np.eye(size)


def _finder(
    closed_form: bool, with_noise: bool = True
) -> Callable[[Kernel], type[Family]]:
    def find(kernel: Kernel) -> type[Family]:
        if not with_noise and family_of(kernel).noise:
            return SilentFamily
        return computed_by(kernel, closed_form=closed_form)

    return find


def _add(total: Array, at: Place, part: Value) -> None:
    if isinstance(at, slice):
        total[..., at] += part
    else:
        lowest = at.min()
        gather = (at[:, None] == np.arange(lowest, at.max() + 1)).astype(np.float64)
        if np.shape(part)[-1:] != at.shape:
            part = part * np.ones(len(at))
        summed = matmul(part.reshape(-1, len(at)), gather)
        total[..., lowest : at.max() + 1] += summed.reshape((*part.shape[:-1], -1))


@dataclass(kw_only=True)
class Jacobian:
    """dK/dtheta, which is never written out.

    If `halved`, the tiles cover one triangle of a symmetric K. Those not `kept` are
    computed again, so that memory stays bounded.
    """

    tree: Family
    size: int
    tiles: list[Tile]
    kept: list[Chain]
    halved: bool

    def _chains(self) -> Iterator[tuple[slice, slice, Chain]]:
        for i, (rows, cols) in enumerate(self.tiles):
            if i < len(self.kept):
                chain = self.kept[i]
            else:
                _, chain = self.tree.tile(rows, cols)
            yield rows, cols, chain

    def contract(self, G: Array) -> Array:
        """Take dloss/dK, or its lower triangle if `halved`, to dloss/dtheta."""
        gradient = np.zeros(self.size)
        for rows, cols, chain in self._chains():
            tile = G
            if self.halved:
                tile = G.T[rows, cols]
                tile = (
                    tile * _half_mask(len(tile))
                    if rows == cols
                    else tile.astype(np.float64, order="C")
                )
            for derivative, weight in chain(1.0):
                _add(gradient, derivative.at, derivative.contract(tile, weight))
        return 2 * gradient if self.halved else gradient

    def apply(self, A: Array, weights: Array | None = None) -> Array:
        """Return (weights * dK/dtheta_j) @ A, with j on a new last axis."""
        n_rows = self.tiles[-1][0].stop
        V = np.zeros((*A.shape[:-2], n_rows, A.shape[-1], self.size))
        for rows, cols, chain in self._chains():
            sides = [(rows, cols, False)]
            if self.halved and rows != cols:
                sides.append((cols, rows, True))
            for derivative, weight in chain(1.0):
                if weights is not None:
                    weight = times(weight, weights[rows, cols])
                for out, along, transpose in sides:
                    part = derivative.apply(weight, A[..., along, :], transpose)
                    _add(V[..., out, :, :], derivative.at, part)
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
    """Return the lower triangle of kernel(X), and its Jacobian."""
    workspace = workspace or Workspace()
    binding = Binding(
        _finder(closed_form, with_noise),
        theta,
        X,
        eval_gradient=eval_gradient,
        workspace=workspace,
    )
    tree = binding.bind(kernel)
    parts = blocks(len(X), _TILE)
    tiles = [(rows, cols) for i, rows in enumerate(parts) for cols in parts[i:]]
    K = square(workspace, len(X), single=single)
    kept = []
    for rows, cols in tiles:
        value, chain = tree.tile(rows, cols)
        K.T[rows, cols] = value + _NO_UNDERFLOW if single else value
        if eval_gradient and not workspace.exhausted:
            kept.append(chain)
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
    """Return kernel(X, Y)."""
    tree = Binding(_finder(closed_form), None, X, Y).bind(kernel)
    K = np.empty((len(X), len(Y)))
    for rows, cols in _cross_tiles(len(X), len(Y)):
        K[rows, cols], _ = tree.tile(rows, cols)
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
    """Return kernel(X[b]) for each set of rows in a stack, and the Jacobian."""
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
