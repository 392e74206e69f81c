"""Smooth draws from a Gaussian whose covariance is singular up to rounding."""

from typing import Any

import numpy as np
from scipy.linalg.lapack import dpstrf

from .linalg import EPS
from .types import Array

#: Variances below this multiple of the prior variance's rounding error count as 0.
_ROUNDING = 30.0


def deviations(
    covariance: Array,
    prior: Any,
    n_targets: int,
    *,
    count: int,
    rng: np.random.RandomState,
) -> Array:
    """Return (count, n, n_targets) draws of mean 0. Targets are last in the inputs.

    A pivoted Cholesky factor stops at the numerical rank. Jitter would roughen draws.
    """
    n = len(covariance)
    covariance = np.broadcast_to(covariance, (n, n, n_targets))
    floors = np.broadcast_to(_ROUNDING * EPS * prior, n_targets)
    draws = np.zeros((n, count, n_targets))
    for j, floor in enumerate(floors):
        C = covariance[:, :, j]
        if C.diagonal().max() > floor:
            L, pivots, rank, _ = dpstrf(C, floor, lower=True)
            normal = rng.standard_normal((rank, count))
            draws[pivots - 1, :, j] = np.tril(L[:, :rank]) @ normal
    return draws.swapaxes(0, 1)


def as_returned(draws: Array) -> Array:
    """Put the draws last, and drop the axis of a single target, as the parent does."""
    draws = np.moveaxis(draws, 0, -1)
    return draws[:, 0] if draws.shape[1] == 1 else draws
