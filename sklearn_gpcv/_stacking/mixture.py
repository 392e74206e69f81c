"""Combine Gaussian predictions, and choose the combination by a scoring rule.

Members' means and variances are stacked on the first axis.
"""

import numpy as np
from scipy.optimize import minimize
from scipy.special import ndtr, ndtri, softmax

from .._criteria import LossScale
from .._inputs.target import TargetTransform
from .._typing import Array
from ..scoring_rules import ScoringRule, _mean_loss

#: Members' quantiles may lie orders of magnitude apart.
_BISECTIONS = 45


def average(weights: Array, values: Array) -> Array:
    """Return the weighted mean over members."""
    return np.einsum("k,k...->...", weights, values)


def mix(weights: Array, means: Array, variances: Array) -> tuple[Array, Array]:
    """Return the mixture's mean and variance. Disagreement widens the error bars."""
    mean = average(weights, means)
    return mean, average(weights, variances + (means - mean) ** 2)


def fit_weights(
    rule: ScoringRule, Y: Array, means: Array, variances: Array, shrinkage: float
) -> Array:
    """Minimise the mixture's loss over the simplex, with a pull to equal weights."""
    count = len(means)
    scale = LossScale.of(rule, Y)
    strength = shrinkage * count / len(Y)

    def objective(weights: Array) -> tuple[float, Array]:
        mean, variance = mix(weights, means, variances)
        loss, d_mean, d_variance = _mean_loss(rule, Y, mean, variance)
        gap = means - mean
        excess = weights - 1 / count
        gradient = (d_mean * gap + d_variance * (variances + gap**2)).sum(axis=(1, 2))
        value = scale.value(loss)
        slope = scale.slope(loss)
        value += strength * np.sum(excess**2)
        return value, slope * gradient + 2 * strength * excess

    def in_logits(logits: Array) -> tuple[float, Array]:
        weights = softmax(logits)
        value, gradient = objective(weights)
        return value, weights * (gradient - np.sum(weights * gradient))

    # Logits, because a member with far larger errors matters even at weight 1e-6.
    result = minimize(
        in_logits,
        np.zeros(count),
        jac=True,
        method="L-BFGS-B",
        bounds=[(-20, 20)] * count,
        options={"ftol": 1e-13, "gtol": 1e-8},
    )
    return min([*np.eye(count), softmax(result.x)], key=lambda w: objective(w)[0])


def quantiles(
    weights: Array, members: list[tuple[TargetTransform, Array, Array]], levels: Array
) -> Array:
    """Return the mixture's quantiles, (n, len(levels), n_targets), by bisection.

    Each member is a transform of y, with the mean and std of a Gaussian under it.
    """
    members = [(t, mean[:, None], std[:, None]) for t, mean, std in members]
    ends = [t.inverse(mean + ndtri(levels)[:, None] * std) for t, mean, std in members]
    low = np.min(ends, axis=0)
    high = np.max(ends, axis=0)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        below = [ndtr((t.transform(middle) - mean) / std) for t, mean, std in members]
        short = average(weights, np.array(below)) < levels[:, None]
        low = np.where(short, middle, low)
        high = np.where(short, high, middle)
    return high
