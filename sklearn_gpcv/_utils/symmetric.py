"""Symmetric matrices over the hyperparameters: arrays, or else of low rank.

n rows give a curvature of rank n at most. Kept in that form, a step for q
hyperparameters takes O(q n^2) time rather than O(q^3).
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg.lapack import dgesv, dposv

from .linalg import diagonal
from .types import Array

#: Below this size, an array is quicker whatever its rank.
MANY = 120


@dataclass(frozen=True)
class DiagonalPlusLowRank:
    """diag(base) + rows' diag(weights) rows, with an array's arithmetic."""

    base: Array
    rows: Array
    weights: Array

    __array_ufunc__ = None  # Or else NumPy would add it to each entry of an array.
    ndim = 2

    def __len__(self) -> int:
        return len(self.base)

    def __matmul__(self, A: Array) -> Array:
        if A.ndim == 1:
            return (self @ A[:, None])[:, 0]
        thin = self.weights[:, None] * (self.rows @ A)
        return self.base[:, None] * A + self.rows.T @ thin

    def __mul__(self, factor: float) -> "DiagonalPlusLowRank":
        return DiagonalPlusLowRank(factor * self.base, self.rows, factor * self.weights)

    def __truediv__(self, divisor: float) -> "DiagonalPlusLowRank":
        return self * (1 / divisor)

    def __add__(self, other: Any) -> "Symmetric":
        if isinstance(other, DiagonalPlusLowRank):
            rows = np.vstack([self.rows, other.rows])
            weights = np.append(self.weights, other.weights)
            total = DiagonalPlusLowRank(self.base + other.base, rows, weights)
            return total if len(rows) < len(self) else as_array(total)
        is_zero = np.ndim(other) == 0 and other == 0  # As at the start of a sum.
        return self if is_zero else as_array(self) + other

    __rmul__ = __mul__
    __radd__ = __add__

    def diagonal(self) -> Array:
        """Return the diagonal."""
        return self.base + np.einsum("r,ri,ri->i", self.weights, self.rows, self.rows)

    def trace(self) -> float:
        """Return the sum of the diagonal."""
        return self.diagonal().sum()

    def root(self) -> Array:
        """Return R such that this is R' R. It must have no base or negative weight."""
        return np.sqrt(self.weights)[:, None] * self.rows


Symmetric = Array | DiagonalPlusLowRank


def as_array(H: Symmetric) -> Array:
    """Write a matrix out."""
    if isinstance(H, np.ndarray):
        return H
    A = H.rows.T * H.weights @ H.rows
    diagonal(A)[:] += H.base
    return A


def _is_thin(rank: int, size: int) -> bool:
    return size >= max(MANY, 2 * rank)


def from_parts(base: Array, rows: Array, weights: Array) -> Symmetric:
    """Return diag(base) + rows' diag(weights) rows, in the form that is quicker."""
    H = DiagonalPlusLowRank(base, rows, weights)
    return H if _is_thin(*rows.shape) else as_array(H)


def gram(rows: Array) -> Symmetric:
    """Return R'R for a matrix R of some rows, in the form that suits its size."""
    count, size = rows.shape
    if _is_thin(count, size):
        return DiagonalPlusLowRank(np.zeros(size), rows, np.ones(count))
    return rows.T @ rows


def plus_diagonal(H: Symmetric, values: Array) -> Symmetric:
    """Return H + diag(values)."""
    if isinstance(H, DiagonalPlusLowRank):
        return DiagonalPlusLowRank(H.base + values, H.rows, H.weights)
    total = H.copy()
    diagonal(total)[:] += values
    return total


def plus_squares(H: Symmetric, rows: Array, weights: Array) -> Symmetric:
    """Return H + rows' diag(weights) rows."""
    if isinstance(H, DiagonalPlusLowRank):
        return H + DiagonalPlusLowRank(np.zeros(len(H)), rows, weights)
    return H + rows.T * weights @ rows


def restricted(H: Symmetric, kept: Array) -> Symmetric:
    """Return the rows and columns that a mask keeps."""
    if isinstance(H, DiagonalPlusLowRank):
        rows = H.rows.compress(kept, axis=1)
        return DiagonalPlusLowRank(H.base[kept], rows, H.weights)
    return H[kept].compress(kept, axis=1)


def solve(H: Symmetric, B: Array) -> Array | None:
    """Return H^-1 B, or None if rounding has left H short of positive definite."""
    if isinstance(H, np.ndarray):
        _, solved, failed = dposv(H.T, B, lower=True)
        return None if failed else solved
    columns = B.reshape(len(B), -1)
    solved = _by_woodbury(H, columns)
    is_positive = (np.einsum("ij,ij->j", columns, solved) >= 0).all()
    return solved.reshape(B.shape) if is_positive else None


def _by_woodbury(H: DiagonalPlusLowRank, B: Array) -> Array:
    scale = 1 / np.sqrt(H.base)[:, None]
    U = H.rows * scale.T
    sizes = np.sqrt(np.abs(H.weights))[:, None]  # Applied to the small matrices.
    capacitance = sizes * (U @ U.T) * sizes.T
    diagonal(capacitance)[:] += np.where(H.weights < 0, -1.0, 1.0)
    scaled = scale * B
    known = sizes * (U @ scaled)
    *_, thin, failed = dgesv(capacitance.T, known, overwrite_a=True)
    if failed:
        return np.full(B.shape, np.nan)
    return scale * (scaled - U.T @ (sizes * thin))
