"""Find structure that a fit took for noise.

A descent from long length scales cannot see a much shorter one. What it misses is left
in the residuals, which then resemble those of the nearest rows.
"""

import numpy as np
from scipy.special import ndtri

from .._utils.arrays import spread_of
from .._utils.distances import RowDistances
from .._utils.types import Array

#: The chance of a false alarm, which costs one more descent.
_FALSE_ALARM = 0.05
#: A smaller correlation between residuals leaves too little to gain.
_SIZEABLE = 0.15
#: Residuals are clipped at this many standard deviations, so that none rules the test.
_CLIP = 2.0


def _resemblance(a: Array, b: Array) -> float:
    """Return the correlation of paired residuals, in standard errors."""
    products = a * b
    return products.sum() / (np.sqrt((products**2).sum()) or 1.0)


def _resemblances_along(X: Array, residual: Array) -> list[float]:
    """Return the resemblance of the residuals at adjacent values of each column."""
    orders = np.argsort(X, axis=0)
    ordered = np.take_along_axis(X, orders, axis=0)
    is_first = np.diff(ordered, axis=0, prepend=-np.inf) != 0
    scores = []
    for order, firsts in zip(orders.T, is_first.T):
        # Equal values have no order.
        sums = np.add.reduceat(residual[order], firsts.nonzero()[0])
        scores.append(_resemblance(sums[:-1], sums[1:]))
    return scores


def unexplained_columns(X: Array, residual: Array, categorical: Array) -> Array | None:
    """Mark the one column, or all, along which residuals vary smoothly, if any."""
    n, d = X.shape
    residual = np.nan_to_num(residual)
    size = np.sqrt(np.mean(residual**2, axis=0))
    clipped = np.clip(residual / np.where(size > 0, size, 1.0), -_CLIP, _CLIP)
    scores = _resemblances_along(X, clipped)
    if np.count_nonzero(spread_of(X)) > 1:
        first, second = RowDistances.standardized(X, categorical).nearest_pairs()
        scores.append(_resemblance(clipped[first], clipped[second]))

    best = int(np.argmax(scores))
    by_chance = -ndtri(_FALSE_ALARM / len(scores))
    if scores[best] < max(by_chance, _SIZEABLE * np.sqrt(n)):
        return None
    if best == d:
        return np.ones(d, dtype=bool)
    return np.arange(d) == best
