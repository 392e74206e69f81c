"""Smooth draws from a Gaussian whose covariance is singular up to rounding."""

from typing import Any

import numpy as np
from scipy.linalg.lapack import dpstrf

from .._linalg import EPS, matmul
from .._typing import Array

#: Variances below this multiple of the prior variance's rounding error count as 0.
_ROUNDING = 30.0


def draw(
    mean: Array, covariance: Array, prior: Any, count: int, rng: np.random.RandomState
) -> Array:
    """Return (n, count, n_targets) draws; targets are on the last axis of each input.

    A pivoted Cholesky factor stops at the numerical rank. Jitter would roughen draws.
    """
    draws = np.repeat(mean[:, None], count, axis=1)
    floors = np.zeros(mean.shape[1]) + _ROUNDING * EPS * prior
    for j, floor in enumerate(floors):
        C = covariance[:, :, min(j, covariance.shape[2] - 1)]
        if C.diagonal().max() > floor:
            L, order, rank, _ = dpstrf(C, floor, lower=True)
            normal = rng.standard_normal((rank, count))
            draws[order - 1, :, j] += matmul(np.tril(L[:, :rank]), normal)
    return draws
