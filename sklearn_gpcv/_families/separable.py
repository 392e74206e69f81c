"""SeparableMatern.

With r = |z_i - z_j| along one column, each factor is p(r) exp(-r) for a polynomial p.
If the column moves at the rate -w, the derivative of k is
k * ratio(r) (z_i - z_j) (w_i - w_j), where ratio = -(log factor)' / r.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist
from sklearn.gaussian_process.kernels import Kernel

from .._utils.linalg import FAR, blocks
from .._utils.types import Array
from .derivatives import Chain, OnDemand, Place, Value, leaf
from .family import Binding, Family
from .radial import RadialFamily

#: Beyond this r a factor is 0. The polynomials of this many columns cannot overflow.
_REACH = 750.0
_COLUMNS_AT_ONCE = 40

Function = Callable[[Array], Any]
#: nu -> (factor on r, p, ratio)
_PROFILES: dict[float, tuple[float, Function | None, Function]] = {
    0.5: (1.0, None, lambda r: 1 / np.maximum(r, 1e-100)),
    1.5: (3**0.5, lambda r: 1 + r, lambda r: 1 / (1 + r)),
    2.5: (5**0.5, lambda r: (r / 3 + 1) * r + 1, lambda r: (1 + r) / ((r + 3) * r + 3)),
    np.inf: (1.0, None, lambda r: 1.0),
}


def _columns_first(A: Array) -> Array:
    """Make each column contiguous."""
    return np.moveaxis(A, -1, 0).copy()


class SeparableFamily(Family):
    """A product over the columns, whose derivatives are computed when needed."""

    length = "length_scale"

    def __init__(self, kernel: Kernel, binding: Binding) -> None:
        if kernel.nu not in _PROFILES:
            raise ValueError(
                f"SeparableMatern needs nu to be 0.5, 1.5, 2.5 or inf. Got {kernel.nu}."
            )
        length_scale, at = binding.parameter(kernel, "length_scale")
        X = binding.X
        Y = binding.Y
        d = binding.X.shape[-1]
        stretch, self.polynomial, self.ratio = _PROFILES[kernel.nu]
        self.gaussian = kernel.nu == np.inf
        self.is_exponential = kernel.nu == 0.5
        self.workspace = binding.workspace
        inverse = stretch / kernel._per_column("length_scale", length_scale, d)
        origin = (X if Y is None else Y)[..., :1, :]
        reach = FAR / inverse
        self.Z = _columns_first(np.clip(X - origin, -reach, reach) * inverse)
        self.Z_other = self.Z
        if Y is not None:
            self.Z_other = _columns_first(np.clip(Y - origin, -reach, reach) * inverse)
        # For each derivative: the columns, and their w in X and in Y; None if it is z.
        self.moves: list[tuple[Place, Array, tuple[Array, Array] | None]] = []
        if at and binding.eval_gradient:
            varies = self.Z.reshape(d, -1).any(axis=1)  # The others have no derivative.
            columns = np.flatnonzero(varies) if varies.any() else np.arange(d)
            self.moves.append((at.start + columns % len(length_scale), columns, None))
        if motion := binding.motion:
            W = _columns_first(-motion.rates * inverse[motion.columns])
            other = W if Y is None else np.zeros((len(W), len(Y)))
            self.moves.append((motion.at, motion.columns, (W, other)))

    def _values(self, rows: slice, cols: slice) -> Array:
        shape = *self.Z.shape[1:-1], rows.stop - rows.start, cols.stop - cols.start
        value = self.workspace.empty(shape)
        if self.is_exponential and len(shape) == 2:
            A = np.ascontiguousarray(self.Z[:, rows].T)
            B = np.ascontiguousarray(self.Z_other[:, cols].T)
            distances = cdist(A, B, "cityblock")
            return np.exp(-distances, out=value)
        value.fill(1.0)
        for part in blocks(len(self.Z), _COLUMNS_AT_ONCE):
            exponent = np.zeros(shape)
            for z, other in zip(self.Z[part], self.Z_other[part]):
                r = z[..., rows, None] - other[..., None, cols]
                np.minimum(np.abs(r, out=r), _REACH, out=r)
                exponent -= r * r / 2 if self.gaussian else r
                if self.polynomial:
                    value *= self.polynomial(r)
            value *= np.exp(exponent, out=exponent)
        return value

    def tile(self, rows: slice, cols: slice) -> tuple[Value, Chain]:
        value = self._values(rows, cols)

        def differences(A: Array, B: Array) -> Array:
            return A[..., rows, None] - B[..., None, cols]

        def derivative(at: Place, columns: Array, W: Any) -> OnDemand:
            def of_logarithm(j: int) -> Array:
                D = differences(self.Z[columns[j]], self.Z_other[columns[j]])
                if self.is_exponential and W is None:
                    return np.abs(D, out=D)
                ratio = self.ratio(np.abs(D))
                D *= D if W is None else differences(W[0][j], W[1][j])
                return np.multiply(D, ratio, out=D)

            return OnDemand(at, len(columns), of_logarithm, factor=value)

        return value, leaf([derivative(at, c, W) for at, c, W in self.moves])

    start = staticmethod(RadialFamily.start)
