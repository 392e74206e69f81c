"""Joint deviations of correlated targets from their means, in normalised units."""

import numpy as np

from .._families.structure import noise_variance, prior_variance
from .._joint.correlation import root_of
from .._utils.linalg import matmul
from .._utils.types import Array
from . import sampling
from .coupled import CoupledPosterior
from .posterior import Posterior


def correlated_deviations(
    posterior: Posterior,
    X: Array,
    *,
    correlations: Array,
    training_noise: Array,
    count: int,
    rng: np.random.RandomState,
) -> Array:
    """Return (count, n, n_targets) draws. `training_noise` is all of each row's."""
    n_targets = posterior.a.shape[1]
    prior = prior_variance(posterior.kernel, posterior.X).max()
    if isinstance(posterior, CoupledPosterior):
        C = posterior.covariance_of_all(X)[:, :, None]
        draws = sampling.deviations(C, prior, 1, count=count, rng=rng)
        return draws.reshape(count, n_targets, len(X)).swapaxes(1, 2)

    # An error comes in part from the signal, and in part from old and new noise.
    _, (given,) = posterior.condition(X)
    weights = given.weights()
    of_noise = matmul(weights.T, training_noise[:, None] * weights)
    of_noise += np.diag(noise_variance(posterior.kernel, X))
    _, whole = posterior.mean_and_covariance(X)
    parts = [whole - of_noise[:, :, None], of_noise[:, :, None]]
    draws = np.zeros((count, len(X), n_targets))
    for C, correlation in zip(parts, correlations):
        apart = sampling.deviations(C, prior, n_targets, count=count, rng=rng)
        draws += apart @ root_of(correlation).T
    return draws
