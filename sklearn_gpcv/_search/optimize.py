"""One descent, by the built-in method or by the user's optimiser."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._typing import Array
from . import trust_region
from .problem import Descent, Iterate, Problem


@dataclass(frozen=True)
class Optimizer:
    """The estimator's `optimizer`, `max_iter` and `tol`."""

    method: str | Callable[..., Any]
    max_iter: int
    tol: float

    @property
    def order(self) -> int:
        """The derivatives that a descent needs at its start."""
        return 0 if callable(self.method) else 2

    def loosened(self, tol: float) -> "Optimizer":
        """Return the same optimiser with a tolerance of at least `tol`."""
        return replace(self, tol=max(self.tol, tol))

    def descend(self, problem: Problem, start: Iterate) -> Descent:
        """Descend from an iterate of this `order`, unless it is unusable."""
        if callable(self.method):
            return _call_optimizer(self.method, problem, start.point)
        if np.isinf(start.value):
            return problem.ended(start, 0, True)
        return trust_region.descend(problem, start, self.max_iter, self.tol)


def _call_optimizer(
    optimizer: Callable[..., Any], problem: Problem, start: Array
) -> Descent:
    """Call a user's optimiser as scikit-learn does: on the loss, if unpenalised."""

    def obj_func(theta: Array, eval_gradient: bool = True) -> Any:
        at = problem(theta, int(eval_gradient))
        value, gradient = problem.total(at)
        if problem.penalty is None and np.isfinite(value):
            value = at.loss
            gradient = gradient / problem.scale(value)[1] if eval_gradient else None
        return (value, gradient) if eval_gradient else value

    before = problem.n_evaluations
    result = optimizer(obj_func, start.copy(), bounds=problem.space.bounds.copy())
    if not isinstance(result, tuple | list) or np.shape(result[0]) != start.shape:
        raise ValueError(
            "A callable optimizer must return (theta_opt, func_min), with theta_opt of "
            f"shape {start.shape}."
        )
    n_evaluations = max(1, problem.n_evaluations - before)
    return problem.ended(problem(result[0], 2), n_evaluations, True)
