"""What an exact fit leaves on the estimator."""

from dataclasses import dataclass

import numpy as np
from sklearn.gaussian_process.kernels import Kernel

from .._arrays import squeeze_targets
from .._criteria import Criterion
from .._held_out import HeldOut, Splits
from .._inputs.training import TrainingData
from .._state import Record, State
from .._trend import Trend
from .._typing import Array
from .solution import Solution


@dataclass(frozen=True, kw_only=True)
class Conditioning(Record):
    """The kernel, given the rows."""

    kernel_: Kernel
    cv_loss_: float
    jitter_: float
    log_marginal_likelihood_value_: float
    alpha_: Array
    L_: Array
    trend_coef_: Array | None
    _criterion: Criterion
    _held_out: HeldOut
    _splits: Splits
    _groups: Array | None
    _trend: Trend
    _trend_beta: Array
    _trend_factors: list[tuple[Array, Array]]

    @classmethod
    def of(
        cls, solution: Solution, data: TrainingData, trend: Trend, splits: Splits
    ) -> "Conditioning":
        """Record a solution on some data."""
        objective = solution.objective
        factors = solution.factors
        L = factors[0].L
        if len(factors) > 1:  # Each stays in Fortran order.
            L = np.stack([factor.L.T for factor in factors]).swapaxes(1, 2)
        coefficients = None
        if trend.spec is not None:
            in_units = trend.in_user_units(solution.beta, objective.F, data.target)
            coefficients = squeeze_targets(in_units)
        groups = data.given.groups
        return cls(
            kernel_=objective.kernel,
            cv_loss_=solution.loss,
            jitter_=objective.jitter,
            log_marginal_likelihood_value_=solution.log_likelihood,
            alpha_=solution.a.reshape(data.given.y.shape),
            L_=L,
            trend_coef_=coefficients,
            _criterion=objective.criterion,
            _held_out=solution.held_out,
            _splits=splits,
            _groups=None if groups is None else groups.copy(),
            _trend=trend,
            _trend_beta=solution.beta,
            _trend_factors=[(factor.Q, factor.R) for factor in factors],
        )


@dataclass(frozen=True, kw_only=True)
class ExactState(State):
    """All that the exact estimator has."""

    conditioning: Conditioning
    n_iter_: int
    _n_dims: int  # kernel_.n_dims is slow.
    _rng: np.random.RandomState
    _n_fitted: int  # The rows before those of `partial_fit`.
    _has_warned: bool  # Whether `partial_fit` has said that the bands fail.
