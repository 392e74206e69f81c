"""Checks and summaries of plain arrays."""

from mmap import mmap
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import check_array

from .._linalg import EPS
from .._typing import Array


def refuse_masked(**named: Any) -> None:
    """Refuse values that are hidden by a mask, which conversion would reveal."""
    for name, values in named.items():
        parts = values if isinstance(values, list | tuple) else [values]
        if any(np.ma.isMaskedArray(part) and np.ma.is_masked(part) for part in parts):
            raise ValueError(
                f"{name} is a masked array, and its mask hides some values. Like NaN, "
                "those are missing: drop their rows, or fill them in."
            )


def in_memory(A: Array) -> Array:
    """Copy a view of a mapped file, which joblib may send in the wrong order."""
    base: Any = A
    while isinstance(base, np.ndarray):
        base = base.base
    return np.array(A) if isinstance(base, mmap) else A


def is_numeric_table(X: Array) -> bool:
    """Tell whether X has columns of numbers, rather than strings or other objects."""
    return X.ndim == 2 and X.dtype.kind in "fiub"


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


def standardized(X: Array) -> Array:
    """Return each column with mean 0 and deviation 1, or all 0 if it is constant."""
    centre, spread = centre_and_spread(X)
    return (X - centre) / np.where(spread > 0, spread, np.inf)


def target_variance(Y: Array, centred: bool = False) -> float:
    """Return the mean square of Y, or 1 if it has none."""
    square = centre_and_spread(Y)[1] ** 2 if centred else Y**2
    return float(square.mean()) or 1.0


def squeeze_targets(A: Array) -> Array:
    """Drop the last axis if there is a single target, as scikit-learn does."""
    return A[..., 0] if A.shape[-1] == 1 else A


def check_variances(value: ArrayLike, name: str, n: int, n_targets: int) -> Array:
    """Return noise variances with shape (1 or n, 1 or n_targets)."""
    if isinstance(value, float) and 0 <= value < np.inf:  # The full check is slow.
        return np.full((1, 1), value)
    refuse_masked(**{name: value})
    variances = check_array(
        value if np.ndim(value) else [value],
        dtype=np.float64,
        ensure_2d=False,
        input_name=name,
    )
    variances = in_memory(variances.reshape(len(variances), -1))
    if len(variances) not in (1, n) or variances.shape[1] not in (1, n_targets):
        raise ValueError(
            f"{name} must be a scalar or an array with same number of entries as there "
            f"are rows. ({len(variances)} != {n}, from shape {np.shape(value)}.) For "
            "noise that follows the rows through cross-validation, pass noise_variance "
            "to fit."
        )
    if variances.min() < 0:
        raise ValueError(f"{name} holds variances, so it must not be negative.")
    return variances
