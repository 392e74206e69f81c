"""Matern kernels that treat each column apart: separable ones, and those on levels.

With r = |z_i - z_j| along one column, each factor is p(r) exp(-r) for a polynomial p.
If the column moves at the rate -w, the derivative of k is
k * ratio(r) (z_i - z_j) (w_i - w_j), where ratio = -(log factor)' / r.

A column with few levels is spread into indicator columns, which cost next to nothing in
the matrix products. One with many is compared code by code, in no extra memory.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.distance import cdist
from sklearn.gaussian_process.kernels import Kernel

from .._utils.linalg import FAR, blocks
from .._utils.types import Array
from .derivatives import Chain, OnDemand, Place, Value, leaf
from .distances import Close
from .family import Binding, Family
from .radial import MaternFamily, RadialFamily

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


#: Up to this many levels, indicators are faster: for all rows, and for small sets.
_FEW_LEVELS = 48
_FEW_IN_SETS = 8
#: Two levels differ in two indicators, and so are 1 apart.
_INDICATOR = 1 / np.sqrt(2)


class _Compared(NamedTuple):
    """A column whose codes are compared one by one."""

    column: int
    of_X: Array
    of_Y: Array
    weight: float  # What a difference adds to r^2.


def _levels_among(codes: list[Array], few: int) -> Array:
    """Return values that include all of some codes."""
    every = np.concatenate([code.ravel() for code in codes])
    highest = every.max()
    if every.min() >= 0 and highest < min(few, _FEW_IN_SETS):  # Quicker than sorting.
        return np.arange(highest + 1)
    return np.unique(every)


class MixedFamily(MaternFamily):
    """A Matern whose distance also counts the categories in which two rows differ."""

    def __init__(self, kernel: Kernel, binding: Binding) -> None:
        if not self.has_closed_form(kernel):
            raise ValueError(
                "With categorical columns, nu must be 0.5, 1.5, 2.5 or inf. Got "
                f"{kernel.nu}."
            )
        length_scale, at = binding.parameter(kernel, "length_scale")
        inverse = self._choose_profile(kernel.nu) / length_scale
        marked = np.asarray(kernel.categorical, dtype=bool)
        sides = [binding.X] if binding.Y is None else [binding.X, binding.Y]
        few = _FEW_LEVELS if binding.X.ndim == 2 else _FEW_IN_SETS

        # For each side, its numbers and then indicators; for each of these, its column.
        pieces = [[np.where(marked, 0.0, rows)] for rows in sides]
        owners = list(range(len(marked)))
        self.compared: list[_Compared] = []
        for c in np.flatnonzero(marked).tolist():
            codes = [np.rint(rows[..., c]) for rows in sides]
            levels = _levels_among(codes, few)
            if len(levels) > few:
                self.compared.append(_Compared(c, codes[0], codes[-1], inverse[c] ** 2))
                continue
            owners += [c] * len(levels)
            for own_pieces, code in zip(pieces, codes):
                own_pieces.append(np.where(code[..., None] == levels, _INDICATOR, 0.0))

        X = np.concatenate(pieces[0], axis=-1)
        Y = None if binding.Y is None else np.concatenate(pieces[1], axis=-1)
        self.first = at.start if at and binding.eval_gradient else None
        places = at.start + np.array(owners) if at else None
        self._prepare(replace(binding, X=X, Y=Y), inverse[owners], places)

    def _apart(self, j: int, rows: slice, cols: slice) -> Array:
        """Return what the j-th compared column adds to r^2."""
        compared = self.compared[j]
        differ = compared.of_X[..., rows, None] != compared.of_Y[..., None, cols]
        return np.where(differ, compared.weight, 0.0)

    def _distances(self, r2: Array, rows: slice, cols: slice) -> Close | None:
        close = super()._distances(r2, rows, cols)
        for j in range(len(self.compared)):
            r2 += self._apart(j, rows, cols)
        return close

    def _derivatives(self, slope: Array, rows: slice, cols: slice) -> list[OnDemand]:
        if self.first is None or not self.compared:
            return []

        def matrix(j: int) -> Array:
            return self._apart(j, rows, cols) * (self.slope_factor * slope)

        at = self.first + np.array([each.column for each in self.compared])
        return [OnDemand(at, len(at), matrix)]
