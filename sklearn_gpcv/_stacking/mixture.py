"""Combine Gaussian predictions, and choose the combination by a scoring rule.

Members' means and variances are stacked on the first axis.
"""

import numpy as np
from scipy.optimize import minimize, minimize_scalar
from scipy.special import softmax

from .._search.loss_scale import LossScale
from .._typing import Array
from ..scoring_rules import ScoringRule, _mean_loss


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
    count, scale = len(means), LossScale.of(rule, Y)
    strength = shrinkage * count / len(Y)

    def objective(weights: Array) -> tuple[float, Array]:
        mean, variance = mix(weights, means, variances)
        loss, d_mean, d_variance = _mean_loss(rule, Y, mean, variance)
        gap, excess = means - mean, weights - 1 / count
        gradient = (d_mean * gap + d_variance * (variances + gap**2)).sum(axis=(1, 2))
        value, slope = scale(loss)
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


def level(knots: Array, mean: Array) -> Array:
    """Rank predictions among quantiles of the held-out ones, to unit variance."""
    ranks = np.linspace(-np.sqrt(3), np.sqrt(3), len(knots))
    return np.column_stack([np.interp(m, k, ranks) for m, k in zip(mean.T, knots.T)])


def fit_tilt(
    rule: ScoringRule, y: Array, mean: Array, variance: Array, rank: Array
) -> tuple[float, float]:
    """Let one target's variance follow its level: variance * c * exp(b * rank).

    Noise often grows with the quantity measured, which no stationary kernel can
    express. Returns b, and the c that keeps the mean squared standardised residual.
    """
    scale, squares = LossScale.of(rule, y[:, None]), (y - mean) ** 2 / variance
    if not squares.any():
        return 0.0, 1.0

    def balance(b: float) -> float:
        return np.sum(squares * np.exp(-b * rank)) / squares.sum()

    def objective(b: float) -> float:
        tilted = variance * balance(b) * np.exp(b * rank)
        return scale(_mean_loss(rule, y, mean, tilted)[0])[0] + b * b / len(y)

    b = minimize_scalar(objective, bounds=(-2, 2), method="bounded").x
    return b, balance(b)
