"""The third map, (mean, variance) -> loss; and the likelihood, which may replace it.

Each criterion takes a covariance matrix to a loss, and back to dloss/dK.

A CRPS of 1e-4 would meet an optimiser's absolute tolerances far from the optimum, and
a penalty can only be weighed against a loss with no units. How a rule grows with the
size of the errors is found by trying it, so users' rules are treated as ours are.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._utils import linalg
from .._utils.arrays import count_known, mean_of, mean_variance, of_rows
from .._utils.types import Array
from ..scoring_rules import LogScore, ScoringRule, _get_rule, _mean_loss, _MeanLoss
from .held_out import HeldOut, predict_held_out, without_variance
from .kriging import CUT_OFF, Factor, with_zeros
from .splits import Plan

#: A scoring rule's curvature, on the scale of log(error), over the likelihood's.
RULE_CURVATURE = 0.5
_LOG_2PI = np.log(2 * np.pi)

#: Is shown the factor of K before it is overwritten.
Reader = Callable[[Factor], None]
#: Returns the lower triangle of dloss/dK. It can be called once.
Adjoint = Callable[[], Array]


def negative_log_likelihood(factor: Factor, W: Array, n: int) -> float:
    """Return the loss per value, given whitened Y; restricted, if there is a trend.

    All but n rows are cut off.
    """
    constant = (n - len(factor.R)) * _LOG_2PI + factor.log_determinant()
    constant -= (len(W) - n) * math.log(CUT_OFF)
    return float(linalg.inner(W, W) / W.shape[1] + constant) / (2 * max(n, 1))


def held_out_loss(
    rule: ScoringRule, Y: Array, values: HeldOut, weights: Array | None
) -> float:
    """Return the mean loss of some held-out values. Y and the weights have all rows."""
    y = Y[values.rows]
    weights = of_rows(weights, values.rows)
    return _mean_loss(rule, y, y - values.residual, values.variance, weights).loss


def try_rule(rule: ScoringRule, Y: Array, size: float) -> _MeanLoss:
    """Score forecasts whose errors and standard deviation are of a given size."""
    sample = np.nan_to_num(Y[:: 1 + len(Y) // 100])
    y = np.repeat(sample.reshape(-1, 1), 4, axis=1)
    mean = y + size * np.array([-0.3, 0.3, -1.2, 1.2])
    return _mean_loss(rule, y, mean, np.array(size**2))


class LossScale(NamedTuple):
    """The map loss -> gain * asinh((loss - floor) / unit); linear with no unit."""

    gain: float = 1.0
    floor: float = 0.0
    unit: float | None = None

    @classmethod
    def of(cls, rule: ScoringRule, Y: Array) -> "LossScale":
        """Find the map for a rule."""
        size = np.sqrt(mean_variance(Y))
        wide = try_rule(rule, Y, size).loss
        middle = try_rule(rule, Y, size / 8).loss
        narrow = try_rule(rule, Y, size / 64).loss
        if not wide > middle > narrow:
            largest = max(abs(wide), abs(middle), abs(narrow))
            return cls(gain=1 / (largest or 1.0))
        power = np.log((wide - middle) / (middle - narrow)) / np.log(8)
        if power > 0.1:  # As CRPS: log(loss), counted from a perfect forecast's loss.
            floor = try_rule(rule, Y, size * 1e-30).loss
            return cls(floor=floor, unit=1e-20 * (wide - floor))
        if power < -0.1:  # As the quadratic score: -log(-loss), continued through 0.
            return cls(gain=-1 / power, unit=(wide - middle) / (8**-power - 1) / 10)
        return cls(gain=np.log(8) / (wide - middle))  # As the log score.

    def value(self, loss: float) -> float:
        """Return the mapped loss."""
        if self.unit is None:
            return self.gain * loss
        return self.gain * np.arcsinh((loss - self.floor) / self.unit)

    def slope(self, loss: float) -> float:
        """Return the map's derivative."""
        if self.unit is None:
            return self.gain
        return self.gain / np.hypot(loss - self.floor, self.unit)


class Criterion(ABC):
    """A loss per value of y."""

    #: Whether it scores held-out rows, and so depends on the splits.
    holds_out: bool
    #: Whether the average information is its own curvature, or only a stand-in.
    has_own_curvature: bool
    #: How it scores one Gaussian prediction.
    rule: ScoringRule

    @property
    @abstractmethod
    def name(self) -> str:
        """What the progress bar calls it."""

    @abstractmethod
    def of_matrix(
        self,
        K: Array,
        Y: Array,
        F: Array,
        *,
        plan: Plan,
        room: Array,
        extra_noise: Array | None = None,
        weights: Array | None = None,
        read: Reader | None = None,
    ) -> tuple[float, Adjoint]:
        """Return the loss under the covariance K, which is overwritten.

        K is (n, n), Y (n, n_targets), and the trend's F (n, p). The adjoint may use
        `room`, which is like K.
        `extra_noise` is noise in K, but no part of its row's held-out prediction.
        `weights` are those of the rows in a mean of held-out losses.
        """

    @abstractmethod
    def of_solution(
        self, Y: Array, held_out: HeldOut, log_likelihood: float, weights: Array | None
    ) -> float:
        """Return the loss of a model that is already conditioned on Y."""

    @abstractmethod
    def curvature_factor(self, misfit: float) -> float:
        """Return its curvature over the average information. misfit is y'By / n."""

    @abstractmethod
    def loss_scale(self, Y: Array) -> LossScale:
        """Return the map from its loss to the scale of log(error)."""

    @abstractmethod
    def ignores_variance(self, Y: Array) -> bool:
        """Tell whether, like "press", it cannot identify the variance."""

    def flat_loss(self, Y: Array) -> float:
        """Return the loss of a model that knows only the mean and variance of Y."""
        variance = np.array(mean_variance(Y))
        return _mean_loss(self.rule, Y, mean_of(Y), variance).loss


@dataclass(frozen=True)
class Likelihood(Criterion):
    """The negative log marginal likelihood."""

    holds_out = False
    has_own_curvature = True
    rule = LogScore()

    @property
    def name(self) -> str:
        return "likelihood"

    def of_matrix(
        self,
        K: Array,
        Y: Array,
        F: Array,
        *,
        plan: Plan,
        room: Array,
        extra_noise: Array | None = None,
        weights: Array | None = None,
        read: Reader | None = None,
    ) -> tuple[float, Adjoint]:
        factor = Factor.of(K, F)
        Y, n = with_zeros(Y)
        W = factor.whiten(Y)
        if read:
            read(factor)

        def adjoint() -> Array:  # Rasmussen and Williams (2006), equation 5.9
            a = linalg.solve_lower(factor.L, W, transpose=True)
            B = factor.into_precision()
            share = 0.5 / max(n, 1)
            linalg.add_gram(B, a, -share / Y.shape[1], keep=share)
            return B

        return negative_log_likelihood(factor, W, n), adjoint

    def of_solution(
        self, Y: Array, held_out: HeldOut, log_likelihood: float, weights: Array | None
    ) -> float:
        return float(-log_likelihood / count_known(Y).sum())

    def curvature_factor(self, misfit: float) -> float:
        if misfit <= math.e:
            return 1.0
        # The loss is then exponential in theta, and a bare Newton step would divide it
        # by only e. This one aims to remove the whole misfit.
        return 1 / math.log(misfit)

    def loss_scale(self, Y: Array) -> LossScale:
        return LossScale()

    def ignores_variance(self, Y: Array) -> bool:
        return False


@dataclass(frozen=True)
class HeldOutScore(Criterion):
    """The mean of a scoring rule over the held-out predictions."""

    rule: ScoringRule
    holds_out = True
    has_own_curvature = False

    @property
    def name(self) -> str:
        return type(self.rule).__name__

    def of_matrix(
        self,
        K: Array,
        Y: Array,
        F: Array,
        *,
        plan: Plan,
        room: Array,
        extra_noise: Array | None = None,
        weights: Array | None = None,
        read: Reader | None = None,
    ) -> tuple[float, Adjoint]:
        filled, _ = with_zeros(Y)
        residual, variance, accumulate = predict_held_out(K, filled, F, plan, read)
        y = Y[plan.rows]
        if extra_noise is not None:
            variance = without_variance(variance, extra_noise[plan.rows])
        score = _mean_loss(
            self.rule, y, y - residual, variance[:, None], of_rows(weights, plan.rows)
        )

        def adjoint() -> Array:
            room.fill(0.0)
            accumulate(room, score.d_mean, score.d_variance.sum(axis=1))
            return room

        return score.loss, adjoint

    def of_solution(
        self, Y: Array, held_out: HeldOut, log_likelihood: float, weights: Array | None
    ) -> float:
        return held_out_loss(self.rule, Y, held_out, weights)

    def curvature_factor(self, misfit: float) -> float:
        # Unlike the likelihood, log(error) ignores the scale of y.
        return RULE_CURVATURE / (misfit or 1.0)

    def loss_scale(self, Y: Array) -> LossScale:
        return LossScale.of(self.rule, Y)

    def ignores_variance(self, Y: Array) -> bool:
        score = try_rule(self.rule, Y, size=np.sqrt(mean_variance(Y)))
        return not score.d_variance.any()


LIKELIHOOD = Likelihood()


def criterion_of(parameter: str | ScoringRule) -> Criterion:
    """Return what a `criterion` parameter stands for."""
    if parameter == "likelihood":
        return LIKELIHOOD
    return HeldOutScore(_get_rule(parameter))
