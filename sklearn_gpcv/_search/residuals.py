"""Find structure that a fit took for noise.

A descent from long length scales cannot see a much shorter one. What it misses is left
in the residuals, which then resemble those of the nearest rows.
"""

import numpy as np
from scipy.spatial import KDTree
from scipy.special import ndtri

from .._inputs.arrays import standardized
from .._typing import Array

#: The chance of a false alarm, which costs one more descent.
_FALSE_ALARM = 0.05
#: A smaller correlation between residuals leaves too little to gain.
_SIZEABLE = 0.15
#: Residuals are clipped at this many standard deviations, so that none rules the test.
_CLIP = 2.0


def _resemblance(a: Array, b: Array) -> float:
    """Return the correlation of paired residuals, in standard errors."""
    products = a * b
    return products.sum() / (np.sqrt(np.sum(products**2)) or 1.0)


def unexplained_columns(X: Array, residual: Array) -> Array | None:
    """Mark the one column, or all, along which residuals vary smoothly, if any."""
    (n, d), Z = X.shape, standardized(X)
    size = np.sqrt(np.mean(residual**2, axis=0))
    e = np.clip(residual / np.where(size > 0, size, 1.0), -_CLIP, _CLIP)
    scores = []
    for column in X.T:
        order = np.argsort(column)
        firsts = np.flatnonzero(np.diff(column[order], prepend=-np.inf))
        sums = np.add.reduceat(e[order], firsts)  # Equal values have no order.
        scores.append(_resemblance(sums[:-1], sums[1:]))
    if Z.any(axis=0).sum() > 1:
        pairs = np.sort(KDTree(Z).query(Z, 2)[1], axis=1)
        i, j = np.divmod(np.unique(pairs[:, 0] * n + pairs[:, 1]), n)
        scores.append(_resemblance(e[i], e[j]))
    best = int(np.argmax(scores))
    if scores[best] < max(-ndtri(_FALSE_ALARM / len(scores)), _SIZEABLE * np.sqrt(n)):
        return None
    return np.ones(d, dtype=bool) if best == d else np.arange(d) == best
