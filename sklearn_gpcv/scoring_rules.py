"""Scoring rules: the map from a Gaussian prediction to a loss.

Every rule is a **loss: lower is better**. In the formulas the prediction is
:math:`N(\\mu, \\sigma^2)` with density :math:`f`, :math:`z = (y - \\mu) / \\sigma`, and
:math:`\\varphi` and :math:`\\Phi` are the standard normal density and distribution
function. Gneiting and Raftery (2007), "Strictly proper scoring rules, prediction,
and estimation", JASA 102, survey them all.
"""

import math
from abc import ABC, abstractmethod
from numbers import Real
from typing import NamedTuple

import numpy as np
from scipy.special import erf, ndtri

from ._utils.types import Array

__all__ = [
    "CRPS",
    "IntervalScore",
    "LogScore",
    "QuadraticScore",
    "ScoringRule",
    "SphericalScore",
    "SquaredError",
]

_SQRT_PI = math.sqrt(math.pi)
_Scores = tuple[Array, Array, Array]


class ScoringRule(ABC):
    """Base class of the rules. A new rule writes :meth:`loss_and_gradient`."""

    @abstractmethod
    def loss_and_gradient(self, y: Array, mean: Array, variance: Array) -> _Scores:
        """Score each prediction, and differentiate the score.

        Parameters
        ----------
        y : ndarray of shape (n_values,)
            Observed values.
        mean : ndarray of shape (n_values,)
            Predictive means.
        variance : ndarray of shape (n_values,)
            Predictive variances, all positive.

        Returns
        -------
        loss : ndarray of shape (n_values,)
            The loss of each prediction.
        d_mean : ndarray of shape (n_values,)
            Its derivative in the mean.
        d_variance : ndarray of shape (n_values,)
            Its derivative in the variance.
        """

    def __repr__(self) -> str:
        settings = (f"{k}={v!r}" for k, v in vars(self).items() if k[0] != "_")
        return f"{type(self).__name__}({', '.join(settings)})"


def _standardize(y: Array, mean: Array, variance: Array) -> tuple[Array, Array, Array]:
    """Return sigma, z and the standard normal density at z."""
    std = np.sqrt(variance)
    z = np.subtract(y, mean) / std
    return std, z, np.exp(-0.5 * z * z) / math.sqrt(2 * math.pi)


class CRPS(ScoringRule):
    r"""Continuous ranked probability score, ``"crps"``.

    .. math:: \int (F(u) - 1_{y \le u})^2 du
              = \sigma \left[ z (2 \Phi(z) - 1) + 2 \varphi(z) - 1 / \sqrt\pi \right]

    It is in the units of y and grows only linearly with an outlier. See Gneiting and
    Raftery (2007).

    Examples
    --------
    >>> from sklearn_gpcv.scoring_rules import CRPS
    >>> print(f"{CRPS().loss_and_gradient(0.0, 0.0, 1.0)[0]:.4f}")
    0.2337
    """

    def loss_and_gradient(self, y: Array, mean: Array, variance: Array) -> _Scores:
        std, z, density = _standardize(y, mean, variance)
        d_residual = erf(z / math.sqrt(2))
        d_std = 2 * density - 1 / _SQRT_PI
        return std * (z * d_residual + d_std), -d_residual, d_std / (2 * std)


class LogScore(ScoringRule):
    r"""Negative log predictive density, ``"log"``.

    .. math:: -\log f(y) = \tfrac12 \left[ \log(2 \pi \sigma^2) + z^2 \right]

    It punishes overconfidence hardest. See Gneiting and Raftery (2007).

    Examples
    --------
    >>> from sklearn_gpcv.scoring_rules import LogScore
    >>> print(f"{LogScore().loss_and_gradient(0.0, 0.0, 1.0)[0]:.4f}")
    0.9189
    """

    def loss_and_gradient(self, y: Array, mean: Array, variance: Array) -> _Scores:
        std, z, _ = _standardize(y, mean, variance)
        loss = 0.5 * (np.log(2 * np.pi * variance) + z * z)
        return loss, -z / std, (1 - z * z) / (2 * variance)


class SquaredError(ScoringRule):
    r"""Squared error of the mean, ``"press"``.

    .. math:: (y - \mu)^2

    Under leave-one-out this is the PRESS statistic of Allen (1974), divided by n. It
    ignores the variance, which `calibrate` then supplies.

    Examples
    --------
    >>> from sklearn_gpcv.scoring_rules import SquaredError
    >>> print(SquaredError().loss_and_gradient(3.0, 1.0, 1.0)[0])
    4.0
    """

    def loss_and_gradient(self, y: Array, mean: Array, variance: Array) -> _Scores:
        residual = np.subtract(y, mean)
        return residual**2, -2 * residual, np.zeros_like(residual, dtype=float)


class IntervalScore(ScoringRule):
    r"""Interval score of the central interval :math:`[l, u]`, ``"interval"``.

    .. math:: (u - l) + \frac{2}{1 - c} \left[ (l - y)_+ + (y - u)_+ \right]

    The width, plus a penalty for a miss. It has kinks, so the optimiser stops less
    precisely than under the other rules. See Gneiting and Raftery (2007).

    Parameters
    ----------
    confidence : float, default=0.95
        The probability :math:`c` inside the interval.

    Examples
    --------
    >>> from sklearn_gpcv.scoring_rules import IntervalScore
    >>> print(f"{IntervalScore(0.95).loss_and_gradient(0.0, 0.0, 1.0)[0]:.2f}")
    3.92
    """

    def __init__(self, confidence: float = 0.95) -> None:
        _check_confidence(confidence)
        self.confidence = confidence

    def loss_and_gradient(self, y: Array, mean: Array, variance: Array) -> _Scores:
        std, z, _ = _standardize(y, mean, variance)
        reach = ndtri((1 + self.confidence) / 2)
        penalty = np.where(np.abs(z) > reach, 2 / (1 - self.confidence), 0.0)
        loss = std * (2 * reach + penalty * (np.abs(z) - reach))
        return loss, -penalty * np.sign(z), reach * (2 - penalty) / (2 * std)


class QuadraticScore(ScoringRule):
    r"""Quadratic score, ``"quadratic"``.

    .. math:: \int f^2 - 2 f(y)
              = \frac1\sigma \left[ \frac{1}{2 \sqrt\pi} - 2 \varphi(z) \right]

    An outlier has a bounded effect. See Gneiting and Raftery (2007).

    Examples
    --------
    >>> from sklearn_gpcv.scoring_rules import QuadraticScore
    >>> print(f"{QuadraticScore().loss_and_gradient(0.0, 0.0, 1.0)[0]:.4f}")
    -0.5158
    """

    def loss_and_gradient(self, y: Array, mean: Array, variance: Array) -> _Scores:
        std, z, density = _standardize(y, mean, variance)
        loss = (0.5 / _SQRT_PI - 2 * density) / std
        d_std = -(loss + 2 * density * z * z / std) / std
        return loss, -2 * density * z / variance, d_std / (2 * std)


class SphericalScore(ScoringRule):
    r"""Spherical score, ``"spherical"``.

    .. math:: -f(y) / \sqrt{\textstyle\int f^2}
              = -\varphi(z) \sqrt{2 \sqrt\pi / \sigma}

    An outlier has a bounded effect. See Gneiting and Raftery (2007).

    Examples
    --------
    >>> from sklearn_gpcv.scoring_rules import SphericalScore
    >>> print(f"{SphericalScore().loss_and_gradient(0.0, 0.0, 1.0)[0]:.4f}")
    -0.7511
    """

    def loss_and_gradient(self, y: Array, mean: Array, variance: Array) -> _Scores:
        std, z, density = _standardize(y, mean, variance)
        loss = -density * np.sqrt(2 * _SQRT_PI / std)
        return loss, loss * z / std, loss * (z * z - 0.5) / (2 * variance)


_RULES: dict[str, type[ScoringRule]] = {
    "crps": CRPS,
    "log": LogScore,
    "press": SquaredError,
    "interval": IntervalScore,
    "quadratic": QuadraticScore,
    "spherical": SphericalScore,
}


def _check_confidence(confidence: float) -> None:
    if not isinstance(confidence, Real) or not 0 < float(confidence) < 1:
        raise ValueError(
            "confidence must be a number strictly between 0 and 1, such as 0.95. "
            f"Got {confidence!r}."
        )


def _get_rule(rule: str | ScoringRule) -> ScoringRule:
    """Turn a rule's name into an instance."""
    if isinstance(rule, ScoringRule):
        return rule
    if isinstance(rule, str) and rule in _RULES:
        return _RULES[rule]()
    raise ValueError(
        f"Unknown scoring rule {rule!r}. Use one of {sorted(_RULES)}, or an instance "
        "of a ScoringRule subclass."
    )


class _NonFiniteLossError(ValueError):
    """A rule overflowed, or is faulty."""


class _MeanLoss(NamedTuple):
    """A mean loss, and its derivatives in each prediction."""

    loss: float
    d_mean: Array
    d_variance: Array


def _mean_loss(
    rule: ScoringRule,
    y: Array,
    mean: Array,
    variance: Array,
    weights: Array | None = None,
) -> _MeanLoss:
    """Return the mean loss and its derivatives, shaped as y, checking the rule.

    Any weights are those of y's rows.
    """
    if weights is not None:
        weights = np.broadcast_to(weights, y.T.shape).T
    if np.isnan(y).any():
        return _mean_loss_of_known(rule, y, mean, variance, weights)
    # Copies, so that a rule that works in place cannot harm the training data.
    copies = np.empty((3, *y.shape))
    copies[0] = y
    copies[1] = mean
    copies[2] = variance
    inputs = copies.reshape(3, -1)
    result = rule.loss_and_gradient(inputs[0], inputs[1], inputs[2])
    method = f"{type(rule).__name__}.loss_and_gradient"
    try:
        parts = np.array(result, dtype=np.float64) / y.size
    except (TypeError, ValueError):
        parts = np.empty(0)
    if parts.shape != (3, y.size):
        is_list = isinstance(result, tuple | list)
        shapes = [np.shape(part) for part in result] if is_list else np.shape(result)
        raise ValueError(
            f"{method} must return three arrays (loss, d_mean, d_variance), each of "
            f"shape {(y.size,)}: one value per prediction, not a sum or a mean. "
            f"Got shape {shapes}."
        )
    if not np.isfinite(parts).all():
        which, at = np.argwhere(~np.isfinite(parts))[0]
        y_at, mean_at, variance_at = inputs[:, at]
        raise _NonFiniteLossError(
            f"{method} returned NaN or infinity in "
            f"{('loss', 'd_mean', 'd_variance')[which]} at y={y_at:.3g}, "
            f"mean={mean_at:.3g}, variance={variance_at:.3g}. Make it finite for "
            "every positive variance."
        )
    if weights is not None:
        parts *= weights.ravel() / weights.mean()
    return _MeanLoss(
        loss=float(parts[0].sum()),
        d_mean=parts[1].reshape(y.shape),
        d_variance=parts[2].reshape(y.shape),
    )


def _mean_loss_of_known(
    rule: ScoringRule, y: Array, mean: Array, variance: Array, weights: Array | None
) -> _MeanLoss:
    """Return `_mean_loss` of the values that y has."""
    known = ~np.isnan(y)
    d_mean = np.zeros(y.shape)
    d_variance = np.zeros(y.shape)
    if not known.any():
        return _MeanLoss(0.0, d_mean, d_variance)
    y, mean, variance = np.broadcast_arrays(y, mean, variance)
    weights = None if weights is None else weights[known]
    score = _mean_loss(rule, y[known], mean[known], variance[known], weights)
    d_mean[known] = score.d_mean
    d_variance[known] = score.d_variance
    return _MeanLoss(score.loss, d_mean, d_variance)
