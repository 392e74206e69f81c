"""One descent, by L-BFGS-B or by the user's optimiser."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.optimize import minimize

from .._objective import UNUSABLE
from .._resources.progress import Report, silent
from .._typing import Array
from ..scoring_rules import ScoringRule
from .loss_scale import LossScale
from .space import Space


class Loss(Protocol):
    """A loss and its gradient as a function of theta."""

    @property
    def rule(self) -> ScoringRule | None: ...

    @property
    def Y(self) -> Array: ...

    def __call__(
        self, theta: Array | None, eval_gradient: bool = True
    ) -> tuple[float, Any]: ...


class Visit(NamedTuple):
    """A point with its scale-free, penalised value; infinite where K is unusable."""

    point: Array
    value: float
    gradient: Array
    loss: float


class Descent(NamedTuple):
    """The best point of a descent, and how it went."""

    best: Visit
    n_iter: int
    n_evaluations: int
    converged: bool


class Target:
    """What is minimised: scale(loss) + strength |theta - anchor|^2."""

    def __init__(
        self,
        loss: Loss,
        space: Space,
        anchor: Array | float = 0.0,
        strength: Array | float = 0.0,
    ) -> None:
        self.loss, self.space = loss, space
        self.anchor, self.strength = anchor, strength
        self.scale = LossScale.of(loss.rule, loss.Y)
        self.name = "likelihood" if loss.rule is None else type(loss.rule).__name__

    def evaluate(self, point: Array, eval_gradient: bool = True) -> Visit:
        """Evaluate a point, or raise the reason why that cannot be done."""
        point = np.array(point, dtype=np.float64)
        theta = self.space.theta(point)
        with np.errstate(all="ignore"):
            loss, gradient = self.loss(theta, eval_gradient)
            value, slope = self.scale(loss)
            gap = theta - self.anchor
            value += np.sum(self.strength * gap * gap)
            gradient = slope * gradient + 2 * self.strength * gap
        if not np.isfinite(value + gradient.sum()):
            raise np.linalg.LinAlgError("The loss overflows.")
        return Visit(point, value, self.space.pull_back(gradient), loss)

    def __call__(self, point: Array, eval_gradient: bool = True) -> Visit:
        """Evaluate a point, to infinity if K is unusable there."""
        try:
            return self.evaluate(point, eval_gradient)
        except UNUSABLE:
            return Visit(np.array(point), np.inf, np.zeros(len(point)), np.inf)

    def best_of(self, points: list[Array]) -> Visit:
        """Return the lowest of some points."""
        return min(
            (self(p, eval_gradient=False) for p in points), key=lambda v: v.value
        )


class _Settled(Exception):
    """Ends a run of L-BFGS-B from its callback."""


class _Walk:
    """The state of one descent: its best point and its record of progress."""

    def __init__(
        self, target: Target, start: Visit, tol: float, report: Report
    ) -> None:
        self.target, self.tol, self.report = target, tol, report
        self.best = start
        self.values = [self.best.value]  # The best so far, after each iteration.
        self.n_evaluations = 1
        self.failed = False

    def visit(self, point: Array) -> Visit:
        if np.array_equal(point, self.best.point):
            return self.best
        visit = self.target(point)
        self.n_evaluations += 1
        if visit.value < self.best.value:
            self.best = visit
        self.report(self.target.name, self.best.loss, 1)
        return visit

    def for_lbfgs(self, point: Array, unit: float) -> tuple[float, Array]:
        visit, best = self.visit(point), self.best
        if np.isinf(visit.value):
            # Infinity would end the line search. A steep rise makes it back off.
            self.failed = True
            rise = np.abs(best.gradient * (point - best.point)).sum()
            visit = Visit(point, self.values[-1] + rise, -3 * best.gradient, np.inf)
        return (visit.value - self.values[0]) / unit, visit.gradient / unit

    def end_iteration(self, point: Array) -> None:
        self.values.append(self.best.value)
        # One iteration alone can be a short step, so it takes a level gradient too.
        span = 1 if np.abs(self.best.gradient).max() <= 100 * self.tol else 3
        recent = self.values[-1 - span :]
        if len(recent) > span and recent[0] - recent[-1] <= self.tol:
            raise _Settled


@dataclass(frozen=True)
class Optimizer:
    """The estimator's `optimizer`, `max_iter` and `tol`."""

    method: str | Callable[..., Any]
    max_iter: int
    tol: float

    def loosened(self, tol: float) -> "Optimizer":
        """Return the same optimiser with a tolerance of at least `tol`."""
        return replace(self, tol=max(self.tol, tol))

    def descend(
        self, target: Target, start: Array, report: Report = silent, guess: bool = False
    ) -> Descent:
        """Descend from `start`. An unusable start is an error, unless it is a guess."""
        first = target(start) if guess else target.evaluate(start)
        report(target.name, first.loss, 1)
        walk = _Walk(target, first, self.tol, report)
        if callable(self.method):
            return _call_optimizer(self.method, walk)
        while np.isfinite(walk.best.value) and len(walk.values) <= self.max_iter:
            before, walk.failed = walk.best.value, False
            if self._run_lbfgs(walk) or before - walk.best.value <= 100 * self.tol:
                break
        n_iter = len(walk.values) - 1
        settled = n_iter < self.max_iter or np.ptp(walk.values[-2:]) <= self.tol
        return Descent(walk.best, max(1, n_iter), walk.n_evaluations, bool(settled))

    def _run_lbfgs(self, walk: _Walk) -> bool:
        """Run from the best point; return False if a fresh run might go further.

        A line search that fails in a fresh run has met the rounding error of the loss,
        which is as converged as floating point allows.
        """
        # L-BFGS-B's first step is the whole gradient. Scale it to move a log
        # hyperparameter by up to 2: far enough to matter, but short of the bounds.
        unit = max(0.1, np.abs(walk.best.gradient).max() / 2)
        options = {"ftol": 0.0, "gtol": self.tol / unit, "maxcor": 30, "maxls": 12}
        options["maxiter"] = self.max_iter + 1 - len(walk.values)
        try:
            result = minimize(
                walk.for_lbfgs,
                walk.best.point,
                args=(unit,),
                jac=True,
                method="L-BFGS-B",
                bounds=walk.target.space.bounds,
                callback=walk.end_iteration,
                options=options,
            )
        except _Settled:
            return not walk.failed and unit < 100
        return result.success and not walk.failed and unit < 100


def _call_optimizer(optimizer: Callable[..., Any], walk: _Walk) -> Descent:
    """Call a user's optimiser as scikit-learn does: on the loss, if unpenalised."""
    target = walk.target

    def obj_func(theta: Array, eval_gradient: bool = True) -> Any:
        visit = target(theta, eval_gradient)
        walk.n_evaluations += 1
        walk.report(target.name, visit.loss, 1)
        value, gradient = visit.value, visit.gradient
        if not np.any(target.strength) and np.isfinite(value):
            value, gradient = visit.loss, gradient / target.scale(visit.loss)[1]
        return (value, gradient) if eval_gradient else value

    start = walk.best.point
    result = optimizer(obj_func, start.copy(), bounds=target.space.bounds.copy())
    if not isinstance(result, tuple | list) or np.shape(result[0]) != start.shape:
        raise ValueError(
            "A callable optimizer must return (theta_opt, func_min), with theta_opt of "
            f"shape {start.shape}."
        )
    return Descent(target(result[0]), walk.n_evaluations, walk.n_evaluations, True)
