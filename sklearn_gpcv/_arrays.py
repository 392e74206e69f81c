"""Summaries of plain arrays."""

from mmap import mmap
from typing import Any

import numpy as np

from ._linalg import EPS
from ._typing import Array


def in_memory(A: Array) -> Array:
    """Copy a view of a mapped file, which joblib may send in the wrong order."""
    base: Any = A
    while isinstance(base, np.ndarray):  # A chain of views ends at their owner.
        base = base.base
    return np.array(A) if isinstance(base, mmap) else A


def is_numeric_table(X: Array) -> bool:
    """Tell whether X has columns of numbers, rather than strings or other objects."""
    return X.ndim == 2 and X.dtype.kind in "fiub"


def is_float_table(X: Array) -> bool:
    """Tell whether X has columns of floats, between whose rows there are distances."""
    return X.ndim == 2 and X.dtype.kind == "f"


def centre_and_spread(A: Array) -> tuple[Array, Array]:
    """Return each column's mean and deviation; 0 if it is constant up to rounding."""
    # Shifting by a row and scaling first keeps offsets and extreme units harmless.
    shifted = A - A[0]
    reach = np.abs(shifted).max(axis=0)
    varies = reach > 4 * EPS * np.abs(A[0])
    scaled = shifted / np.where(varies, reach, np.inf)
    mean = scaled.sum(axis=0) / len(A)
    scaled -= mean
    variance = np.einsum("i...,i...->...", scaled, scaled) / len(A)
    return A[0] + reach * mean, reach * np.sqrt(variance)


def spread_of(A: Array) -> Array:
    """Return each column's deviation; 0 if it is constant up to rounding."""
    return centre_and_spread(A)[1]


def count_distinct(A: Array) -> Array:
    """Count the different values in each column."""
    steps = np.diff(np.sort(A, axis=0), axis=0)
    return 1 + np.count_nonzero(steps, axis=0)


def mean_square(Y: Array) -> float:
    """Return the mean square of Y, or 1 if it is all 0."""
    return float((Y**2).mean()) or 1.0


def mean_variance(Y: Array) -> float:
    """Return the mean variance of Y's columns, or 1 if they are constant."""
    return mean_square(spread_of(Y))


def squeeze_targets(A: Array) -> Array:
    """Drop the last axis if there is a single target, as scikit-learn does."""
    return A[..., 0] if A.shape[-1] == 1 else A
