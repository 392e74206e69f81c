"""How a model's variance at some rows would fall, if others were observed.

A run at c lowers the variance at r by cov(r, c)^2 / (var(c) + noise), whatever its y
(Cohn, 1996).
"""

import numpy as np

from .._utils.arrays import spread_of
from .._utils.linalg import EPS, blocks, matmul
from .._utils.types import Array
from .model import ExactModel

#: Variances below this multiple of the prior's rounding error say nothing.
_ROUNDING = 100.0


class Uncertainty:
    """The covariances of candidates with some of them. Processes are the first axis."""

    def __init__(self, model: ExactModel, rows: Array, references: Array) -> None:
        self.posterior = model.posterior(include_noise=False)
        self.X = model.filled(rows)
        self.references = references
        centre, variance = model.latent_moments(self.X, include_noise=False)
        signal, noise = model.signal_and_noise(self.X)
        known = model.observation.known_noise(None, len(rows))
        noise = noise + model.observation.new_alpha + _ROUNDING * EPS * signal
        noise = noise + model.target.scale_variance(known, centre)
        self.variance = variance.T.copy()
        self.noise = noise.T[: len(self.variance)]

        # Each variance counts in units of its target's own.
        unit = spread_of(model.observed)
        slope = model.target.slope(centre[references]) * np.where(unit > 0, unit, 1.0)
        weights = np.broadcast_to(
            model.observation.variance_scale_ / slope**2, centre[references].shape
        )
        self.weights = weights.T.reshape(len(self.variance), -1, len(references)).sum(1)
        self.covariance = self._with(references)
        self.updates: list[Array] = []  # Each is taken off the covariance, squared.

    def _with(self, chosen: Array) -> Array:
        """Return the covariances of all candidates with some, before any new run."""
        posterior = self.posterior
        _, theirs = posterior.condition(self.X[chosen])
        C = np.empty((len(theirs), len(self.X), len(chosen)))
        for part in blocks(len(self.X), min(posterior.batch_size, 1000)):
            _, ours = posterior.condition(self.X[part])
            C[:, part] = posterior.prior_covariances(self.X[part], self.X[chosen])
            for own, first, second in zip(C, ours, theirs):
                own[part] += matmul(first.U.T, second.U) - matmul(first.V.T, second.V)
        return C

    def gains(self) -> Array:
        """Return how far a run at each candidate would lower the mean variance."""
        squares = np.einsum(
            "pcr,pcr,pr->pc", self.covariance, self.covariance, self.weights
        )
        return np.sum(squares / (self.variance + self.noise), axis=0)

    def observe(self, pick: int) -> None:
        """Count a run at a candidate."""
        column = self._with(np.array([pick]))[:, :, 0]
        for earlier in self.updates:
            column -= earlier * earlier[:, pick, None]
        update = column / np.sqrt(self.variance + self.noise)[:, pick, None]
        self.updates.append(update)
        self.variance = np.maximum(self.variance - update**2, 0.0)
        for C, own in zip(self.covariance, update):
            for part in blocks(len(C), 1000):
                C[part] -= np.outer(own[part], own[self.references])
