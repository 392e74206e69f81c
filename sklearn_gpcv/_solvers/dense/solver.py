"""Learn a kernel by the paper's objective on all the rows."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
from sklearn.gaussian_process.kernels import Kernel

from ..._core.criteria import LIKELIHOOD
from ..._core.kriging import with_least_jitter
from ..._core.objective import UNUSABLE, Objective
from ..._core.splits import Splits, restrict
from ..._families.structure import fallback_arrays
from ..._optimize.problem import Descent
from ..._optimize.search import Search, WarmStart
from ..._optimize.space import Space
from ..._table.data import TrainingData
from ..._table.trend import Trend, check_targets_fit_trend
from ..._utils.linalg import PANEL
from ..._utils.memory import exact_fit_on, jobs_that_fit
from ..._utils.spare import evaluation_doubles
from ..._utils.types import Array
from ..base import KernelSettings, Learned, Solver
from .process import DenseProcess


def likelihood_of(
    settings: KernelSettings, data: TrainingData, kernel: Kernel
) -> Objective:
    """Return the exact likelihood of y's values, for a fit on the side."""
    objective = DenseProcess.objective_on(
        data,
        settings.on_path(kernel),
        trend=Trend.of(settings.trend, data.X, data.schema),
        splits=None,
        criterion=LIKELIHOOD,
    )
    _jobs_with_room(objective, n_starts=1, n_jobs=1)
    return objective


def _jobs_with_room(
    objective: Objective, *, n_starts: int, n_jobs: int | None
) -> int | None:
    """Return the n_jobs that there is memory for; raise if there is none."""
    n = len(objective.Y)
    n_arrays = fallback_arrays(objective.kernel, eval_gradient=n_starts > 0)
    each = evaluation_doubles(n) + n_arrays * n**2 + 2 * PANEL * n
    return jobs_that_fit(
        exact_fit_on(n),
        shared=2 * (objective.noise.shape[1] - 1) * n**2,
        each=each + objective.plan.extra_doubles,
        n_jobs=n_jobs,
        n_tasks=max(1, n_starts),
    )


def _check_trend(settings: KernelSettings, data: TrainingData) -> None:
    if settings.trend is None:
        return
    rows = np.flatnonzero(data.teaches)  # As given, since an error names one.
    X = data.X[rows]
    F = Trend.of(settings.trend, X, data.schema).matrix(X)
    splits = data.splits(copies_together=settings.copies_together)
    check_targets_fit_trend(F, data.Y[rows], restrict(splits, rows, len(data)))


def _find_kernel(
    search: Search, objective: Objective, *, shrinkage: float, rows: Array
) -> Descent:
    """Minimise the objective. The likelihood counts only some rows."""

    def attempt(search: Search, jitter: float) -> Descent:
        loss = replace(objective, jitter=jitter)

        def most_likely(search: Search) -> Descent:
            return search.minimize(loss.likelihood(rows))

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
            objective.spare.free.clear()
    raise errors[0]


@dataclass(frozen=True, kw_only=True)
class DenseSolver(Solver):
    """One observation for each row and target."""

    rng: Any = None  # Draws the restarts.

    process_class: ClassVar[type[DenseProcess]] = DenseProcess

    def check(self, settings: KernelSettings, data: TrainingData) -> None:
        _check_trend(settings, data)

    def _space(self, settings: KernelSettings, data: TrainingData) -> Space:
        return settings.space(data)

    def learn(
        self, settings: KernelSettings, data: TrainingData, start: WarmStart | None
    ) -> Learned:
        data = data.for_learning()
        teaching = data.teaching()
        all_splits = data.splits(copies_together=settings.copies_together)
        splits = restrict(all_splits, data.in_order(data.teaches), len(data))
        space = self._space(settings, teaching)
        trend = Trend.of(settings.trend, teaching.X, teaching.schema)
        kernel = settings.on_path(space.kernel)
        objective = self._objective(settings, teaching, kernel, trend, splits)
        optimizer = settings.optimizer_for(space, teaching)
        n_starts = 1 + settings.n_restarts if optimizer else 0
        n_jobs = _jobs_with_room(objective, n_starts=n_starts, n_jobs=self.n_jobs)
        _check_trend(settings, data)
        if optimizer is None:
            return Learned(space.kernel, space, descent=None)

        search = Search(
            space=space,
            optimizer=optimizer,
            n=len(objective.Y),
            restarts=space.draw(settings.n_restarts, self.rng),
            n_jobs=n_jobs,
            report=self.report,
            warm_start=start,
        )
        # To ask for strict leave-one-out is to say that copies are true observations.
        copies_together = settings.copies_together and splits is not None
        rows = teaching.distinct_rows(copies_together=copies_together)
        descent = _find_kernel(
            search, objective, shrinkage=settings.shrinkage, rows=rows
        )
        return Learned(space.kernel_at(descent.best.point), space, descent)

    def condition(
        self, settings: KernelSettings, data: TrainingData, kernel: Kernel
    ) -> DenseProcess:
        splits = data.splits(copies_together=settings.copies_together)
        trend = Trend.of(settings.trend, data.X, data.schema)
        objective = self._objective(settings, data, kernel, trend, splits)
        return self.process_class.solved(
            objective, data=data, trend=trend, splits=splits, n_jobs=self.n_jobs
        )

    def _objective(
        self,
        settings: KernelSettings,
        data: TrainingData,
        kernel: Kernel,
        trend: Trend,
        splits: Splits,
    ) -> Objective:
        return self.process_class.objective_on(
            data,
            kernel,
            trend=trend,
            splits=splits,
            criterion=settings.criterion,
        )
