"""What is minimised: a loss on the scale of log(error), plus a quadratic penalty."""

import math
from contextlib import suppress
from copy import copy
from typing import Any, NamedTuple, Protocol

import numpy as np

from .._core.criteria import Criterion
from .._core.objective import UNUSABLE, Evaluation, Need
from .._utils.progress import Report, silent
from .._utils.symmetric import Symmetric, as_array, plus_diagonal, solve
from .._utils.types import Array
from .prior import Prior
from .space import Space

#: A fit is flat if its `gain` is less than this.
FLAT = 0.2
#: A log hyperparameter with a larger standard error than this was hardly determined.
_UNDETERMINED = 10.0


class Loss(Protocol):
    """A criterion on some data, as a function of theta."""

    @property
    def criterion(self) -> Criterion: ...

    @property
    def Y(self) -> Array: ...

    def __call__(self, theta: Array, need: Need = Need.GRADIENT) -> Evaluation: ...

    def coarse(self) -> "Loss":
        """Return a quicker and less precise version, or else the loss itself."""

    def subset(self, rows: Array) -> "Loss | None":
        """Return the same loss on some of its rows, if it can be had."""

    def residuals(self, theta: Array) -> tuple[Array, Array]:
        """Return some rows, and for each target what the others leave unexplained."""


class Iterate(NamedTuple):
    """A point of a Space, with the loss there. It is infinite where K is unusable."""

    point: Array
    loss: float
    value: float  # The loss on the scale of log(error), with no penalty.
    gradient: Any  # Of the value, in the point; None unless it was needed.
    curvature: Any  # Of the value too; None unless it was needed.


class Penalty(NamedTuple):
    """(point - centre)' precision (point - centre) / 2."""

    centre: Array
    precision: Symmetric

    def __call__(self, point: Array) -> tuple[float, Array]:
        """Return the penalty and its gradient."""
        offset = point - self.centre
        gradient = self.precision @ offset
        return offset @ gradient / 2, gradient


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
        least = 1 / (self.n * _UNDETERMINED**2) + 1e-12 * H.diagonal()
        posterior = plus_diagonal(H, least)
        if self.prior:
            posterior = posterior + self.prior.precision() / self.n
        if not isinstance(H, np.ndarray):
            root = H.root().T
            if (solved := solve(posterior, root)) is not None:
                return float(np.sum(root * solved))
        shares = solve(posterior, as_array(H))
        if shares is None:
            shares = np.linalg.solve(as_array(posterior), as_array(H))
        return shares.trace()


class Problem:
    """A loss over a Space, which counts and reports its evaluations.

    A `prior` is also the penalty, and its widths are learned on the way. A `coarse`
    problem takes the loss's coarse version, until that fails.
    """

    def __init__(
        self,
        loss: Loss,
        space: Space,
        *,
        prior: Prior | None = None,
        report: Report = silent,
        coarse: bool = False,
    ) -> None:
        self.loss = loss
        self._evaluated = loss.coarse() if coarse else loss
        self.space = space
        self.report = report
        self.n = len(loss.Y)
        self.scale = loss.criterion.loss_scale(loss.Y)
        self.n_evaluations = 0
        self.prior = prior
        self.penalty = self._penalty_of(prior) if prior else None

    def _penalty_of(self, prior: Prior) -> Penalty:
        return Penalty(prior.mean, prior.precision() / self.n)

    @property
    def is_coarse(self) -> bool:
        """Whether evaluations are in single precision."""
        return self._evaluated is not self.loss

    def precise(self) -> "Problem":
        """Return the same problem in double precision."""
        other = copy(self)
        other._evaluated = self.loss
        return other

    def _loss_at(self, theta: Array, need: Need) -> Evaluation:
        if self.is_coarse:
            with suppress(*UNUSABLE):
                return self._evaluated(theta, need)
            self._evaluated = self.loss
        return self.loss(theta, need)

    def evaluate(self, point: Array, need: Need) -> Iterate:
        """Evaluate a point, or raise the reason why that cannot be done."""
        point = np.array(point, dtype=np.float64)
        self.n_evaluations += 1
        gradient = None
        curvature = None
        with np.errstate(all="ignore"):
            found = self._loss_at(self.space.theta(point), need)
            value = self.scale.value(found.loss)
            checksum = value
            if need >= Need.GRADIENT:
                slope = self.scale.slope(found.loss)
                gradient = self.space.pull_back(slope * found.gradient)
                checksum += gradient.sum()
            if need >= Need.CURVATURE:
                curvature = self.space.pull_back(found.curvature)
                checksum += curvature.trace()
        if not math.isfinite(checksum):
            raise np.linalg.LinAlgError("The loss overflows.")
        self.report(self.loss.criterion.name, found.loss, 1)
        return Iterate(point, found.loss, value, gradient, curvature)

    def __call__(self, point: Array, need: Need) -> Iterate:
        """Evaluate a point, to infinity if K is unusable there."""
        try:
            return self.evaluate(point, need)
        except UNUSABLE:
            return Iterate(
                point=np.array(point),
                loss=np.inf,
                value=np.inf,
                gradient=np.zeros(len(point)),
                curvature=None,
            )

    def total(self, at: Iterate) -> tuple[float, Any]:
        """Return the value and any gradient, penalty included."""
        if self.penalty is None:
            return at.value, at.gradient
        value, gradient = self.penalty(at.point)
        if at.gradient is None:
            return at.value + value, None
        return at.value + value, at.gradient + gradient

    def gain(self, at: Iterate) -> float:
        """Return how far log(error) is below that of predicting the mean."""
        flat = self.loss.criterion.flat_loss(self.loss.Y)
        return self.scale.value(flat) - at.value

    def with_prior(self, prior: Prior) -> "Problem":
        """Return the same problem under another prior."""
        other = copy(self)
        other.prior = prior
        other.penalty = self._penalty_of(prior)
        return other

    def adapted(self, at: Iterate) -> "Problem":
        """Return the problem with the widths of its prior learned at an iterate."""
        if not (self.prior and self.prior.groups):
            return self
        gradient = self.n * at.gradient
        curvature = self.n * at.curvature
        return self.with_prior(self.prior.adapted(at.point, gradient, curvature))

    def ended(self, at: Iterate, *, n_iter: int, converged: bool) -> Descent:
        """Sum up a descent. Its last iterate has a curvature, unless it is unusable."""
        total, _ = self.total(at)
        if self.prior and at.curvature is not None:
            total += self.prior.occam(self.n * at.curvature) / self.n
        return Descent(
            best=at,
            total=total,
            n_iter=n_iter,
            converged=converged,
            prior=self.prior,
            n=self.n,
        )

    def best_of(self, points: Array) -> Iterate:
        """Return the lowest of some points."""
        iterates = [self(point, Need.LOSS) for point in points]
        return min(iterates, key=lambda at: self.total(at)[0])


class Start(NamedTuple):
    """A point, and the problem to descend on from there."""

    problem: Problem
    point: Array
