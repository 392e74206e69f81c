"""A weighted mixture of predictions, whose quantiles are found from its cdf."""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp, ndtri

from .._utils.linalg import blocks
from .._utils.threads import in_threads
from .._utils.types import Array
from .base import FINE_NODES, Atoms, Distribution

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


#: A quantile is found once its normal score is this close.
_CLOSE = 1e-12
#: Most are found within this many secant steps, since scores are nearly linear.
_SECANTS = 10
#: The rest are bisected. Their brackets may span orders of magnitude.
_BISECTIONS = 45


def invert(
    predicted: Distribution, scores: Array, *, low: Array, guess: Array, high: Array
) -> Array:
    """Return, for each row, the least y between two bounds that has a normal score.

    The secant steps are those of Anderson and Björck (1973).
    """
    found = np.empty(low.shape)
    places = np.arange(len(low))
    of_guess = predicted.normal_scores(guess) - scores
    is_short = of_guess < -_CLOSE
    of_bound = predicted.normal_scores(np.where(is_short, high, low)) - scores
    low, of_low = np.where(is_short, [guess, of_guess], [low, of_bound])
    high, of_high = np.where(is_short, [high, of_bound], [guess, of_guess])
    high = np.where(of_low >= -_CLOSE, low, high)
    low = np.where(of_high <= _CLOSE, high, low)
    was_short = np.zeros(low.shape, dtype=bool)
    for step in range(_SECANTS + _BISECTIONS):
        found[places] = high
        is_open = np.sum(low < high, axis=1) > 0
        if not is_open.any():
            return found
        if not is_open.all():
            predicted = predicted.take(is_open)
            state = places, scores, low, high, of_low, of_high, was_short
            places, scores, low, high, of_low, of_high, was_short = (
                each[is_open] for each in state
            )

        share: Array | float = 0.5
        if step < _SECANTS:
            share = np.clip(-of_low / np.maximum(of_high - of_low, 1e-300), 0.0, 1.0)
        trial = low + share * (high - low)
        of_trial = predicted.normal_scores(trial) - scores
        is_short = of_trial < 0
        # The end that stays again counts less, so that both ends close in.
        replaced = np.where(is_short, of_low, of_high)
        damping = 1 - of_trial / np.where(replaced == 0, 1.0, replaced)
        damping = np.where(damping > 0, damping, 0.5)
        damping = np.where((is_short == was_short) & (step > 0), damping, 1.0)
        of_low = np.where(is_short, of_trial, damping * of_low)
        of_high = np.where(is_short, damping * of_high, of_trial)
        is_close = np.abs(of_trial) <= _CLOSE
        low = np.where(is_short | is_close, trial, low)
        high = np.where(is_short & ~is_close, high, trial)
        was_short = is_short
    # A point mass of probability, as at 0, is met exactly rather than from above.
    found[places] = np.where((low <= 0) & (high > 0), 0.0, high)
    return found
