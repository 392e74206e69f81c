"""The effect of each level of a text column, in an additive model of all the columns.

Few nearby rows share a level if there are hundreds, so a local model cannot learn its
effect. As a feature, the effect puts rows of like levels near each other.

The model is a ridge regression, fitted by backfitting (Hastie and Tibshirani, 1990).
"""

import numpy as np

from .._utils.types import Array

_SWEEPS = 8
#: The ridge's penalty on a level, in rows, is at least and at most this.
_LEAST_PENALTY = 0.01
_MOST_PENALTY = 1e3


def _penalty(totals: Array, counts: Array, sum_of_squares: float) -> float:
    """Estimate the variance within the levels over that between them, by moments."""
    n = counts.sum()
    seen = counts > 0
    n_levels = seen.sum()
    if not 1 < n_levels < n:
        return _MOST_PENALTY
    explained = np.sum(totals[seen] ** 2 / counts[seen])
    within = max(sum_of_squares - explained, 0.0) / (n - n_levels)
    between = (explained - n_levels * within) / n
    ratio = within / max(between, 1e-300)
    return float(np.clip(ratio, _LEAST_PENALTY, _MOST_PENALTY))


def level_effects(y: Array, factors: list[Array], sizes: list[int]) -> list[Array]:
    """Return the effect of each factor's codes, which lie below its size.

    y is NaN in the rows that have no say.
    """
    known = ~np.isnan(y)
    factors = [codes[known] for codes in factors]
    counts = [np.bincount(f, minlength=size) for f, size in zip(factors, sizes)]
    effects = [np.zeros(size) for size in sizes]
    residual = y[known] - y[known].sum() / max(known.sum(), 1)
    for _ in range(_SWEEPS):
        for j, codes in enumerate(factors):
            residual += effects[j][codes]
            totals = np.bincount(codes, residual, minlength=sizes[j])
            penalty = _penalty(totals, counts[j], float(residual @ residual))
            effects[j] = totals / (counts[j] + penalty)
            residual -= effects[j][codes]
    return effects
