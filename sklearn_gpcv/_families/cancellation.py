"""Where |a - b|^2 = |a|^2 - 2 a'b + |b|^2 would lose too many digits.

It does so for a **close pair**: two rows that are much closer to each other than to the
centre of the data. Those pairs are done one by one, from their differences. A **far
column** would make many pairs close, as one does that has a code such as 9999 in some
rows. It is left out of the expansion, and done from its differences in every pair.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from .._utils.types import Array

#: Pairs with r^2 below this share of |z|^2 would lose more than three digits.
CLOSE = 1e-3
#: The centre and the far columns are found from at most this many rows.
_PROBES = 48
#: In units of a far column, a close pair costs this for each column, and this besides.
_PER_COLUMN = 3
_PER_PAIR = 20


class Close(NamedTuple):
    """The close pairs of a tile."""

    at: Array  # Flat positions.
    row: tuple[Array, ...]  # Indices into X...
    col: tuple[Array, ...]  # ...and Y.
    differences: Array  # z_i - z_j
    r2: Array


def _probes(Z: Array) -> Array:
    return Z[:: 1 + len(Z) // _PROBES]


def centre_of(X: Array) -> Array:
    """Return about the median row, which stays among the many if a few lie far out."""
    ordered = np.sort(_probes(X), axis=0)
    return ordered[None, len(ordered) // 2]


def far_columns(Z: Array) -> Array:
    """Return the columns without which the close pairs, and they, cost the least."""
    probes = _probes(Z)
    r2 = cdist(probes, probes, "sqeuclidean")
    np.fill_diagonal(r2, np.inf)
    squares = probes**2
    cost_of_pair = (_PER_COLUMN * Z.shape[1] + _PER_PAIR) / r2.size
    chosen: list[int] = []
    costs: list[float] = []
    while not costs or len(chosen) < min(costs):
        norms = squares.sum(axis=1, keepdims=True)
        n_close = np.count_nonzero(r2 < CLOSE * norms, axis=1)
        costs.append(len(chosen) + cost_of_pair * n_close.sum())
        blame = n_close @ (squares / (norms + 1e-300))
        chosen.append(blame.argmax())
        squares[:, chosen[-1]] = 0.0
    return np.array(chosen[: np.argmin(costs)], dtype=int)
