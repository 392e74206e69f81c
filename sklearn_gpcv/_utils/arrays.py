"""Summaries of arrays. NaN is a missing value, which they leave out."""

from mmap import mmap
from typing import Any

import numpy as np

from .linalg import EPS
from .types import Array

#: The step of central differences, as a share of each column's standard deviation.
_STEP = 1e-4
#: A gap between a column's values is wide from this many times the upper quartile.
_WIDE_GAP = 20.0
#: In a mean, a weight counts as at most this many times the upper quartile.
_MOST_VOTES = 30.0
#: That of samples. The seed that has shuffled or drawn the rows would bias them.
_SEED = 2002_11543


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
    origin = A[0]
    shifted = A - origin
    count: Any = len(A)
    missing = np.isnan(shifted)
    if has_missing := missing.any():
        missing = np.isnan(A)
        origin = np.nan_to_num(np.fmin.reduce(A, axis=0))
        shifted = np.where(missing, 0.0, A - origin)
        count = np.maximum(len(A) - missing.sum(axis=0), 1)
    reach = np.abs(shifted).max(axis=0)
    varies = reach > 4 * EPS * np.abs(origin)
    scaled = shifted / np.where(varies, reach, np.inf)
    mean = scaled.sum(axis=0) / count
    scaled -= mean
    if has_missing:
        scaled[missing] = 0.0
    variance = np.einsum("i...,i...->...", scaled, scaled) / count
    return origin + reach * mean, reach * np.sqrt(variance)


def large_weight(weights: Array) -> float:
    """Return the upper quartile, which a few extreme weights leave as it is."""
    return float(np.quantile(weights, 0.75, method="lower"))


def as_votes(weights: Any) -> Any:
    """Return any weights as they count in a mean. No few rows outvote all others.

    A row may have a huge weight only so that the fit passes through it.
    """
    if weights is None:
        return None
    return np.minimum(weights, _MOST_VOTES * large_weight(weights))


def weighted_centre_and_spread(A: Array, weights: Array | None) -> tuple[Array, Array]:
    """Return `centre_and_spread`, with each row counted so many times."""
    centre, spread = centre_and_spread(A)
    if weights is None:
        return centre, spread
    Z = (A - centre) / np.where(spread > 0, spread, np.inf)
    shares = np.where(np.isnan(A), 0.0, weights[:, None])
    shares /= shares.sum(axis=0) + 1e-300
    mean = np.nansum(shares * Z, axis=0)
    variance = np.nansum(shares * (Z - mean) ** 2, axis=0)
    return centre + spread * mean, spread * np.sqrt(variance)


def count_known(A: Array) -> Array:
    """Count the values in each column."""
    return len(A) - np.isnan(A).sum(axis=0)


def mean_of(A: Array, axis: int | None = 0) -> Any:
    """Return the mean of each column, or with no axis that of all values."""
    known = ~np.isnan(A)
    count = known.sum(axis=axis)
    return np.where(known, A, 0.0).sum(axis=axis) / np.where(count, count, np.nan)


def extremes_of(A: Array) -> tuple[Array, Array]:
    """Return the lowest and the highest value of each column."""
    low = np.fmin.reduce(A, axis=0, initial=np.nan)
    return low, np.fmax.reduce(A, axis=0, initial=np.nan)


def quantile_of(A: Array, level: float) -> Array:
    """Return a quantile of each column."""
    ordered = np.sort(A, axis=0)  # NaN goes last.
    place = level * np.maximum(count_known(A) - 1, 0)
    below = at_rank(ordered, np.floor(place))
    return below + (place % 1) * (at_rank(ordered, np.ceil(place)) - below)


def at_rank(ordered: Array, ranks: Array) -> Array:
    """Return one entry of each column."""
    return ordered[ranks.astype(int), np.arange(ordered.shape[1])]


def is_all_zero(A: Array) -> bool:
    """Tell whether every value is 0."""
    return not (np.abs(A) > 0).any()


def spread_of(A: Array) -> Array:
    """Return each column's deviation; 0 if it is constant up to rounding."""
    return centre_and_spread(A)[1]


def count_distinct(A: Array) -> Array:
    """Count the different values in each column."""
    steps = np.diff(np.sort(A, axis=0), axis=0)
    return 1 + np.count_nonzero(steps > 0, axis=0)


def mean_square(Y: Array) -> float:
    """Return the mean square of Y, or 1 if it is all 0."""
    return float(np.nan_to_num(mean_of(Y**2, axis=None))) or 1.0


def mean_variance(Y: Array, weights: Array | None = None) -> float:
    """Return the mean variance of Y's columns, or 1 if they are constant."""
    _, spread = weighted_centre_and_spread(Y, weights)
    return mean_square(spread)


def of_rows(values: Any, rows: Array | slice) -> Any:
    """Pick rows of an array that may be None."""
    return None if values is None else values[rows]


def squeeze_targets(A: Array) -> Array:
    """Drop the last axis if there is a single target, as scikit-learn does."""
    return A[..., 0] if A.shape[-1] == 1 else A


def fair_order(n: int) -> Array:
    """Shuffle the positions below n, so that any stretch of them is a fair sample."""
    return np.random.default_rng(_SEED).permutation(n)


def fair_sample(n: int, count: float) -> Array:
    """Return `count` of the positions below n, in order; or all, if they are no more.

    Every sample of rows comes from here.
    """
    if n <= count:
        return np.arange(n)
    return np.sort(np.random.default_rng(_SEED).choice(n, int(count), replace=False))


def spreads_of(X: Array) -> Array:
    """Return the stretch of each column over which its slopes are measured."""
    centre, spread = centre_and_spread(X)
    return np.where(spread > 0, spread, 1 + np.abs(centre))


def difference_steps(X: Array) -> Array:
    """Return the step of central differences along each column."""
    return _STEP * spreads_of(X)


def as_correlation(C: Array) -> Array:
    """Return the correlations of a covariance. Those of a constant are 0."""
    sizes = np.sqrt(np.maximum(C.diagonal(), 1e-300))
    C = C / sizes / sizes[:, None]
    np.fill_diagonal(C, 1.0)
    return C


def local_spreads_of(X: Array) -> Array:
    """Return each column's spread once the wide gaps between its values are closed."""
    closed = np.sort(np.where(np.isnan(X), np.nanmax(X, axis=0), X), axis=0)
    for values in closed.T:
        gaps = np.diff(values)
        if gaps.any():
            usual = np.quantile(gaps[gaps > 0], 0.75)
            values[1:] -= np.cumsum(np.where(gaps > _WIDE_GAP * usual, gaps - usual, 0))
    return spreads_of(closed)
