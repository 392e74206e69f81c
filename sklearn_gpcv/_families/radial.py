"""Kernels that are a function of the distance between two rows.

With z = x / length_scale and r = |z_i - z_j|, r^2 expands into a thin matrix product.
`cancellation` says where it must not, and `moves` has the derivatives.
"""

from abc import abstractmethod
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist
from sklearn.gaussian_process.kernels import Kernel

from .._utils.linalg import FAR, diagonal, matmul
from .._utils.types import Array
from .derivatives import Chain, Dense, Derivative, Place, Value, leaf
from .distances import CLOSE, Close, Moved, Moves, MovingRows, centre_of, far_columns
from .family import Binding, Family, Motion, Scales

#: Up to this many columns, or differences in all, these are as fast as the expansion.
_FEW_COLUMNS = 3
_FEW_DIFFERENCES = 30_000
#: Up to this many differences, close pairs cost less than a look at the columns.
_SOME_DIFFERENCES = 300_000
_NOTHING = np.empty(0)
_NO_COLUMNS = np.empty(0, dtype=int)


def _without_constants(
    binding: Binding, inverse_scale: Array, at: Place | None
) -> tuple[Binding, Array, Place | None]:
    """Drop the columns in which no rows differ. Wide tables have many."""
    varies = np.ptp(binding.X, axis=0) > 0
    if varies.all() or varies.sum() < 2:
        return binding, inverse_scale, at
    motion = binding.motion and binding.motion.of_columns(varies)
    narrow = replace(binding, X=binding.X[:, varies], motion=motion)
    return narrow, inverse_scale[varies], None if at is None else np.r_[at][varies]


class RadialFamily(Family):
    """A kernel that is a function of r. A subclass writes that function."""

    length: str | None = "length_scale"
    #: The slope of `profile` is short of this factor, which saves a pass.
    slope_factor = 1.0

    def _prepare(
        self, binding: Binding, inverse_scale: Array, at: Place | None
    ) -> None:
        """Scale the rows. `at` is the place in theta of the length scales."""
        n_other = len(binding.X if binding.Y is None else binding.Y)
        is_large = binding.X.ndim == 2 and binding.X.size * n_other > _SOME_DIFFERENCES
        if is_large and binding.Y is None and inverse_scale.size > 1:
            binding, inverse_scale, at = _without_constants(binding, inverse_scale, at)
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
        if X.ndim > 2:
            centre = X[:, :1]
        else:
            centre = centre_of(Y) if is_large else Y.sum(axis=0) / len(Y)
        centred = X - centre
        if X is not Y or X.ndim > 2:
            reach = FAR / inverse_scale
            centred = np.minimum(np.maximum(centred, -reach), reach)
        self.Z = np.multiply(centred, inverse_scale, order="C")
        self.Z_other = self.Z
        if not self.symmetric:
            self.Z_other = np.multiply(Y - centre, inverse_scale, order="C")

        at_lengths = at if inverse_scale.size > 1 else None
        has_moves = at_lengths is not None or binding.motion is not None
        self.far = _NO_COLUMNS
        if is_large and (has_moves or not self.by_differences):
            self.far = far_columns(self.Z_other)
        self.moves = self._moves(at_lengths, binding.motion) if has_moves else None

    def _moves(self, at: Place | None, motion: Motion | None) -> Moves:
        """Join the moves of any length scales, at a place in theta, with a motion's."""
        d = self.Z.shape[-1]
        n_lengths = 0 if at is None else d
        W = self.Z
        columns: Array | slice = slice(0, d)
        if motion:
            inverse_scale = np.broadcast_to(self.inverse_scale, d)
            further = -motion.rates * inverse_scale[motion.columns]
            W = np.concatenate([self.Z[..., :n_lengths], further], axis=-1)
            columns = np.append(np.arange(n_lengths), motion.columns)
            at = motion.at if at is None else np.r_[at, motion.at]
        assert at is not None
        of_X = MovingRows(self.Z, W, columns=columns, n_lengths=n_lengths)
        of_Y = of_X
        if not self.symmetric:
            still = np.zeros((len(self.Y), W.shape[-1]))
            of_Y = MovingRows(self.Z_other, still, columns=columns, n_lengths=0)
        return Moves(
            at,
            of_X,
            of_Y,
            far=self.far,
            norms=self._norms if self.symmetric else None,
            factor=self.slope_factor,
        )

    @abstractmethod
    def profile(self, r2: Array, spare: Array) -> tuple[Array, Any, Derivative | None]:
        """Return k, its slope, and any further derivative. Both arrays are scratch."""

    def _near(self, Z: Array) -> Array:
        return np.delete(Z, self.far, axis=-1) if len(self.far) else Z

    @cached_property
    def _norms(self) -> Array:
        Z = self._near(self.Z)
        return np.einsum("...c,...c->...", Z, Z)[..., None]

    @cached_property
    def _expansion(self) -> tuple[Array, Array]:
        """Rows [z, 1, |z|^2] against [-2 z, |z|^2, 1] give r^2 in one product."""
        mine = self._norms
        Z = self._near(self.Z_other)
        other = mine if self.symmetric else (Z * Z).sum(axis=-1, keepdims=True)
        return (
            np.concatenate([self._near(self.Z), np.ones(mine.shape), mine], axis=-1),
            np.concatenate([-2.0 * Z, other, np.ones(other.shape)], axis=-1),
        )

    def _close_pairs(self, r2: Array, rows: slice, cols: slice) -> Close | None:
        limit = CLOSE * self._norms[..., rows, :]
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
            if len(far := self.far):
                r2 += cdist(self.Z[rows, far], self.Z_other[cols, far], "sqeuclidean")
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
        if self.moves:
            derivatives.append(Moved(self.moves, rows, cols, slope=slope, close=close))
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


#: The exponential of anything lower is exactly 0.
_UNDERFLOW = -746.0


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
    exponent = np.multiply(r2, -0.5, out=r2)
    value = spare
    # Most tiles of a long series underflow for a short scale, and exp is slowest there.
    if (exponent < _UNDERFLOW).all():
        value[...] = 0.0
    else:
        np.exp(exponent, out=value)
    return value, value


#: nu -> (profile, factor on r, factor on the slope)
_PROFILES = {
    0.5: (_matern_12, 1.0, 1.0),
    1.5: (_matern_32, np.sqrt(3), 1.0),
    2.5: (_matern_52, np.sqrt(5), 1 / 3),
    np.inf: (_rbf, 1.0, 1.0),
}


class MaternFamily(RadialFamily):
    """An RBF is a Matern with an infinite nu."""

    def __init__(self, kernel: Kernel, binding: Binding) -> None:
        length_scale, at = binding.parameter(kernel, "length_scale")
        d = binding.X.shape[-1]
        if length_scale.size not in (1, d):
            raise ValueError(
                f"The kernel {kernel} has {length_scale.size} length scales, but X has "
                f"{d} columns. Give one per column, or a single one."
            )
        stretch = self._choose_profile(getattr(kernel, "nu", np.inf))
        self._prepare(binding, stretch / length_scale, at)

    def _choose_profile(self, nu: float) -> float:
        self.function, stretch, self.slope_factor = _PROFILES[nu]
        return stretch

    def profile(self, r2: Array, spare: Array) -> tuple[Array, Any, None]:
        value, slope = self.function(r2, spare)
        return value, slope, None

    @staticmethod
    def has_closed_form(kernel: Kernel) -> bool:
        return getattr(kernel, "nu", np.inf) in _PROFILES


class RationalQuadraticFamily(RadialFamily):
    """k = (1 + r^2)^-alpha, with r in units of sqrt(2 alpha) length scales."""

    def __init__(self, kernel: Kernel, binding: Binding) -> None:
        alpha, at = binding.parameter(kernel, "alpha")
        length_scale, at_length = binding.parameter(kernel, "length_scale")
        self.alpha = alpha.item()
        self.at_alpha = at if binding.eval_gradient else None
        self.slope_factor = 2 * self.alpha
        self._prepare(binding, 1 / (np.sqrt(2 * alpha) * length_scale), at_length)

    def profile(self, r2: Array, spare: Array) -> tuple[Array, Any, Derivative | None]:
        log_base = np.log1p(r2)
        value = np.exp(np.multiply(log_base, -self.alpha, out=spare), out=spare)
        if not (self.at or self.at_alpha or self.moves):
            return value, None, None
        slope = value / (1 + r2)
        log_base *= value
        r2 *= slope
        r2 -= log_base
        of_alpha = Dense(self.at_alpha, r2, self.alpha) if self.at_alpha else None
        return value, slope, of_alpha

    @staticmethod
    def has_closed_form(kernel: Kernel) -> bool:
        return not np.ndim(kernel.length_scale)
