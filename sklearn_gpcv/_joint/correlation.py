"""Correlations between targets that every row has, at the cost of one target.

The targets then share one covariance K + N, of signal and of noise. If the two are
correlated by B and S, each target's own prediction is hardly the worse for ignoring
that. Only joint draws need B and S, which follow from two moments of (K + N)^-1 Y
(the MINQUE of Rao, 1971).
"""

import numpy as np

from .._utils.linalg import matmul
from .._utils.types import Array


def as_correlation(C: Array) -> Array:
    """Return a correlation matrix that is near an estimate of a covariance."""
    values, vectors = np.linalg.eigh((C + C.T) / 2)
    C = (vectors * np.maximum(values, 0.0)) @ vectors.T
    sizes = np.sqrt(np.maximum(C.diagonal(), 1e-300))
    C = C / sizes / sizes[:, None]
    np.fill_diagonal(C, 1.0)
    return C


def root_of(correlation: Array) -> Array:
    """Return R with R R' equal to a correlation matrix, which may be singular."""
    values, vectors = np.linalg.eigh(correlation)
    return vectors * np.sqrt(np.maximum(values, 0.0))


def correlations_of(precision: Array, noise: Array, Y: Array, n_free: int) -> Array:
    """Estimate B and S, given the precision, N's diagonal and the precision's rank."""
    a = matmul(precision, Y)
    of_noise = matmul(a.T, noise[:, None] * a)
    of_signal = matmul(a.T, Y) - of_noise
    trace = np.sum(precision.diagonal() * noise)
    squared = np.einsum("i,ij,ij,j->", noise, precision, precision, noise)
    mixed = trace - squared
    weights = np.array([[n_free - trace - mixed, mixed], [mixed, squared]])
    moments = np.array([of_signal, of_noise]).reshape(2, -1)
    estimates, *_ = np.linalg.lstsq(weights, moments, rcond=1e-12)
    return np.array([as_correlation(C) for C in estimates.reshape(2, *of_noise.shape)])
