"""The scoring rules, for a distribution of any kind."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._utils.linalg import blocks
from .._utils.types import Array
from ..scoring_rules import (
    CRPS,
    IntervalScore,
    LogScore,
    QuadraticScore,
    ScoringRule,
    SphericalScore,
    _mean_loss,
)
from .base import Atoms, Distribution, Gaussian

#: Values that are scored at once. Each has some hundreds of atoms.
_BATCH = 256


def crps_of_atoms(atoms: Atoms, y: Array) -> Array:
    """Return twice the mean pinball loss of the atoms, each at its own level."""
    values, weights = atoms
    if (values[1:] < values[:-1]).any():  # Only a mixture's are out of order.
        order = np.argsort(values, axis=0, kind="stable")
        values = np.take_along_axis(values, order, axis=0)
        weights = np.take_along_axis(weights, order, axis=0)
    errors = y - values
    levels = np.cumsum(weights, axis=0) - weights / 2
    pinball = np.maximum(levels * errors, (levels - 1) * errors)
    return 2 * np.sum(weights * pinball, axis=0)


def _crps(rule: CRPS, predicted: Distribution, y: Array) -> Array:
    return crps_of_atoms(predicted.atoms(), y)


def _log(rule: LogScore, predicted: Distribution, y: Array) -> Array:
    return -predicted.log_density(y)


def _interval(rule: IntervalScore, predicted: Distribution, y: Array) -> Array:
    lower, upper = predicted.interval(rule.confidence)
    miss = np.abs(y - np.clip(y, lower, upper))
    return upper - lower + 2 / (1 - rule.confidence) * miss


def _mean_density(predicted: Distribution) -> Array:
    """Return the integral of the squared density."""
    values, weights = predicted.continuous().atoms()
    return np.sum(weights * np.exp(predicted.log_density(values)), axis=0)


def _quadratic(rule: QuadraticScore, predicted: Distribution, y: Array) -> Array:
    return _mean_density(predicted) - 2 * np.exp(predicted.log_density(y))


def _spherical(rule: SphericalScore, predicted: Distribution, y: Array) -> Array:
    return -np.exp(predicted.log_density(y)) / np.sqrt(_mean_density(predicted))


#: By exact type, since a subclass may score anything.
_WHOLE_DISTRIBUTION: dict[type, Callable[[Any, Distribution, Array], Array]] = {
    CRPS: _crps,
    IntervalScore: _interval,
    LogScore: _log,
    QuadraticScore: _quadratic,
    SphericalScore: _spherical,
}


def _by_moments(
    rule: ScoringRule, predicted: Distribution, Y: Array, weights: Array | None
) -> Array:
    mean, std = predicted.moments()
    # A std of 0 is a point forecast; the rules reach it as a limit.
    size = max(np.nanmax(np.abs(Y)), np.abs(mean).max()) or 1.0
    variance = np.maximum(std, 1e-30 * size) ** 2
    losses = [
        _mean_loss(rule, Y[:, j], mean[:, j], variance[:, j], weights).loss
        for j in range(Y.shape[1])
    ]
    return np.array(losses)


def mean_losses(
    rule: ScoringRule, predicted: Distribution, Y: Array, weights: Array | None = None
) -> Array:
    """Return each target's mean loss. Other rules than ours see only the moments."""
    score = _WHOLE_DISTRIBUTION.get(type(rule))
    shares = ~np.isnan(Y) * (1.0 if weights is None else weights[:, None])
    counts = shares.sum(axis=0)
    if score is None or isinstance(predicted, Gaussian):
        return np.where(counts, _by_moments(rule, predicted, Y, weights), np.nan)
    total = np.zeros(Y.shape[1])
    for part in blocks(len(Y), max(1, _BATCH // Y.shape[1])):
        losses = score(rule, predicted.take(part), Y[part])
        total += np.sum(shares[part] * np.where(shares[part], losses, 0.0), axis=0)
    return total / np.where(counts, counts, np.nan)
