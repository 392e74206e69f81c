"""Choose the weights of a mixture by its members' held-out predictions."""

from collections.abc import Callable
from itertools import combinations

import numpy as np
from scipy.optimize import minimize
from scipy.special import softmax

from .._core.criteria import LossScale
from .._distribution.base import Distribution
from .._distribution.mixture import mix
from .._table.target import TargetTransform
from .._utils.types import Array
from ..scoring_rules import CRPS, ScoringRule, _mean_loss

#: Takes weights to a loss on the scale of log(error), and its gradient.
WeightLoss = Callable[[Array], tuple[float, Array]]

#: The pull of the flexible members' weights towards each other, which few rows need.
_SHRINKAGE = 8.0
#: The share of the mean's error in the default stack's loss. A proper score alone does
#: not guard the mean, which `predict` returns.
_MEANS_SHARE = 0.2
#: The weight of the members' own scores for this band. Without it, a poor member costs
#: almost nothing at a small weight, though it can set the width of the mixture's band.
_OWN_WEIGHT = 0.3
_BAND = 0.95
#: A member's distribution counts as its quantiles at these levels.
_LEVELS = (np.arange(64) + 0.5) / 64
_NO_WEIGHT = 1e-4
_TRACE = 0.01
_MOST_ITERATIONS = 1000


def _errors(values: Array, Y: Array, factors: Array) -> Array:
    """Return values - Y, times each row's factor.

    It is 0 where Y is missing, which only scales the loss.
    """
    return np.where(np.isnan(Y), 0.0, values - Y) * factors[:, None]


def _mean_difference(values: Array) -> Array:
    """Return E|X - X'| for each target, for equally likely values on the first axis."""
    count = len(values)
    ranks = 2 * (2 * np.arange(count) - count + 1) / count**2
    return np.einsum("k,knt->t", ranks, np.sort(values, axis=0)) / values.shape[1]


def _log_of_quadratic(linear: Array, quadratic: Array) -> WeightLoss:
    """Return the mean over targets, which come first, of log(linear w + w' Q w)."""

    def loss(weights: Array) -> tuple[float, Array]:
        pull = quadratic @ weights
        values = np.maximum((linear + pull) @ weights, 1e-200)
        slopes = (linear + 2 * pull) / values[:, None]
        return np.log(values).mean(), slopes.mean(axis=0)

    return loss


def _crps(members: list[Distribution], Y: Array, row_weights: Array) -> WeightLoss:
    """The mixture's own: sum w_k E|X_k - y| - sum w_j w_k E|X_j - X_k| / 2."""
    errors = [_errors(member.quantiles(_LEVELS), Y, row_weights) for member in members]
    to_y = np.column_stack([np.abs(each).mean(axis=(0, 1)) for each in errors])
    apart = np.zeros((Y.shape[1], len(members), len(members)))
    for k, each in enumerate(errors):
        apart[:, k, k] = _mean_difference(each)
    for j, k in combinations(range(len(members)), 2):
        pooled = _mean_difference(np.concatenate([errors[j], errors[k]]))
        apart[:, j, k] = 2 * pooled - (apart[:, j, j] + apart[:, k, k]) / 2
        apart[:, k, j] = apart[:, j, k]
    return _log_of_quadratic(to_y, -apart / 2)


def _squared_error(
    members: list[Distribution], Y: Array, row_weights: Array
) -> WeightLoss:
    roots = np.sqrt(row_weights)
    errors = np.array([_errors(member.moments()[0], Y, roots) for member in members])
    errors /= np.abs(errors).max(axis=(0, 1)) + 1e-300
    # A row that makes up most of every member's error would hide how they differ.
    squares = errors**2
    errors *= ~np.all(2 * squares > squares.sum(axis=1, keepdims=True), axis=0)
    products = np.einsum("jnt,knt->tjk", errors, errors)
    return _log_of_quadratic(np.zeros(products.shape[:2]), products)


def _own_score(member: Distribution, Y: Array, row_weights: Array) -> float:
    """Return the log of a member's interval score, averaged over the targets."""
    lower, upper = _errors(member.interval(_BAND), Y, row_weights)
    misses = np.maximum(lower, 0.0) + np.maximum(-upper, 0.0)
    scores = upper - lower + 2 / (1 - _BAND) * misses
    return np.log(scores.mean(axis=0) + 1e-200).mean()


def by_moments(
    rule: ScoringRule,
    members: list[Distribution],
    Y: Array,
    target: TargetTransform,
    *,
    row_weights: Array,
) -> WeightLoss:
    """Return a rule's loss of the mixture's mean and variance, in normalised units."""
    moments = np.array([member.moments() for member in members])
    means = target.transform(moments[:, 0])
    variances = (moments[:, 1] / target.scale) ** 2
    Y = target.transform(Y)
    scale = LossScale.of(rule, Y)

    def loss(weights: Array) -> tuple[float, Array]:
        mean, variance = mix(weights, means, variances)
        score = _mean_loss(rule, Y, mean, variance, row_weights)
        departures = means - mean
        parts = score.d_mean * departures + score.d_variance * (
            variances + departures**2
        )
        return scale.value(score.loss), scale.slope(score.loss) * parts.sum(axis=(1, 2))

    return loss


def _unevenness(weights: Array) -> tuple[float, Array]:
    """Return the squared deviations of some members' shares, times their weight."""
    total = weights.sum()
    if not total:
        return 0.0, weights
    excess = weights / total - 1 / len(weights)
    squares = float(excess @ excess)
    return total * squares, 2 * excess - squares


def default_loss(
    rule: ScoringRule,
    members: list[Distribution],
    Y: Array,
    target: TargetTransform,
    *,
    row_weights: Array,
    alike: Array,
    n_errors: float,
) -> WeightLoss:
    """Return the default stack's loss: the rule's, the mean's, and a pull.

    The members' own scores count too, as in Q-aggregation (Dai et al., 2012).
    The pull is among the members that `alike` marks, and fades with independent errors.
    """
    if type(rule) is CRPS:
        of_rule = _crps(members, Y, row_weights)
    else:
        of_rule = by_moments(rule, members, Y, target, row_weights=row_weights)
    of_mean = _squared_error(members, Y, row_weights)
    own_scores = [_own_score(member, Y, row_weights) for member in members]
    of_each = _OWN_WEIGHT * np.array(own_scores)
    strength = _SHRINKAGE * (alike.sum() + 1) / n_errors

    def loss(weights: Array) -> tuple[float, Array]:
        score, d_score = of_rule(weights)
        square, d_square = of_mean(weights)
        value = (1 - _MEANS_SHARE) * score + _MEANS_SHARE * square / 2
        gradient = (1 - _MEANS_SHARE) * d_score + _MEANS_SHARE * d_square / 2
        value += float(of_each @ weights)
        gradient += of_each
        pull, d_pull = _unevenness(weights[alike])
        gradient[alike] += strength * d_pull
        return value + strength * pull, gradient

    return loss


def best_weights(loss: WeightLoss, count: int) -> tuple[Array, bool]:
    """Minimise a loss over the simplex. Also tell whether the search converged."""

    def in_logits(logits: Array) -> tuple[float, Array]:
        weights = softmax(logits)
        value, gradient = loss(weights)
        return value, weights * (gradient - np.sum(weights * gradient))

    # Logits, because a member with far larger errors matters even at weight 1e-6.
    result = minimize(
        in_logits,
        np.zeros(count),
        jac=True,
        method="L-BFGS-B",
        bounds=[(-20, 20)] * count,
        options={"ftol": 1e-13, "gtol": 1e-8, "maxiter": _MOST_ITERATIONS},
    )
    found = softmax(result.x)
    # Logits never reach a weight of 0, which would spare a member's predictions.
    pruned = np.where(found > _NO_WEIGHT, found, 0.0)
    candidates = [*np.eye(count), pruned / pruned.sum(), found]
    best = min(candidates, key=lambda weights: loss(weights)[0])
    return best, result.nit < _MOST_ITERATIONS


def without_traces(weights: Array) -> Array:
    """Drop the members that have hardly any weight, yet might be wild on new rows."""
    kept = np.where(weights < _TRACE, 0.0, weights)
    return kept / kept.sum()
