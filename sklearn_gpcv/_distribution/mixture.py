"""A weighted mixture of predictions."""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp, ndtri

from .._utils.linalg import blocks
from .._utils.team import in_threads
from .._utils.types import Array
from .base import FINE_NODES, Atoms, Distribution
from .inversion import invert

#: Quantiles that are sought at once.
_BATCH = 50_000


def _aligned(weights: Array, ndim: int) -> Array:
    """Shape weights, (K,) or (K, n), for arrays of shape (K, ..., n, n_targets)."""
    return weights.reshape((len(weights),) + (1,) * (ndim - 3) + (-1, 1))


def average(weights: Array, values: Array | list[Array]) -> Array:
    """Return the weighted mean over members, which are on the first axis."""
    # Where all agree, so does their mean, exactly.
    heaviest = values[weights.reshape(len(weights), -1).sum(axis=1).argmax()]
    departures = np.asarray(values) - heaviest
    return heaviest + np.sum(_aligned(weights, departures.ndim) * departures, axis=0)


def mix(weights: Array, means: Array, variances: Array) -> tuple[Array, Array]:
    """Return the mixture's mean and variance. Disagreement widens the error bars."""
    mean = average(weights, means)
    return mean, average(weights, variances + (means - mean) ** 2)


@dataclass(frozen=True)
class Mixture(Distribution):
    """Each member, with the probability of its weight."""

    weights: Array  # (n_members,), or (n_members, n) if they differ between rows.
    members: list[Distribution]

    def __len__(self) -> int:
        return len(self.members[0])

    def take(self, rows: Array | slice) -> "Mixture":
        weights = self.weights if self.weights.ndim == 1 else self.weights[:, rows]
        return Mixture(weights, [member.take(rows) for member in self.members])

    def moments(self) -> tuple[Array, Array]:
        moments = np.array([member.moments() for member in self.members])
        mean, variance = mix(self.weights, moments[:, 0], moments[:, 1] ** 2)
        return mean, np.sqrt(variance)

    def cdf(self, y: Array) -> Array:
        return average(self.weights, [member.cdf(y) for member in self.members])

    def log_density(self, y: Array) -> Array:
        logs = np.stack([member.log_density(y) for member in self.members])
        return logsumexp(logs, b=_aligned(self.weights, logs.ndim), axis=0)

    def quantiles(self, levels: Array) -> Array:
        if len(self.members) == 1:
            return self.members[0].quantiles(levels)
        parts = blocks(len(self), max(1, _BATCH // len(levels)))
        found = in_threads(lambda part: self.take(part)._quantiles(levels), parts)
        quantiles = np.concatenate(found, axis=1)
        order = np.argsort(levels)
        quantiles[order] = np.maximum.accumulate(quantiles[order])  # Despite rounding.
        return quantiles

    def _quantiles(self, levels: Array) -> Array:
        """Search between the members' own quantiles."""
        ends = np.array([member.quantiles(levels) for member in self.members])
        _, n_levels, n, n_targets = ends.shape
        found = invert(
            self.take(np.tile(np.arange(n), n_levels)),
            scores=np.repeat(ndtri(levels), n)[:, None],
            low=ends.min(axis=0).reshape(-1, n_targets),
            guess=average(self.weights, ends).reshape(-1, n_targets),
            high=ends.max(axis=0).reshape(-1, n_targets),
        )
        return found.reshape(n_levels, n, n_targets)

    def atoms(self, nodes: Array = FINE_NODES) -> Atoms:
        parts = [member.atoms(nodes) for member in self.members]
        shares = _aligned(self.weights, ndim=3)
        weights = [share * part.weights for share, part in zip(shares, parts)]
        values = [part.values for part in parts]
        return Atoms(np.concatenate(values), np.concatenate(weights))
