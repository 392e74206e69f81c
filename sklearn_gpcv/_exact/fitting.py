"""The steps of an exact fit. Each takes values and returns one."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._covariance.structure import fallback_arrays
from .._held_out import HeldOut, Splits, draw_splits, splits_from_labels
from .._inputs.training import TrainingData
from .._kriging import Factor
from .._linalg import PANEL
from .._objective import (
    UNUSABLE,
    Objective,
    negative_log_likelihood,
    target_groups,
    workspace_doubles,
)
from .._resources.memory import jobs_that_fit
from .._search.jitter import with_least_jitter
from .._search.problem import Descent
from .._search.search import Search
from .._typing import Array
from ..scoring_rules import _mean_loss


def choose_splits(cv: Any, data: TrainingData, copies_together: bool) -> Splits:
    """Draw the splits that `cv` stands for."""
    if cv is not None:
        return draw_splits(cv, data.X, data.raw_y, data.groups)
    labels = data.labels(copies_together)
    return None if labels is None else splits_from_labels(labels)


def plan_memory(objective: Objective, n_starts: int, n_jobs: int | None) -> int | None:
    """Return the n_jobs that there is room for, or raise MemoryError."""
    n, kernel = len(objective.X), objective.kernel
    arrays = fallback_arrays(kernel, objective.closed_form, eval_gradient=n_starts > 0)
    each = workspace_doubles(n) + arrays * n**2 + 2 * PANEL * n
    factors = 2 * (objective.noise.shape[1] - 1) * n**2
    extra = objective.plan.extra_doubles
    return jobs_that_fit(n, factors, each + extra, n_jobs, max(1, n_starts))


def find_kernel(
    search: Search, objective: Objective, shrinkage: float, copies: Array | None
) -> Descent:
    """Minimise the objective. The likelihood counts one row of each set of copies."""
    # Copies would reward the likelihood without limit for zero noise.
    rows = None if copies is None else np.unique(copies, return_index=True)[1]

    def attempt(search: Search, jitter: float) -> Descent:
        loss = replace(objective, jitter=jitter)
        if loss.rule is None:
            return search.minimize(loss.likelihood(rows))
        if shrinkage:
            return search.shrink(loss, loss.likelihood(rows), shrinkage)
        return search.minimize(loss)

    # The first start sets the jitter. If none makes it usable, the next start leads.
    errors = []
    while True:
        try:
            return with_least_jitter(
                partial(attempt, search), objective.kernel, search.n
            )[1]
        except UNUSABLE as error:
            errors.append(error)
            if not search.restarts:
                raise errors[0] from None
        finally:
            objective.pool.free.clear()
        first, *rest = search.restarts
        search = replace(
            search, space=replace(search.space, start=first), restarts=rest
        )


class Solution(NamedTuple):
    """All that follows from the final kernel."""

    jitter: float
    held_out: HeldOut
    factors: list[Factor]  # One for all targets, or one each.
    a: Array  # B Y
    beta: Array  # Coefficients of the trend's matrix.
    log_likelihood: float
    loss: float


def condition(objective: Objective) -> Solution:
    """Condition on the data, at the kernel's own hyperparameters."""
    jitter, (held_out, factors) = with_least_jitter(
        lambda jitter: replace(objective, jitter=jitter).solve(),
        objective.kernel,
        len(objective.Y),
    )
    return complete(objective, jitter, held_out, factors)


def complete(
    objective: Objective, jitter: float, held_out: HeldOut, factors: list[Factor]
) -> Solution:
    """Compute what follows from the factors and the held-out values."""
    Y = objective.Y
    pairs = list(zip(factors, (Y[:, g] for g in target_groups(objective.noise))))
    a = np.hstack([f.solve(y) for f, y in pairs])
    beta = np.hstack([f.trend_coefficients(y) for f, y in pairs])
    loss = float(np.mean([negative_log_likelihood(f, y) for f, y in pairs]))
    log_likelihood = np.float64(-loss * Y.size)
    if objective.rule is not None:
        y, (_, residual, variance) = Y[held_out.rows], held_out
        loss = _mean_loss(objective.rule, y, y - residual, variance)[0]
    return Solution(jitter, held_out, factors, a, beta, log_likelihood, loss)
