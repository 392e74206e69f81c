"""One descent, by the built-in method or by the user's optimiser."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._core.objective import Need
from .._utils.types import Array
from . import trust_region
from .problem import Descent, Iterate, Problem

#: A gain in log(error) that no user would notice, and that single precision can tell.
SLIGHT_GAIN = 1e-4


@dataclass(frozen=True)
class Optimizer:
    """The estimator's `optimizer`, `max_iter` and `tol`."""

    method: str | Callable[..., Any]
    max_iter: int
    tol: float
    ends_precisely: bool = True  # False: single precision may last to the end.

    @property
    def is_users(self) -> bool:
        """Whether the method is the user's own callable."""
        return callable(self.method)

    @property
    def need(self) -> Need:
        """What a descent needs at its start."""
        return Need.LOSS if self.is_users else Need.CURVATURE

    def loosened(self, tol: float) -> "Optimizer":
        """Return the same optimiser with a tolerance of at least `tol`."""
        return replace(self, tol=max(self.tol, tol))

    def descend(self, problem: Problem, start: Iterate) -> Descent:
        """Descend from an iterate that meets the `need`, unless it is unusable."""
        if callable(self.method):
            return _call_optimizer(self.method, problem, start.point)
        if np.isinf(start.value):
            return problem.ended(start, n_iter=0, converged=True)
        return trust_region.descend(
            problem,
            start,
            max_iter=self.max_iter,
            tol=self.tol,
            ends_precisely=self.ends_precisely and self.tol < SLIGHT_GAIN,
        )


def _call_optimizer(
    optimizer: Callable[..., Any], problem: Problem, start: Array
) -> Descent:
    """Call a user's optimiser as scikit-learn does: on the loss, if unpenalised."""

    def obj_func(theta: Array, eval_gradient: bool = True) -> Any:
        at = problem(theta, Need.GRADIENT if eval_gradient else Need.LOSS)
        value, gradient = problem.total(at)
        if problem.penalty is None and np.isfinite(value):
            value = at.loss
            if eval_gradient:
                gradient = gradient / problem.scale.slope(value)
        return (value, gradient) if eval_gradient else value

    before = problem.n_evaluations
    result = optimizer(obj_func, start.copy(), bounds=problem.space.bounds.copy())
    if not isinstance(result, tuple | list) or np.shape(result[0]) != start.shape:
        raise ValueError(
            "A callable optimizer must return (theta_opt, func_min), with theta_opt of "
            f"shape {start.shape}."
        )
    n_evaluations = max(1, problem.n_evaluations - before)
    end = problem(result[0], Need.CURVATURE)
    return problem.ended(end, n_iter=n_evaluations, converged=True)
