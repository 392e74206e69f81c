"""RBF and Matern kernels in closed form.

With z = x / length_scale and r = |z_i - z_j|, the derivative of k(r) in the log of
length scale c is slope(r) (z_ic - z_jc)^2, where slope = -k'(r) / r. Both r^2 and
the sum of that derivative against dloss/dK expand into thin matrix products.

The expansions cancel when two rows are much closer to each other than to the centre
of the data. Those pairs are found and done from their differences.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.distance import cdist
from sklearn.gaussian_process.kernels import RBF, Kernel

from .._linalg import FAR, diagonal, inner, matmul
from .._typing import Array
from .family import Binding, Chain, Family, Scales, Value, leaf

#: Pairs with r^2 below this share of |z|^2 would lose more than three digits.
_CLOSE = 1e-3
#: Up to this many columns, differences are as fast as the expansion.
_FEW_COLUMNS = 3


def _decay(r: Array, out: Array | None = None) -> Array:
    out = np.negative(r, out=out)
    return np.exp(out, out=out)


# A profile takes 2 nu r^2 (r^2 for RBF) and a spare array, and overwrites them with k
# and the slope in those units, short of the constant factor listed in _PROFILES.
def _matern_12(r2: Array, spare: Array) -> tuple[Array, Array]:
    r = np.sqrt(r2, out=r2)
    value = _decay(r, spare)
    # Where r = 0 the slope multiplies a zero difference, so any finite value does.
    return value, np.divide(value, np.maximum(r, 1e-100, out=r), out=r)


def _matern_32(r2: Array, spare: Array) -> tuple[Array, Array]:
    r = np.sqrt(r2, out=r2)
    slope = _decay(r, spare)
    r += 1.0
    r *= slope
    return r, slope


def _matern_52(r2: Array, spare: Array) -> tuple[Array, Array]:
    slope = np.sqrt(r2, out=spare)
    decay = _decay(slope)
    slope += 1.0
    slope *= decay
    decay *= 1 / 3
    r2 *= decay
    r2 += slope
    return r2, slope


def _rbf(r2: Array, spare: Array) -> tuple[Array, Array]:
    value = np.exp(np.multiply(r2, -0.5, out=r2), out=spare)
    return value, value


#: nu -> (profile, factor on r, factor on the slope)
_PROFILES = {
    0.5: (_matern_12, 1.0, 1.0),
    1.5: (_matern_32, np.sqrt(3), 1.0),
    2.5: (_matern_52, np.sqrt(5), 1 / 3),
    np.inf: (_rbf, 1.0, 1.0),
}


class MaternFamily(Family):
    """RBF and Matern kernels. An RBF is a Matern with an infinite nu."""

    def __init__(self, kernel: Kernel, binding: Binding) -> None:
        length_scale, self.at = binding.parameter(kernel, "length_scale")
        X, Y, self.workspace = binding.X, binding.Y, binding.workspace
        if length_scale.size not in (1, X.shape[-1]):
            raise ValueError(
                f"The kernel {kernel} has {length_scale.size} length scales, but X has "
                f"{X.shape[-1]} columns. Give one per column, or a single one."
            )
        nu = getattr(kernel, "nu", np.inf)
        self.profile, stretch, self.slope_factor = _PROFILES[nu]
        self.symmetric = Y is None
        self.X, self.Y = X, X if Y is None else Y
        self.inverse_scale = stretch / length_scale
        self.shared = length_scale.size == 1
        # In a stack, the last row of a set may be a query from very far away.
        known = self.Y if X.ndim == 2 else X[:, : max(1, X.shape[1] - 1)]
        centre = known.sum(axis=-2, keepdims=True) / known.shape[-2]
        self.Z, self.squares, norms = self._scaled(X - centre, X is not known)
        self.Z_other, self.squares_other, norms_other = (
            (self.Z, self.squares, norms) if Y is None else self._scaled(Y - centre)
        )
        self.limit = _CLOSE * norms
        # Rows [z, 1, |z|^2] against [-2 z, |z|^2, 1] give r^2 in one product.
        self.left = np.concatenate([self.Z, np.ones(norms.shape), norms], axis=-1)
        self.right = np.concatenate(
            [-2.0 * self.Z_other, norms_other, np.ones(norms_other.shape)], axis=-1
        )

    def _scaled(self, centred: Array, new: bool = False) -> tuple[Array, Array, Array]:
        """Return z, z^2 and |z|^2."""
        if new:
            reach = FAR / self.inverse_scale
            centred = np.minimum(np.maximum(centred, -reach), reach)
        Z = np.multiply(centred, self.inverse_scale, order="C")
        squares = Z * Z
        return Z, squares, squares.sum(axis=-1, keepdims=True)

    def _close_pairs(
        self, r2: Array, rows: slice, cols: slice
    ) -> tuple[Array, Array] | None:
        """Return the flat positions and squared differences of the close pairs."""
        limit = self.limit[..., rows, :]
        if r2.min() > limit.max():
            return None
        (at,) = (r2 <= limit).ravel().nonzero()
        if not len(at):
            return None
        *stack, i, j = np.unravel_index(at, r2.shape)
        gaps = self.X[(*stack, i + rows.start)] - self.Y[(*stack, j + cols.start)]
        gaps *= self.inverse_scale
        return at, np.square(gaps, out=gaps)

    def tile(self, rows: slice, cols: slice) -> tuple[Value, Chain]:
        left, right = self.left[..., rows, :], self.right[..., cols, :]
        Z = self.Z[..., rows, :]
        on_diagonal = self.symmetric and rows == cols
        by_differences = left.ndim == 2 and self.X.shape[1] <= _FEW_COLUMNS
        r2, spare = self.workspace.empty((2, *left.shape[:-1], right.shape[-2]))
        if by_differences:
            cdist(Z, self.Z_other[cols], "sqeuclidean", out=r2)
        else:
            matmul(left, right.swapaxes(-1, -2), out=r2)
        close = None
        if not (by_differences and (self.shared or not self.symmetric)):
            if on_diagonal:
                diagonal(r2)[...] = np.inf
            if close := self._close_pairs(r2, rows, cols):
                r2.ravel()[close[0]] = close[1].sum(axis=1)
            if on_diagonal:
                diagonal(r2)[...] = 0.0
        kept = None
        if self.shared and self.at:  # Its gradient needs r^2 itself.
            kept = self.workspace.empty(r2.shape)
            kept[...] = r2
        value, slope = self.profile(r2, spare)
        return value, leaf(
            self.at and _Lengths(self.at, self, rows, cols, slope, kept, close)
        )

    @staticmethod
    def has_closed_form(kernel: Kernel) -> bool:
        return isinstance(kernel, RBF) and getattr(kernel, "nu", np.inf) in _PROFILES

    @staticmethod
    def start(kernel: Kernel, scales: Scales) -> dict[str, Any]:
        size, spread = np.size(kernel.length_scale), scales.spread
        if not spread.any() or size not in (1, len(spread)):
            return {}
        each = np.where(spread > 0, spread * np.count_nonzero(spread) ** 0.5, np.nan)
        return {"length_scale": np.hypot.reduce(spread) if size == 1 else each}


class _Lengths(NamedTuple):
    """The derivative of a tile in the log length scales."""

    at: slice
    family: MaternFamily
    rows: slice
    cols: slice
    slope: Array
    r2: Array | None  # If there is a single length scale.
    close: tuple[Array, Array] | None

    def contract(self, G: Array, weight: Value) -> Value:
        if not isinstance(weight, float):
            G, weight = G * weight, 1.0
        _, family, rows, cols, slope, r2, close = self
        H, weight = np.multiply(G, slope, order="C"), weight * family.slope_factor
        if r2 is not None:
            return weight * inner(H, r2)
        total = 0.0
        if family.symmetric and rows == cols:
            diagonal(H)[...] = 0.0
        if close:
            total = np.einsum("p,pc->c", H.ravel()[close[0]], close[1])
            H.ravel()[close[0]] = 0.0
        # sum_ij H_ij (z_i^2 - 2 z_i z_j + z_j^2), column by column
        sums, Z = matmul(H, family.right[..., cols, :]), family.Z[..., rows, :]
        by_row = family.squares[..., rows, :] * sums[..., -1:] + Z * sums[..., :-2]
        by_column = family.squares_other[..., cols, :] * H.sum(axis=-2)[..., None]
        for terms in (by_row, by_column):
            total += np.einsum("ic->c", terms.reshape(-1, Z.shape[-1]))
        return weight * total
