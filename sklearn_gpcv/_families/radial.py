"""What all kernels of a distance share.

With z = x / length_scale and r = |z_i - z_j|, let slope = -k'(r) / r. If column c of z
moves at the rate -w, the kernel's derivative is slope(r) (z_ic - z_jc) (w_i - w_j). For
the log of a length scale, w is that column itself. Both r^2 and the sums of these
derivatives expand into thin matrix products.

The expansions cancel when two rows are much closer to each other than to the centre
of the data. Those pairs are found and done from their differences.
"""

from abc import abstractmethod
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.distance import cdist
from sklearn.gaussian_process.kernels import Kernel

from .._utils.linalg import FAR, diagonal, matmul
from .._utils.types import Array
from .derivatives import Chain, Dense, Derivative, Place, Value, leaf, product
from .family import Binding, Family, Scales

#: Pairs with r^2 below this share of |z|^2 would lose more than three digits.
_CLOSE = 1e-3
#: Below this share of that limit they would lose ten, too many even for a curvature.
_COINCIDENT = 1e-7
#: Up to this many columns, or differences in all, these are as fast as the expansion.
_FEW_COLUMNS = 3
_FEW_DIFFERENCES = 30_000
_NOTHING = np.empty(0)


class Close(NamedTuple):
    """The close pairs of a tile."""

    at: Array  # Flat positions.
    row: tuple[Array, ...]  # Indices into X...
    col: tuple[Array, ...]  # ...and Y.
    differences: Array  # z_i - z_j
    r2: Array


class _Rates(NamedTuple):
    """For the rows of X or of Y: the columns of z that move, and their w."""

    Z: Array
    W: Array
    ZW: Array
    stacked: Array  # [Z, W, 1], or [Z, 1] if W is Z.

    @classmethod
    def of(cls, Z: Array, W: Array) -> "_Rates":
        parts = [Z] if W is Z else [Z, W]
        stacked = np.concatenate([*parts, np.ones((*Z.shape[:-1], 1))], axis=-1)
        return cls(Z, W, Z * W, stacked)

    def cut(self, rows: slice) -> "_Rates":
        if rows.stop - rows.start == self.Z.shape[-2]:
            return self
        return _Rates._make(A[..., rows, :] for A in self)


class _Move(NamedTuple):
    """Columns of z that move with some entries of theta."""

    at: Place
    columns: Array | None  # None: each column, by its length scale.
    of_X: _Rates
    of_Y: _Rates


class RadialFamily(Family):
    """A kernel that is a function of r. A subclass writes that function."""

    length: str | None = "length_scale"
    #: The slope of `profile` is short of this factor, which saves a pass.
    slope_factor = 1.0

    def _prepare(
        self, binding: Binding, inverse_scale: Array, at: Place | None
    ) -> None:
        """Scale the rows. `at` is the place in theta of the length scales."""
        X = binding.X
        Y = X if binding.Y is None else binding.Y
        self.X = X
        self.Y = Y
        self.symmetric = binding.Y is None
        self.inverse_scale = inverse_scale
        self.workspace = binding.workspace
        at = at if binding.eval_gradient else None
        self.at = at if inverse_scale.size == 1 else None  # Of a single length scale.
        self.by_differences = X.ndim == 2 and (
            X.shape[1] <= _FEW_COLUMNS or X.size * len(Y) <= _FEW_DIFFERENCES
        )
        # A set is centred on its first row, whose repeats are then exactly 0. Its last
        # row may be a query from very far away.
        centre = Y.sum(axis=0, keepdims=True) / len(Y) if X.ndim == 2 else X[:, :1]
        centred = X - centre
        if X is not Y or X.ndim > 2:
            reach = FAR / inverse_scale
            centred = np.minimum(np.maximum(centred, -reach), reach)
        self.Z = np.multiply(centred, inverse_scale, order="C")
        self.Z_other = self.Z
        if not self.symmetric:
            self.Z_other = np.multiply(Y - centre, inverse_scale, order="C")

        self.moves: list[_Move] = []
        if at is not None and inverse_scale.size > 1:
            rates = _Rates.of(self.Z, self.Z)
            self.moves.append(_Move(at, columns=None, of_X=rates, of_Y=rates))
        if motion := binding.motion:
            c = motion.columns
            W = -motion.rates * inverse_scale[c if inverse_scale.size > 1 else 0]
            mine = _Rates.of(self.Z[..., c], W)
            other = mine
            if not self.symmetric:
                other = _Rates.of(self.Z_other[:, c], np.zeros((len(Y), len(c))))
            self.moves.append(_Move(motion.at, columns=c, of_X=mine, of_Y=other))

    @abstractmethod
    def profile(self, r2: Array, spare: Array) -> tuple[Array, Any, Derivative | None]:
        """Return k, its slope, and any further derivative. Both arrays are scratch."""

    @cached_property
    def _norms(self) -> Array:
        return np.einsum("...c,...c->...", self.Z, self.Z)[..., None]

    @cached_property
    def _expansion(self) -> tuple[Array, Array]:
        """Rows [z, 1, |z|^2] against [-2 z, |z|^2, 1] give r^2 in one product."""
        mine = self._norms
        Z = self.Z_other
        other = mine if self.symmetric else (Z * Z).sum(axis=-1, keepdims=True)
        return (
            np.concatenate([self.Z, np.ones(mine.shape), mine], axis=-1),
            np.concatenate([-2.0 * Z, other, np.ones(other.shape)], axis=-1),
        )

    def _close_pairs(self, r2: Array, rows: slice, cols: slice) -> Close | None:
        limit = _CLOSE * self._norms[..., rows, :]
        if r2.min() >= limit.max():
            return None
        at = np.flatnonzero(r2 < limit)
        if not len(at):
            return None
        indices = np.unravel_index(at, r2.shape)
        stack = indices[:-2]  # The set of each pair, if there are sets.
        row = (*stack, indices[-2] + rows.start)
        col = (*stack, indices[-1] + cols.start)
        differences = self.X[row] - self.Y[col]
        differences *= self.inverse_scale
        return Close(
            at,
            row,
            col,
            differences=differences,
            r2=np.einsum("pc,pc->p", differences, differences),
        )

    def _distances(self, r2: Array, rows: slice, cols: slice) -> Close | None:
        """Fill in r^2, and return the close pairs if they had to be found."""
        if self.by_differences:
            cdist(self.Z[rows], self.Z_other[cols], "sqeuclidean", out=r2)
            if not self.moves:
                return None
        else:
            left, right = self._expansion
            matmul(left[..., rows, :], right[..., cols, :].swapaxes(-1, -2), out=r2)
        same = diagonal(r2) if self.symmetric and rows == cols else _NOTHING
        same[...] = np.inf
        if close := self._close_pairs(r2, rows, cols):
            r2.ravel()[close.at] = close.r2
        same[...] = 0.0
        return close

    def _derivatives(self, slope: Array, rows: slice, cols: slice) -> list[Any]:
        """Return the derivatives of whatever else a subclass adds to r^2."""
        return []

    def tile(self, rows: slice, cols: slice) -> tuple[Value, Chain]:
        shape = *self.X.shape[:-2], rows.stop - rows.start, cols.stop - cols.start
        r2, spare = self.workspace.empty((2, *shape))
        close = self._distances(r2, rows, cols)
        shared = None
        if self.at is not None:
            shared = Dense(self.at, self.workspace.empty(shape), self.slope_factor)
            shared.value[...] = r2
        value, slope, further = self.profile(r2, spare)
        if shared:
            shared.value[...] *= slope
        derivatives: list[Any] = [shared, further]
        for move in self.moves:
            moved = _Moved(move, rows, cols, slope=slope, close=close, family=self)
            derivatives.append(moved)
        derivatives += self._derivatives(slope, rows, cols)
        return value, leaf(derivatives)

    @staticmethod
    def start(kernel: Kernel, scales: Scales) -> dict[str, Any]:
        size = np.size(kernel.length_scale)
        spread = scales.spread
        if not spread.any() or size not in (1, len(spread)):
            return {}
        if size == 1:
            return {"length_scale": np.hypot.reduce(spread)}
        each = np.where(spread > 0, spread, np.nan)
        return {"length_scale": each * np.count_nonzero(spread) ** 0.5}


def _weighted(weights: Array, A: Array) -> Array:
    """Sum the rows of A, with weights."""
    return np.einsum("i,ic->c" if A.ndim == 2 else "bi,bic->c", weights, A)


def _paired(A: Array, B: Array) -> Array:
    """Return the inner product of each column of A with that of B."""
    return np.einsum("ic,ic->c" if A.ndim == 2 else "bic,bic->c", A, B)


class _Moved(NamedTuple):
    """The derivatives of a tile as columns of z move."""

    move: _Move
    rows: slice
    cols: slice
    slope: Array
    close: Close | None
    family: RadialFamily

    @property
    def at(self) -> Place:
        return self.move.at

    @property
    def on_diagonal(self) -> bool:
        return self.family.symmetric and self.rows == self.cols

    def contract(self, G: Array, weight: Value) -> Value:
        if not isinstance(weight, float):
            G = G * weight
            weight = 1.0
        H = np.multiply(G, self.slope, order="C")
        total: Value = 0.0
        if self.on_diagonal:
            diagonal(H)[...] = 0.0
        if close := self.close:
            dz = close.differences
            dw = close.differences
            if self.move.columns is not None:
                dz = dz[:, self.move.columns]
                dw = self.move.of_X.W[close.row] - self.move.of_Y.W[close.col]
            total = np.einsum("p,pc->c", H.ravel()[close.at], dz * dw)
            H.ravel()[close.at] = 0.0
        mine = self.move.of_X
        other = self.move.of_Y
        rows = self.rows
        cols = self.cols
        sums = matmul(H, other.stacked[..., cols, :])
        m = mine.Z.shape[-1]
        total += _weighted(sums[..., -1], mine.ZW[..., rows, :])
        total += _weighted(np.add.reduce(H, -2), other.ZW[..., cols, :])
        if mine.W is mine.Z:
            cross = 2 * _paired(mine.Z[..., rows, :], sums[..., :m])
        else:
            cross = _paired(mine.W[..., rows, :], sums[..., :m])
            cross += _paired(mine.Z[..., rows, :], sums[..., m:-1])
        return weight * self.family.slope_factor * (total - cross)

    def apply(self, weight: Value, A: Array, transpose: bool) -> Array:
        slope = self.slope
        family = self.family
        if self.on_diagonal or self.close:
            slope = slope.copy()
            if self.on_diagonal:
                diagonal(slope)[...] = 0.0
            if close := self.close:
                # Against rows that stand still there is no cancellation to fear.
                share = _COINCIDENT * _CLOSE if family.symmetric else 0.0
                coincident = close.r2 <= share * family._norms[close.row][:, 0]
                slope.ravel()[close.at[coincident]] = 0.0
        mine = self.move.of_X.cut(self.rows)
        other = self.move.of_Y.cut(self.cols)
        if transpose:
            mine, other = other, mine
        right = np.concatenate([other.ZW, other.stacked], axis=-1)
        right = A[..., None] * right[..., None, :]
        # One product serves every pair of a column of A and a column of `right`.
        side_by_side = right.reshape((*A.shape[:-1], -1))
        sums = product(weight, slope, side_by_side, transpose)
        sums = sums.reshape(sums.shape[:-1] + right.shape[-2:])
        Z = mine.Z[..., None, :]
        W = mine.W[..., None, :]
        ZW = mine.ZW[..., None, :]
        m = Z.shape[-1]
        total = ZW * sums[..., -1:] + sums[..., :m]
        total -= W * sums[..., m : 2 * m] + Z * sums[..., -1 - m : -1]
        return family.slope_factor * total

    def written_out(self) -> Value:
        mine = self.move.of_X.cut(self.rows)
        other = self.move.of_Y.cut(self.cols)
        D = (mine.Z[:, None] - other.Z) * (mine.W[:, None] - other.W)
        return D * (self.family.slope_factor * self.slope[..., None])
