"""Whole covariance matrices, assembled from the tiles of a kernel's tree."""

from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np
from sklearn.gaussian_process.kernels import Kernel

from .._linalg import blocks
from .._resources.workspace import Workspace
from .._typing import Array
from .family import Binding, Chain
from .table import computed_by

#: Side of a tile. A few of them fit in cache, and malloc recycles them.
_TILE = 200

Adjoint = Callable[[Array], Array]


@lru_cache(maxsize=8)
def _half_mask(size: int) -> Array:
    """Weigh a diagonal tile so that doubling it counts each pair once."""
    return np.triu(np.ones((size, size))) - 0.5 * np.eye(size)


def _contract(chain: Chain, G: Array, theta: Array | None) -> Array:
    """Return one tile's share of the gradient."""
    gradient = np.zeros(0 if theta is None else len(theta))
    for derivative, weight in chain(1.0):
        gradient[derivative.at] += derivative.contract(G, weight)
    return gradient


def covariance(
    kernel: Kernel,
    theta: Array | None,
    X: Array,
    closed_form: bool,
    eval_gradient: bool = False,
    workspace: Workspace | None = None,
) -> tuple[Array, Adjoint]:
    """Return the lower triangle of kernel(X), and the adjoint of theta -> K.

    The adjoint takes the lower triangle of the symmetric dloss/dK. Tiles are kept for
    it while the workspace lasts; the rest it computes again, so memory stays bounded.
    """
    workspace = workspace or Workspace()
    find = partial(computed_by, closed_form=closed_form)
    tree = Binding(find, theta, X, None, eval_gradient, workspace).bind(kernel)
    parts = blocks(len(X), _TILE)
    tiles = [(rows, cols) for i, rows in enumerate(parts) for cols in parts[i:]]
    K = workspace.empty((len(X), len(X))).T
    kept = []
    for tile in tiles:
        K.T[tile], chain = tree.tile(*tile)
        if eval_gradient and not workspace.exhausted:
            kept.append(chain)

    def adjoint(G: Array) -> Array:
        shares = []
        for i, (rows, cols) in enumerate(tiles):
            chain = kept[i] if i < len(kept) else tree.tile(rows, cols)[1]
            tile = G.T[rows, cols]
            tile = tile * _half_mask(len(tile)) if rows == cols else tile.copy()
            shares.append(_contract(chain, tile, theta))
        return 2 * np.add.reduce(shares)

    return K, adjoint


def cross_covariance(kernel: Kernel, X: Array, Y: Array, closed_form: bool) -> Array:
    """Return kernel(X, Y)."""
    tree = Binding(partial(computed_by, closed_form=closed_form), None, X, Y).bind(
        kernel
    )
    K = np.empty((len(X), len(Y)))
    for cols in blocks(len(Y), 4 * _TILE):
        for rows in blocks(len(X), _TILE**2 // (cols.stop - cols.start)):
            K[rows, cols] = tree.tile(rows, cols)[0]
    return K


def stacked_covariance(
    kernel: Kernel,
    theta: Array | None,
    X: Array,
    closed_form: bool,
    eval_gradient: bool = False,
) -> tuple[Array, Adjoint]:
    """Return kernel(X[b]) for each set of rows in a stack, and the adjoint.

    The adjoint takes the whole of each dloss/dK, which need not be symmetric.
    """
    find = partial(computed_by, closed_form=closed_form)
    tree = Binding(find, theta, X, None, eval_gradient).bind(kernel)
    count, size = X.shape[:2]
    K = np.empty((count, size, size))
    K[...], chain = tree.tile(slice(0, size), slice(0, size))
    return K, lambda G: _contract(chain, G, theta)
