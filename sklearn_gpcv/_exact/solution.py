"""Condition on the data, once the kernel is known."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._core.criteria import negative_log_likelihood
from .._core.held_out import HeldOut
from .._core.kriging import Factor, with_least_jitter, with_zeros
from .._core.objective import Objective, target_groups
from .._utils.types import Array


class Solution(NamedTuple):
    """All that follows from the final kernel."""

    objective: Objective  # With the jitter that it needs.
    held_out: HeldOut  # An outlier's variance includes its own extra noise.
    factors: list[Factor]  # One for all targets, or one each.
    a: Array  # B Y
    beta: Array  # Coefficients of the trend's matrix.
    log_likelihood: float
    loss: float


def condition(objective: Objective) -> Solution:
    """Condition on the data, at the kernel's own hyperparameters."""

    def attempt(jitter: float) -> Solution:
        steadied = replace(objective, jitter=jitter)
        held_out, factors = steadied.solve()
        return complete(steadied, held_out, factors)

    _, solution = with_least_jitter(attempt, objective.kernel, len(objective.Y))
    return solution


def complete(
    objective: Objective, held_out: HeldOut, factors: list[Factor]
) -> Solution:
    """Compute what follows from the factors and the held-out values."""
    a = []
    beta = []
    log_likelihood = 0.0
    for factor, targets in zip(factors, target_groups(objective.noise)):
        Y, n = with_zeros(objective.Y[:, targets])
        a.append(factor.solve(Y))
        beta.append(factor.trend_coefficients(Y))
        loss = negative_log_likelihood(factor, factor.whiten(Y), n)
        log_likelihood -= np.float64(loss) * n * Y.shape[1]
    scored = held_out
    if objective.outlier_variance is not None:
        scored = held_out.without_outlier_variance(objective.outlier_variance)
    return Solution(
        objective=objective,
        held_out=held_out,
        factors=factors,
        a=np.hstack(a),
        beta=np.hstack(beta),
        log_likelihood=log_likelihood,
        loss=objective.criterion.of_solution(objective.Y, scored, log_likelihood),
    )
