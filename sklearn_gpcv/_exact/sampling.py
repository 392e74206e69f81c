"""Smooth draws from a Gaussian whose covariance is singular up to rounding."""

import numpy as np
from scipy.linalg.lapack import dpstrf

from .._linalg import EPS, matmul
from .._typing import Array

#: Variances below this multiple of the prior variance's rounding error count as 0.
_ROUNDING = 30.0


def draw(
    mean: Array, covariance: Array, prior: Array, count: int, rng: np.random.RandomState
) -> Array:
    """Return (n, count, n_targets) draws; targets are on the last axis of each input.

    A pivoted Cholesky factor stops at the numerical rank. Jitter would roughen draws.
    """
    draws = np.repeat(mean[:, None], count, axis=1)
    for j in range(mean.shape[1]):
        floor = _ROUNDING * EPS * prior[j]
        if covariance[:, :, j].diagonal().max() > floor:
            L, order, rank, _ = dpstrf(covariance[:, :, j], floor, lower=True)
            normal = rng.standard_normal((rank, count))
            draws[order - 1, :, j] += matmul(np.tril(L[:, :rank]), normal)
    return draws
