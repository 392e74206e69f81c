"""Correlations between targets that every row has, at the cost of one target.

The targets then share one covariance K + N, of signal and of noise. If the two are
correlated by B and S, each target's own prediction is hardly the worse for ignoring
that. Only joint draws need B and S. In the basis of K's eigenvectors the rows are
independent, so Fisher scoring finds the most likely ones cheaply.
"""

import numpy as np
from scipy.linalg import eigh

from .._utils.linalg import EPS, matmul
from .._utils.types import Array

_STEPS = 6
#: An estimate's eigenvalues are at least this share of the largest.
_LEAST = 1e-6


def _positive(C: Array) -> Array:
    """Return a positive definite matrix that is near an estimate of a covariance."""
    values, vectors = eigh((C + C.T) / 2)
    return (vectors * np.maximum(values, _LEAST * max(values[-1], EPS))) @ vectors.T


def as_correlation(C: Array) -> Array:
    """Return the correlations of a covariance. Those of a constant are 0."""
    sizes = np.sqrt(np.maximum(C.diagonal(), 1e-300))
    C = C / sizes / sizes[:, None]
    np.fill_diagonal(C, 1.0)
    return C


def root_of(correlation: Array) -> Array:
    """Return R with R R' equal to a correlation matrix, which may be singular."""
    values, vectors = np.linalg.eigh(correlation)
    return vectors * np.sqrt(np.maximum(values, 0.0))


def _scoring_step(matrices: Array, ratios: Array, Z: Array) -> Array:
    """Improve B and S, where each row of Z has the covariance ratio * B + S."""
    B, S = matrices
    strengths, W = eigh(B, S)
    weights = 1 / (np.outer(ratios, strengths.clip(0.0)) + 1)
    weighted = matmul(Z, W) * weights
    # In this basis, each entry of the two matrices is a regression on (ratio, 1).
    a, b, c = (matmul(weights.T * ratios**k, weights) for k in (2, 1, 0))
    p, q = (matmul(weighted.T * ratios**k, weighted) for k in (1, 0))
    determinant = np.maximum(a * c - b * b, 1e-12 * a * c + 1e-300)
    found = np.array([c * p - b * q, a * q - b * p]) / determinant
    back = S @ W
    return np.array([_positive(back @ each @ back.T) for each in found])


def correlations_of(K: Array, noise: Array, Y: Array) -> Array:
    """Estimate B and S, given K and the diagonal of N."""
    std = np.sqrt(noise + EPS * K.diagonal().max() + 1e-300)
    ratios, vectors = eigh(K / std / std[:, None])
    Z = matmul(vectors.T, Y / std[:, None])
    matrices = np.array([np.eye(Y.shape[1])] * 2)
    for _ in range(_STEPS):
        matrices = _scoring_step(matrices, ratios.clip(0.0), Z)
    return np.array(list(map(as_correlation, matrices)))
