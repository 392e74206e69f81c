"""Held-out predictions from small sets of rows, many sets at a time.

In each set the last row is predicted from the others. This is `solve_each_split`
with one test row: M = (-weights, 1) and dloss/dK = M (g_v M - a g_e)'.
"""

from typing import NamedTuple

import numpy as np

from .._utils.linalg import EPS, solve_stack
from .._utils.types import Array


class Local(NamedTuple):
    """The prediction of the last row of each set."""

    residual: Array  # (n_sets, n_targets)
    variance: Array  # (n_sets,)
    M: Array  # (n_sets, k + 1)
    a: Array  # (n_sets, k + 1, n_targets), and 0 in the last row.

    def right(self, g_e: Array, g_v: Array) -> Array:
        """Take the loss's derivatives in residual and variance to g_v M - a g_e."""
        return g_v[:, None] * self.M - np.einsum("bit,bt->bi", self.a, g_e)

    def adjoint(self, g_e: Array, g_v: Array) -> Array:
        """Take the same derivatives to dloss/dK."""
        return np.einsum("bi,bj->bij", self.M, self.right(g_e, g_v))

    def tangents(self, V: Array) -> tuple[Array, Array]:
        """Take V = [dK/dtheta_j M] to the residual's and variance's derivatives."""
        return -self.a.swapaxes(1, 2) @ V, (self.M[:, None] @ V)[:, 0]


def predict_last(K: Array, Y: Array) -> Local:
    """Predict the last row of each set.

    K, of shape (n_sets, k + 1, k + 1), includes the noise. Y has the targets last.
    """
    known = np.concatenate([K[:, :-1, -1:], Y[:, :-1]], axis=2)
    solved = np.zeros((*Y.shape[:2], known.shape[2]))
    solved[:, :-1] = solve_stack(K[:, :-1, :-1], known)
    M = -solved[:, :, 0]
    M[:, -1] = 1.0
    variance = np.maximum(np.einsum("bi,bi->b", M, K[:, -1]), EPS * K[:, -1, -1])
    return Local(np.einsum("bi,bit->bt", M, Y), variance, M, solved[:, :, 1:])
