"""Which descents to run: the start, restarts, a second start, and shrinkage."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from sklearn.gaussian_process.kernels import Kernel

from .._core.objective import UNUSABLE, Need
from .._utils.arrays import fair_sample
from .._utils.parallel import n_workers, run_tasks
from .._utils.progress import Report, silent
from .._utils.types import Array
from . import trust_region
from .prior import Prior
from .problem import FLAT, Descent, Iterate, Loss, Penalty, Problem, Start
from .space import Space
from .user_space import UserSpace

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


#: Under a prior, a gain of less than this in log likelihood is not worth a step.
_NEGLIGIBLE = 0.02
#: On a subset of the rows, a gain of less than this is not worth a step.
_NEGLIGIBLE_ON_SUBSET = 0.3
#: From this many rows, the search starts from a fit on this share of them.
SUBSET_FROM = 600
_SUBSET_SHARE = 1 / 3
#: A second start replaces the fit only if it lowers log(error) by more than this.
_BETTER = 1e-4


#: The built-in optimiser, for fits on the side.
SIDE_OPTIMIZER = Optimizer("fmin_l_bfgs_b", max_iter=100, tol=1e-6)


def rough_tolerance(n: int) -> float:
    """Return the gain in log(error) that is not worth a step on n rows."""
    return max(_NEGLIGIBLE / n, SLIGHT_GAIN)


class WarmStart(NamedTuple):
    """What an earlier fit found, for another to begin at."""

    where: Kernel | Array  # Its kernel, or its point in the same space.
    prior: Prior | None = None
    warp: Any = None
    settled: bool = False  # Whether it was on these rows, and had its second start.
    is_distant: bool = False  # Whether it was of another model, so many steps remain.
    most_likely: Descent | None = None  # Its search, if of this very likelihood.

    def point_in(self, space: Space) -> Array | None:
        """Return its point in a space, unless its kernel is of another structure."""
        if isinstance(self.where, Kernel):
            return space.point_of(self.where)
        return self.where


@dataclass(frozen=True, kw_only=True)
class Search:
    """A search for hyperparameters on n rows."""

    space: Space
    optimizer: Optimizer
    n: int
    restarts: Sequence[Array] = ()
    n_jobs: int | None = 1
    report: Report = silent
    warm_start: WarmStart | None = None  # A fit to begin at.

    def minimize(self, loss: Loss) -> Descent:
        """Return the best descent from the start and the restarts."""
        problem = self._problem(loss, self.space.prior)
        resumed, first = self._first_iterate(problem)
        best = self._best_descent(resumed, first)
        settled = self.warm_start and self.warm_start.settled
        if settled or self.optimizer.is_users or not best.converged:
            return best
        return self._better(best, self.space.second_start(problem, best))

    def shrink(
        self, loss: Loss, most_likely: Callable[["Search"], Descent], shrinkage: float
    ) -> Descent:
        """Minimise the loss near the likelihood's optimum, which a function finds."""
        # Made first, so that a faulty rule is reported at once.
        problem = self._problem(loss, prior=None)
        search = self.roughly() if self.space.prior else self
        centre = self.warm_start and self.warm_start.most_likely
        centre = centre or most_likely(self.preliminary() if self.space.prior else self)
        problem.penalty = self.pull_to(centre.best.point, shrinkage, centre.prior)
        start = problem.evaluate(centre.best.point, search.optimizer.need)
        descent = search.optimizer.descend(problem, start)
        # The likelihood has used the data's freedom, whatever the penalty leaves of it.
        best = descent.best._replace(curvature=centre.best.curvature)
        if not centre.converged:
            descent = descent._replace(n_iter=centre.n_iter, converged=False)
        return descent._replace(best=best, prior=centre.prior)

    def roughly(self) -> "Search":
        """Return a search that stops once the rows cannot tell its gains from none."""
        return replace(self, optimizer=self.optimizer.loosened(rough_tolerance(self.n)))

    def preliminary(self) -> "Search":
        """Return a rough search whose end is only the start of another."""
        optimizer = replace(self.roughly().optimizer, ends_precisely=False)
        return replace(self, optimizer=optimizer)

    def _problem(self, loss: Loss, prior: Prior | None) -> Problem:
        # Nothing is known of the conditioning of a user's kernel.
        is_ours = not (isinstance(self.space, UserSpace) or self.optimizer.is_users)
        return Problem(
            loss, self.space, prior=prior, report=self.report, coarse=is_ours
        )

    def pull_to(
        self, point: Array, shrinkage: float, prior: Prior | None = None
    ) -> Penalty:
        """Return shrinkage * |theta - theta there|^2 / n, stiffened by any prior."""
        precision = 2 * shrinkage / self.n * self.space.distance()
        if prior:
            precision = precision + prior.precision() / self.n
        return Penalty(point, precision)

    def _first_iterate(self, problem: Problem) -> tuple[Problem, Iterate]:
        """Begin where an earlier fit ended, with its prior, or else at the start."""
        need = self.optimizer.need
        warm_start = self.warm_start
        if warm_start is None or warm_start.is_distant:
            warm_start = self._on_subset(problem.loss) or warm_start
        point = warm_start.point_in(self.space) if warm_start else None
        if warm_start and point is not None:
            resumed = problem
            if problem.prior and warm_start.prior:
                resumed = problem.with_prior(
                    problem.prior.with_widths(warm_start.prior)
                )
            first = resumed(point, need)
            if np.isfinite(first.value):
                return resumed, first
        return problem, problem.evaluate(self.space.start, need)

    def _better(self, best: Descent, start: Start | None) -> Descent:
        if start is None:
            return best
        again = _descend(self.optimizer, start.problem, start.point)
        return again if again.total < best.total - _BETTER else best

    def _best_descent(self, problem: Problem, first: Iterate) -> Descent:
        starts = [first, *self.restarts]
        on_result = None
        if n_workers(self.n_jobs, len(starts)) > 1:
            # Workers cannot reach the bar, so it moves as each of them finishes.
            problem = copy(problem)
            problem.report = silent

            def on_result(done: Descent) -> None:
                self.report(problem.loss.criterion.name, done.best.loss, done.n_iter)

        descend = partial(_descend, self.optimizer, problem)
        descents = run_tasks(descend, starts, self.n_jobs, on_result=on_result)
        return min(descents, key=lambda descent: descent.total)

    def _on_subset(self, loss: Loss) -> WarmStart | None:
        """Return a fit on some of many rows, unless they show nothing."""
        # In a user's kernel, a term that few rows cannot see would vanish for good.
        if isinstance(self.space, UserSpace) or self.optimizer.is_users:
            return None
        if len(loss.Y) < SUBSET_FROM:
            return None
        size = int(_SUBSET_SHARE * len(loss.Y))
        rows = fair_sample(len(loss.Y), size)
        rough = self.optimizer.loosened(_NEGLIGIBLE_ON_SUBSET / size)
        rough = replace(rough, ends_precisely=False)
        search = replace(self, optimizer=rough, n=size, restarts=())
        with suppress(*UNUSABLE):  # These rows may not determine the trend.
            if part := loss.subset(rows):
                found = search.minimize(part)
                if Problem(part, self.space).gain(found.best) > FLAT:
                    return WarmStart(self.space.reopened(found.best.point), found.prior)
        return None


def _descend(optimizer: Optimizer, problem: Problem, start: Iterate | Array) -> Descent:
    if not isinstance(start, Iterate):
        start = problem(start, optimizer.need)
    return optimizer.descend(problem, start)
