"""Which descents to run: the start, restarts, a second start, and shrinkage."""

from contextlib import suppress
from copy import copy
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._objective import UNUSABLE
from .._resources.parallel import n_workers, run_tasks
from .._resources.progress import Report, silent
from .._typing import Array
from .loss_scale import flat_loss
from .optimize import Optimizer
from .problem import Descent, Iterate, Loss, Penalty, Problem
from .residuals import unexplained_columns
from .space import Space

#: Under a prior, a gain of less than this in log likelihood is not worth a step...
_NEGLIGIBLE = 0.02
#: ...nor, on a subset, one of less than this.
_NEGLIGIBLE_ON_SUBSET = 0.3
#: From this many rows, the search starts from a fit on this share of them.
_SUBSET_FROM, _SUBSET_SHARE = 600, 1 / 3
#: A start is misplaced if it is this many times off what suits the data...
_MISPLACED_LENGTH, _MISPLACED_VARIANCE = 10.0, 100.0
#: ...and a length scale has collapsed if it ends this many times too short.
_COLLAPSED = 30.0
#: A fit is flat unless its log(error) is this far below that of predicting the mean.
_FLAT = 0.2
#: A hyperparameter whose logarithm changed by less than this did not move.
_UNMOVED = 0.01
#: A second start replaces the fit only if it lowers log(error) by more than this.
_BETTER = 1e-4


@dataclass(frozen=True)
class Search:
    """A search for hyperparameters on n rows."""

    space: Space
    optimizer: Optimizer
    n: int
    restarts: list[Array]
    n_jobs: int | None = None
    report: Report = silent
    warm: Array | None = None  # The last fit, to begin at.

    def minimize(self, loss: Loss) -> Descent:
        """Return the best descent from the start and the restarts."""
        space, prior, order = self.space, None, self.optimizer.order
        if space.prior is not None:
            prior = Penalty(space.prior[0], space.prior[1] / len(loss.Y))
        problem = Problem(loss, space, prior, self.report)
        warm = None if self.warm is None else problem(self.warm, order)
        if warm is None or np.isinf(warm.value):
            best = self._best_descent(
                problem, problem.evaluate(self._start(loss), order)
            )
        else:
            best = self._best_descent(problem, warm)
        if callable(self.optimizer.method) or not best.converged:
            return best
        if warm is not None and _is_flat(
            problem, best
        ):  # It may have had too few rows.
            best = self._better(problem, best, space.start)
        second = self._suited_start if space.scales else self._short_start
        return self._better(problem, best, second(problem, best))

    def _better(self, problem: Problem, best: Descent, guess: Array | None) -> Descent:
        if guess is None:
            return best
        again = _descend(self.optimizer, problem, guess)
        return again if again.total < best.total - _BETTER else best

    def shrink(self, loss: Loss, likelihood: Loss, shrinkage: float) -> Descent:
        """Minimise the loss near the likelihood's optimum."""
        # Made first, so that a faulty rule is reported at once.
        problem, optimizer = (
            Problem(loss, self.space, report=self.report),
            self.optimizer,
        )
        if self.space.prior is not None:
            optimizer = optimizer.loosened(_NEGLIGIBLE / self.n)
        centre = replace(self, optimizer=optimizer).minimize(likelihood)
        problem.penalty = self.pull_to(centre.best.point, shrinkage)
        start = problem.evaluate(centre.best.point, optimizer.order)
        descent = optimizer.descend(problem, start)
        if centre.converged:
            return descent
        return descent._replace(n_iter=centre.n_iter, converged=False)

    def pull_to(self, point: Array, shrinkage: float) -> Penalty:
        """Return the penalty shrinkage * |theta - theta(point)|^2 / n."""
        unit = self.space.pull_back(np.eye(len(self.space.origin)))
        return Penalty(point, 2 * shrinkage / self.n * unit)

    def _best_descent(self, problem: Problem, first: Iterate) -> Descent:
        starts, on_result = [first, *self.restarts], None
        if n_workers(self.n_jobs, len(starts)) > 1:
            # Workers cannot reach the bar, so it moves as each of them finishes.
            problem = copy(problem)
            problem.report = silent

            def on_result(done: Descent) -> None:
                self.report(problem.name, done.best.loss, done.n_iter)

        run = partial(_descend, self.optimizer, problem)
        descents = run_tasks(run, starts, self.n_jobs, self.n, on_result)
        return min(descents, key=lambda descent: descent.total)

    def _start(self, loss: Loss) -> Array:
        """Return the space's start or, on large data, the optimum on a subset."""
        # With no prior, a term that few rows cannot see would vanish for good.
        plain = self.space.prior is None or callable(self.optimizer.method)
        if plain or len(loss.Y) < _SUBSET_FROM:
            return self.space.start
        m = int(_SUBSET_SHARE * len(loss.Y))
        rows = np.sort(np.random.default_rng(0).permutation(len(loss.Y))[:m])
        rough = self.optimizer.loosened(_NEGLIGIBLE_ON_SUBSET / m)
        with suppress(*UNUSABLE):  # These rows may not determine the trend.
            if part := loss.subset(rows):
                found = replace(
                    self, optimizer=rough, n=m, restarts=[], warm=None
                ).minimize(part)
                if not _is_flat(Problem(part, self.space), found):
                    return found.best.point
        return self.space.start

    def _short_start(self, problem: Problem, found: Descent) -> Array | None:
        """Return a start with short length scales, if the residuals call for one."""
        space = self.space
        columns = unexplained_columns(
            *problem.loss.residuals(space.theta(found.best.point))
        )
        if columns is None or space.short_starts is None:
            return None
        return problem.best_of(space.short_starts(columns)).point

    def _suited_start(self, problem: Problem, found: Descent) -> Array | None:
        """Return a start that suits the data, if a user's kernel looks stuck.

        A start in the wrong units sits on a plateau, where K is nearly diagonal or
        nearly constant and the gradient says nothing.
        """
        start, end, suited = self.space.start, found.best.point, self.space.suited
        lengths = suited[0] != suited[-1]
        suited = np.clip(suited, *self.space.bounds.T)
        limit = np.where(lengths, _MISPLACED_LENGTH, _MISPLACED_VARIANCE)
        misplaced = np.abs(start - suited[0]) > np.log(limit)
        collapsed = lengths & (end < suited[0] - np.log(_COLLAPSED))
        flat = _is_flat(problem, found)
        if not (flat or misplaced.any() or collapsed.any()):
            return None
        guess = problem.best_of(suited)
        unmoved = (lengths & misplaced & (np.abs(end - start) < _UNMOVED)).any()
        # A fit with half the error of a fair guess had a start worth respecting.
        if guess.value > found.total + np.log(2) and not (flat or unmoved):
            return None
        return guess.point


def _is_flat(problem: Problem, found: Descent) -> bool:
    baseline = problem.scale(flat_loss(problem.loss.rule, problem.loss.Y))[0]
    return found.best.value > baseline - _FLAT


def _descend(optimizer: Optimizer, problem: Problem, start: Iterate | Array) -> Descent:
    if not isinstance(start, Iterate):
        start = problem(start, optimizer.order)
    return optimizer.descend(problem, start)
