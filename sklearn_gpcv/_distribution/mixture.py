"""A weighted mixture of predictions."""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from .._utils.types import Array
from .base import FINE_NODES, Atoms, Distribution

#: Members' quantiles may lie orders of magnitude apart.
_BISECTIONS = 45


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
        ends = [member.quantiles(levels) for member in self.members]
        if len(ends) == 1:
            return ends[0]
        low = np.min(ends, axis=0)
        high = np.max(ends, axis=0)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            short = self.cdf(middle) < levels[:, None, None]
            low = np.where(short, middle, low)
            high = np.where(short, high, middle)
        # A lump of probability, as at 0, is met exactly rather than from above.
        high = np.where((low <= 0) & (high > 0), 0.0, high)
        order = np.argsort(levels)
        high[order] = np.maximum.accumulate(high[order], axis=0)  # Despite rounding.
        return high

    def atoms(self, nodes: Array = FINE_NODES) -> Atoms:
        parts = [member.atoms(nodes) for member in self.members]
        shares = _aligned(self.weights, ndim=3)
        weights = [share * part.weights for share, part in zip(shares, parts)]
        values = [part.values for part in parts]
        return Atoms(np.concatenate(values), np.concatenate(weights))
