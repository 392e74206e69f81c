"""What is minimised: a loss on the scale of log(error), plus a quadratic penalty."""

import math
from copy import copy
from typing import Any, NamedTuple, Protocol

import numpy as np

from .._objective import UNUSABLE, Evaluation
from .._resources.progress import Report, silent
from .._typing import Array
from ..scoring_rules import ScoringRule
from .loss_scale import LossScale
from .prior import Prior
from .space import Space

#: A log hyperparameter with a larger standard error than this was hardly determined.
_UNDETERMINED = 10.0


class Loss(Protocol):
    """A loss as a function of theta, with derivatives up to some order."""

    @property
    def rule(self) -> ScoringRule | None: ...

    @property
    def Y(self) -> Array: ...

    def __call__(self, theta: Array, order: int = 1) -> Evaluation: ...

    def subset(self, rows: Array) -> "Loss | None":
        """Return the same loss on some of its rows, if it can be had."""

    def residuals(self, theta: Array) -> tuple[Array, Array]:
        """Return some rows, and for each target what the others leave unexplained."""


class Iterate(NamedTuple):
    """A point of a Space, with the loss there. It is infinite where K is unusable."""

    point: Array
    loss: float
    value: float  # The loss on the scale of log(error), with no penalty.
    gradient: Any  # Of the value, in the point; None unless asked for.
    curvature: Any  # Likewise.


class Penalty(NamedTuple):
    """(point - centre)' precision (point - centre) / 2."""

    centre: Array
    precision: Array

    def __call__(self, point: Array) -> tuple[float, Array]:
        """Return the penalty and its gradient."""
        gap = point - self.centre
        gradient = self.precision @ gap
        return gap @ gradient / 2, gradient


class Problem:
    """A loss over a Space, which counts and reports its evaluations."""

    def __init__(
        self,
        loss: Loss,
        space: Space,
        prior: Prior | None = None,
        report: Report = silent,
    ) -> None:
        self.loss, self.space, self.report = loss, space, report
        self.n, self.prior = len(loss.Y), prior
        self.penalty: Penalty | None = None
        if prior:
            self.penalty = Penalty(prior.mean, prior.precision() / self.n)
        self.scale, self.n_evaluations = LossScale.of(loss.rule, loss.Y), 0
        self.name = "likelihood" if loss.rule is None else type(loss.rule).__name__

    def evaluate(self, point: Array, order: int) -> Iterate:
        """Evaluate a point, or raise the reason why that cannot be done."""
        point, space = np.array(point, dtype=np.float64), self.space
        self.n_evaluations += 1
        with np.errstate(all="ignore"):
            loss, gradient, curvature = self.loss(space.theta(point), order)
            value, slope = self.scale(loss)
            gradient = space.pull_back(slope * gradient) if order else None
            curvature = space.pull_back(curvature) if order > 1 else None
            total = value + (0 if gradient is None else gradient.sum())
            total += curvature.trace() if curvature is not None else 0
        if not math.isfinite(total):
            raise np.linalg.LinAlgError("The loss overflows.")
        self.report(self.name, loss, 1)
        return Iterate(point, loss, value, gradient, curvature)

    def __call__(self, point: Array, order: int) -> Iterate:
        """Evaluate a point, to infinity if K is unusable there."""
        try:
            return self.evaluate(point, order)
        except UNUSABLE:
            return Iterate(np.array(point), np.inf, np.inf, np.zeros(len(point)), None)

    def total(self, at: Iterate) -> tuple[float, Any]:
        """Return the value and any gradient, penalty included."""
        if self.penalty is None:
            return at.value, at.gradient
        value, gradient = self.penalty(at.point)
        return at.value + value, None if at.gradient is None else at.gradient + gradient

    def adapted(self, at: Iterate) -> "Problem":
        """Return the problem with the widths of its prior learned at an iterate."""
        if not (self.prior and self.prior.groups):
            return self
        other, n = copy(self), self.n
        other.prior = prior = self.prior.adapted(
            at.point, n * at.gradient, n * at.curvature
        )
        other.penalty = Penalty(prior.mean, prior.precision() / n)
        return other

    def ended(self, at: Iterate, n_iter: int, converged: bool) -> "Descent":
        """Sum up a descent. Its last iterate has a curvature, unless it is unusable."""
        total = self.total(at)[0]
        if self.prior and at.curvature is not None:
            total += self.prior.occam(self.n * at.curvature) / self.n
        return Descent(at, total, n_iter, converged, self.prior, self.n)

    def best_of(self, points: Any) -> Iterate:
        """Return the lowest of some points."""
        return min((self(p, 0) for p in points), key=lambda at: self.total(at)[0])


class Descent(NamedTuple):
    """Where a descent ended, and how it went."""

    best: Iterate
    total: float  # With the penalty; under a prior, the negative log evidence per row.
    n_iter: int
    converged: bool
    prior: Prior | None  # With the widths that were learned.
    n: int

    def n_effective(self) -> float:
        """Count the hyperparameters that the data determined: tr((H + prior)^-1 H)."""
        H = self.best.curvature
        if H is None:
            return 0.0
        P = np.eye(len(H)) / (self.n * _UNDETERMINED**2) + np.diag(1e-12 * H.diagonal())
        return np.linalg.solve(
            H + P + (self.prior.precision() / self.n if self.prior else 0), H
        ).trace()
