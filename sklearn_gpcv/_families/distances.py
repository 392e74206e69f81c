"""Squared distances by matrix products, and their derivatives.

It does so for a **close pair**: two rows that are much closer to each other than to the
centre of the data. Those pairs are done one by one, from their differences. A **far
column** would make many pairs close, as one does that has a code such as 9999 in some
rows. It is left out of the expansion, and done from its differences in every pair.

With z = x / length_scale and r = |z_i - z_j|, let slope = -k'(r) / r. If column c of z
moves at the rate -w, the kernel's derivative is slope(r) (z_ic - z_jc) (w_i - w_j).
Such a pair of c and w is a **move**. For the log of a length scale, w is that column
itself. The sums of these derivatives expand into thin matrix products.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from .._utils.linalg import diagonal, matmul
from .._utils.types import Array
from .derivatives import Place, Side, Value, times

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
    row: tuple[Array, ...]  # Indices into X.
    col: tuple[Array, ...]  # Indices into Y.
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


#: Pairs with r^2 below this share of |z|^2 lose too many digits even for a curvature.
_COINCIDENT = 1e-7 * CLOSE


@dataclass(frozen=True)
class MovingRows:
    """The rows of X or of Y, with the w of each move."""

    Z: Array
    W: Array  # It is Z, if each column moves by its length scale alone.
    columns: Array | slice  # Of each move.
    n_lengths: int  # So many of the first moves have their own column for w.

    @cached_property
    def ZW(self) -> Array:
        return self.Z[..., self.columns] * self.W

    @cached_property
    def with_ones(self) -> Array:
        """[Z, 1]"""
        return np.concatenate([self.Z, np.ones((*self.Z.shape[:-1], 1))], axis=-1)

    @cached_property
    def expanded(self) -> Array:
        """[ZW, Z, W, 1], in which W begins with any columns that it shares with Z."""
        further = self.W[..., self.n_lengths :]
        ones = self.with_ones[..., -1:]
        return np.concatenate([self.ZW, self.Z, further, ones], axis=-1)


class Moves(NamedTuple):
    """All the moves of a kernel."""

    at: Place
    of_X: MovingRows
    of_Y: MovingRows
    far: Array  # Columns that are done from their differences.
    norms: Array | None  # |z|^2 in the others. None if the rows of Y stand still.
    factor: float  # The slope is short of it.


def _weighted(weights: Array, A: Array) -> Array:
    """Sum the rows of A, with weights."""
    return np.einsum("i,ic->c" if A.ndim == 2 else "bi,bic->c", weights, A)


def _paired(A: Array, B: Array) -> Array:
    """Return the inner product of each column of A with that of B."""
    return np.einsum("ic,ic->c" if A.ndim == 2 else "bic,bic->c", A, B)


def _times_each(A: Array, B: Array) -> Array:
    """Return each column of A times each of B, side by side."""
    return (A[..., None] * B[..., None, :]).reshape((*A.shape[:-1], -1))


class Moved(NamedTuple):
    """The derivatives of one tile."""

    moves: Moves
    rows: slice
    cols: slice
    slope: Array
    close: Close | None

    @property
    def at(self) -> Place:
        return self.moves.at

    @property
    def on_diagonal(self) -> bool:
        return self.moves.of_X is self.moves.of_Y and self.rows == self.cols

    def _times_differences(self, M: Array, column: int) -> Array:
        mine = self.moves.of_X.Z[self.rows, column]
        other = self.moves.of_Y.Z[self.cols, column]
        differences = np.subtract.outer(mine, other)
        return np.multiply(differences, M, out=differences)

    def contract(self, G: Array, weight: Value) -> Value:
        mine = self.moves.of_X
        other = self.moves.of_Y
        if not isinstance(weight, float):
            G = G * weight
            weight = 1.0
        H = np.multiply(G, self.slope, order="C")
        if self.on_diagonal:
            diagonal(H)[...] = 0.0
        total: Value = 0.0
        if close := self.close:
            dz = close.differences[:, mine.columns]
            dw = close.differences
            if mine.W is not mine.Z:
                dw = mine.W[close.row] - other.W[close.col]
                dw[:, : mine.n_lengths] = dz[:, : mine.n_lengths]
            total = np.einsum("p,pc->c", H.ravel()[close.at], dz * dw)
            H.ravel()[close.at] = 0.0
        if mine.W is mine.Z and not len(self.moves.far):
            total += self._of_lengths(H)
        else:
            total += self._of_any_moves(H)
        return weight * self.moves.factor * total

    def _of_lengths(self, H: Array) -> Array:
        """Where w is z, one product is enough."""
        mine = self.moves.of_X
        other = self.moves.of_Y
        sums = matmul(H, other.with_ones[..., self.cols, :])
        total = _weighted(sums[..., -1], mine.ZW[..., self.rows, :])
        total += _weighted(np.add.reduce(H, -2), other.ZW[..., self.cols, :])
        return total - 2 * _paired(mine.Z[..., self.rows, :], sums[..., :-1])

    def _of_any_moves(self, H: Array) -> Array:
        """Sum H (z_i - z_j) over j and over i. These pulls then serve every move."""
        mine = self.moves.of_X
        other = self.moves.of_Y
        of_rows = mine.with_ones[..., self.rows, :]
        of_cols = other.with_ones[..., self.cols, :]
        across = matmul(H, of_cols)
        down = matmul(H.swapaxes(-1, -2), of_rows)
        on_rows = across[..., -1:] * of_rows - across
        on_cols = down[..., -1:] * of_cols - down
        for column in self.moves.far:
            pulls = self._times_differences(H, column)
            on_rows[:, column] = pulls.sum(axis=1)
            on_cols[:, column] = -pulls.sum(axis=0)
        total = _paired(on_rows[..., mine.columns], mine.W[..., self.rows, :])
        return total + _paired(on_cols[..., mine.columns], other.W[..., self.cols, :])

    def _steady_slope(self, weight: Value) -> Array:
        """Return weight * slope, with 0 where the expansion would be all rounding."""
        slope = np.multiply(self.slope, weight, order="C")
        if self.on_diagonal:
            diagonal(slope)[...] = 0.0
        if close := self.close:
            # Against rows that stand still there is no cancellation to fear.
            limit: Value = 0.0
            if self.moves.norms is not None:
                limit = _COINCIDENT * self.moves.norms[close.row][:, 0]
            slope.ravel()[close.at[close.r2 <= limit]] = 0.0
        return slope

    def apply(self, weight: Value, sides: list[Side]) -> list[Array]:
        slope = self._steady_slope(times(self.moves.factor, weight))
        parts = [self._expanded_product(slope, side) for side in sides]
        for column in self.moves.far:
            pulls = self._times_differences(slope, column)
            for part, side in zip(parts, sides):
                self._mend(part, pulls, column, side)
        return parts

    def _ends(self, side: Side) -> list[tuple[MovingRows, slice]]:
        """Return the rows of the product, and then those that it sums over."""
        ends = [(self.moves.of_X, self.rows), (self.moves.of_Y, self.cols)]
        return ends[::-1] if side.transpose else ends

    def _expanded_product(self, slope: Array, side: Side) -> Array:
        (mine, out), (other, along) = self._ends(side)
        right = other.expanded[..., along, :]
        sums = matmul(side.turned(slope), _times_each(side.A, right))
        sums = sums.reshape((*sums.shape[:-1], -1, right.shape[-1]))
        m = mine.W.shape[-1]
        of_Z = sums[..., m : m + mine.Z.shape[-1]]
        of_W = sums[..., -1 - m : -1]
        total = mine.ZW[..., out, None, :] * sums[..., -1:]
        total += sums[..., :m]
        total -= mine.W[..., out, None, :] * of_Z[..., mine.columns]
        total -= mine.Z[..., out, None, :][..., mine.columns] * of_W
        return total

    def _mend(self, part: Array, pulls: Array, column: int, side: Side) -> None:
        """Replace the products of a far column's moves."""
        (mine, out), (other, along) = self._ends(side)
        columns = np.arange(mine.Z.shape[-1])[mine.columns]
        own = np.flatnonzero(columns == column)
        right = np.hstack([other.W[along, own], other.with_ones[along, -1:]])
        sums = matmul(side.turned(pulls), _times_each(side.A, right))
        sums = sums.reshape(len(sums), -1, len(own) + 1)
        total = mine.W[out, None, own] * sums[..., -1:] - sums[..., :-1]
        part[..., own] = -total if side.transpose else total

    def written_out(self) -> Value:
        mine = self.moves.of_X
        other = self.moves.of_Y
        dz = mine.Z[self.rows, None] - other.Z[self.cols]
        dw = mine.W[self.rows, None] - other.W[self.cols]
        return dz[..., mine.columns] * dw * (self.moves.factor * self.slope[..., None])
