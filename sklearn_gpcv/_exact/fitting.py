"""The exact estimator's part in the steps of a fit."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from .._covariance.structure import fallback_arrays
from .._fitting.fitter import Fit, Fitter
from .._held_out import HeldOut, Plan, Splits, draw_splits, restrict, splits_from_labels
from .._inputs.observations import Observations
from .._inputs.training import TrainingData
from .._linalg import PANEL
from .._objective import UNUSABLE, Objective, workspace_doubles
from .._resources.memory import exact_fit_on, jobs_that_fit
from .._search.jitter import with_least_jitter
from .._search.problem import Descent
from .._search.search import Earlier, Search
from .._trend import Trend, check_targets_fit_trend
from .._typing import Array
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

    def fit(self, data: TrainingData, earlier: Earlier | None) -> ExactFit:
        settings = self.settings
        trusted = data.only_trusted()
        splits = restrict(self.splits, data.trusted)
        space = settings.space(trusted)
        objective, trend = settings.objective(space.kernel, trusted, self.trend, splits)
        optimizer = settings.optimizer_for(space, trusted)
        n_starts = 1 + self.n_restarts if optimizer else 0
        n_jobs = self._check_resources(objective, splits, n_starts)

        descent = None
        kernel = space.kernel
        if optimizer:
            search = Search(
                space=space,
                optimizer=optimizer,
                n=len(trusted),
                restarts=space.draw(self.n_restarts, self.rng),
                n_jobs=n_jobs,
                report=self.report,
                earlier=earlier,
            )
            rows = self._likelihood_rows(trusted, splits)
            descent = _find_kernel(
                search,
                objective,
                shrinkage=settings.shrinkage,
                rows=rows,
                once=partial(self._once_if_plain, data, earlier),
            )
            kernel = space.kernel_at(descent.best.point)

        if len(trusted) == len(data):
            objective = replace(objective, kernel=kernel)
        else:
            objective, trend = settings.objective(kernel, data, self.trend, self.splits)
        solution = condition(objective)
        return ExactFit(
            data=data,
            kernel=kernel,
            space=space,
            descent=descent,
            held_out=solution.held_out.without_own(data.doubt),
            needed_jitter=solution.objective.jitter,
            trend=trend,
            solution=solution,
        )

    def _once_if_plain(
        self,
        data: TrainingData,
        earlier: Earlier | None,
        key: Any,
        search: Callable[[], Descent],
    ) -> Descent:
        """Share the plain likelihood's search between models that differ only later."""
        settings = self.settings
        if earlier or data.target.warp or data.outliers.any():
            return search()
        model = (settings.kernel, settings.timeline, settings.core().noise_may_vary)
        return self.once(("likelihood", model, key), search)

    def rows_for_warp(self, data: TrainingData) -> Array:
        trusted = data.only_trusted()
        splits = restrict(self.splits, data.trusted)
        # The warp is learned first, so what would stop the fit must stop it now.
        space = self.settings.space(trusted)
        objective, _ = self.settings.objective(
            space.kernel, trusted, self.trend, splits
        )
        self._check_resources(objective, splits, n_starts=1)
        return self._likelihood_rows(trusted, splits)

    def after(self, first: ExactFit) -> "ExactFitter":
        return self if self.settings.robust else replace(self, n_restarts=0)

    def resume(self, last: ExactFit) -> Earlier:
        return last.as_earlier()

    def holds_rows_out_alone(self, data: TrainingData) -> bool:
        if self.splits_are_users or data.given.groups is not None:
            return False
        return self.settings.criterion.holds_out and not self.settings.copies_together

    def _likelihood_rows(self, trusted: TrainingData, splits: Splits) -> Array:
        # To ask for plain leave-one-out is to say that copies are true observations.
        copies_together = self.settings.copies_together and splits is not None
        return trusted.given.distinct_rows(copies_together=copies_together)

    def _check_resources(
        self, objective: Objective, splits: Splits, n_starts: int
    ) -> int | None:
        """Return the n_jobs that there is room for; raise if the fit cannot be made."""
        n = len(objective.X)
        n_arrays = fallback_arrays(
            objective.kernel,
            closed_form=objective.closed_form,
            eval_gradient=n_starts > 0,
        )
        each = workspace_doubles(n) + n_arrays * n**2 + 2 * PANEL * n
        n_jobs = jobs_that_fit(
            exact_fit_on(n),
            shared=2 * (objective.noise.shape[1] - 1) * n**2,
            each=each + objective.plan.extra_doubles,
            n_jobs=self.n_jobs,
            n_tasks=max(1, n_starts),
        )
        check_targets_fit_trend(objective.F, objective.Y, splits)
        return n_jobs
