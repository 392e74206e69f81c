"""The exact estimator's part in the steps of a fit."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .._core.held_out import HeldOut
from .._core.kriging import with_least_jitter
from .._core.objective import UNUSABLE, Objective, workspace_doubles
from .._core.splits import Plan, Splits, draw_splits, restrict, splits_from_labels
from .._families.structure import fallback_arrays
from .._fitting.fitter import Fit, Fitter
from .._fitting.settings import has_correlated_targets
from .._joint.cells import CellObjective
from .._optimize.problem import Descent
from .._optimize.search import Search, WarmStart
from .._table.data import Observations, TrainingData
from .._table.trend import Trend, check_targets_fit_trend
from .._utils.linalg import PANEL
from .._utils.memory import exact_fit_on, jobs_that_fit
from .._utils.types import Array
from .solution import Solution, condition


def choose_splits(cv: Any, given: Observations, *, copies_together: bool) -> Splits:
    """Draw the splits that `cv` stands for."""
    if cv is not None:
        return draw_splits(cv, given.X, given.y, given.groups)
    return splits_from_labels(given.fold_labels(copies_together=copies_together))


def _find_kernel(
    search: Search,
    objective: Objective,
    *,
    shrinkage: float,
    rows: Array,
    once: Callable[[Any, Callable[[], Descent]], Descent],
) -> Descent:
    """Minimise the objective. The likelihood counts only some rows."""

    def attempt(search: Search, jitter: float) -> Descent:
        loss = replace(objective, jitter=jitter)

        def most_likely(search: Search) -> Descent:
            key = (search.optimizer, jitter, search.space.start.tolist())
            return once(key, partial(search.minimize, loss.likelihood(rows)))

        if not loss.criterion.holds_out:
            return most_likely(search)
        if math.isinf(shrinkage):
            return most_likely(search.roughly())
        if shrinkage:
            return search.shrink(loss, most_likely, shrinkage)
        return search.minimize(loss)

    # The first start sets the jitter. If none makes it usable, the next start leads.
    starts = [search.space.start, *search.restarts]
    errors = []
    for i, start in enumerate(starts):
        space = replace(search.space, start=start) if i else search.space
        leading = replace(search, space=space, restarts=starts[i + 1 :])
        try:
            _, descent = with_least_jitter(
                partial(attempt, leading), objective.kernel, search.n
            )
            return descent
        except UNUSABLE as error:
            errors.append(error)
        finally:
            objective.pool.free.clear()
    raise errors[0]


@dataclass(frozen=True, kw_only=True)
class ExactFit(Fit):
    """A fit with one factorisation of all the rows."""

    trend: Trend
    solution: Solution

    def with_copies_together(self) -> HeldOut:
        splits = splits_from_labels(self.data.given.copy_labels)
        objective = replace(self.solution.objective, plan=Plan(splits, len(self.data)))
        held_out, _ = objective.solve()
        return held_out.of(self.data.trusted)


@dataclass(frozen=True, kw_only=True)
class ExactFitter(Fitter[ExactFit]):
    """Makes exact fits on some splits."""

    splits: Splits
    splits_are_users: bool = False  # Whether `cv` was set.
    n_restarts: int = 0
    rng: Any = None  # Draws the restarts.

    def fit(self, data: TrainingData, warm_start: WarmStart | None) -> ExactFit:
        settings = self.settings
        trusted = data.only_trusted()
        splits = restrict(self.splits, data.trusted_rows, len(data))
        space = settings.space(trusted)
        objective, trend = settings.objective(space.kernel, trusted, self.trend, splits)
        optimizer = settings.optimizer_for(space, trusted)
        n_starts = 1 + self.n_restarts if optimizer else 0
        n_jobs = self._check_resources(objective, n_starts)
        self._check_trend(data)

        descent = None
        kernel = space.kernel
        if optimizer:
            search = Search(
                space=space,
                optimizer=optimizer,
                n=len(objective.Y),
                restarts=space.draw(self.n_restarts, self.rng),
                n_jobs=n_jobs,
                report=self.report,
                warm_start=warm_start,
            )
            rows = self._likelihood_rows(trusted, splits)
            descent = _find_kernel(
                search,
                objective,
                shrinkage=settings.shrinkage,
                rows=rows,
                once=partial(self._once_if_unaltered, data, warm_start),
            )
            kernel = space.kernel_at(descent.best.point)

        if trusted is data:
            objective = replace(objective, kernel=kernel)
        else:
            objective, trend = settings.objective(kernel, data, self.trend, self.splits)
        solution = condition(objective)
        if isinstance(objective, CellObjective):
            solution = solution._replace(
                held_out=objective.cells.held_out_by_row(solution.held_out),
                a=objective.cells.as_table(solution.a),
                beta=np.empty((0, data.Y.shape[1])),
            )
        return ExactFit(
            data=data,
            kernel=kernel,
            space=space,
            descent=descent,
            held_out=solution.held_out.without_outlier_variance(data.outlier_variance),
            needed_jitter=solution.objective.jitter,
            trend=trend,
            solution=solution,
        )

    def _once_if_unaltered(
        self,
        data: TrainingData,
        warm_start: WarmStart | None,
        key: Any,
        search: Callable[[], Descent],
    ) -> Descent:
        """Share the likelihood's search between models, until a warp or outliers."""
        settings = self.settings
        if warm_start or data.target.warp or data.outliers.any() or settings.coupled:
            return search()
        core = settings.core()
        model = (core.kernel, core.timeline, core.noise_may_vary, core.profiled)
        return self.once(("likelihood", model, key), search)

    def rows_for_warp(self, data: TrainingData) -> Array:
        trusted = data.only_trusted()
        splits = restrict(self.splits, data.trusted_rows, len(data))
        # The warp is learned first, so what would stop the fit must stop it now.
        space = self.settings.space(trusted)
        objective, _ = self.settings.objective(
            space.kernel, trusted, self.trend, splits
        )
        self._check_resources(objective, n_starts=1)
        self._check_trend(data)
        return self._likelihood_rows(trusted, splits)

    def after(self, first: ExactFit) -> "ExactFitter":
        return self if self.settings.robust else replace(self, n_restarts=0)

    def resume(self, last: ExactFit) -> WarmStart:
        return last.as_warm_start()

    def holds_rows_out_alone(self, data: TrainingData) -> bool:
        if self.splits_are_users or data.given.groups is not None:
            return False
        if data.given.gradients is not None or has_correlated_targets(
            self.settings.kernel
        ):
            return False
        return self.settings.criterion.holds_out and not self.settings.copies_together

    def _likelihood_rows(self, trusted: TrainingData, splits: Splits) -> Array:
        # To ask for strict leave-one-out is to say that copies are true observations.
        copies_together = self.settings.copies_together and splits is not None
        return trusted.given.distinct_rows(copies_together=copies_together)

    def _check_trend(self, data: TrainingData) -> None:
        if self.trend is None:
            return
        rows = np.flatnonzero(data.trusted)  # As given, since an error names one.
        X = data.X[rows]
        F = Trend.of(self.trend, X, data.schema).matrix(X)
        check_targets_fit_trend(F, data.Y[rows], restrict(self.splits, rows, len(data)))

    def _check_resources(self, objective: Objective, n_starts: int) -> int | None:
        """Return the n_jobs that there is room for; raise if there is none."""
        n = len(objective.Y)
        n_arrays = fallback_arrays(
            objective.kernel,
            closed_form=objective.closed_form,
            eval_gradient=n_starts > 0,
        )
        each = workspace_doubles(n) + n_arrays * n**2 + 2 * PANEL * n
        return jobs_that_fit(
            exact_fit_on(n),
            shared=2 * (objective.noise.shape[1] - 1) * n**2,
            each=each + objective.plan.extra_doubles,
            n_jobs=self.n_jobs,
            n_tasks=max(1, n_starts),
        )
