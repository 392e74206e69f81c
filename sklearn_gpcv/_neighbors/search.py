"""Hyperparameters and neighbours, each refreshed in turn from the other."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from sklearn.gaussian_process.kernels import Kernel

from .._search.jitter import with_least_jitter
from .._search.problem import Descent, Iterate, Problem
from .._search.search import Search
from .._typing import Array
from ..scoring_rules import ScoringRule
from .model import LocalModel, LocalObjective

_MOST_REFRESHES = 4
#: Tolerance while the neighbours may still change.
_ROUGH = 1e-3
#: Pull of an AutoKernel towards its last position. Neighbours that agree in a column
#: hide its effect, and its length scale would otherwise drift away.
_SHRINKAGE = 4.0


class _Stage(NamedTuple):
    """A point, scored with the neighbours of its own metric."""

    search: Search
    problem: Problem
    at: Iterate


def search_with_neighbors(
    searches: list[Search],
    model_for: Callable[[Kernel], LocalModel],
    rows: Array,
    rule: ScoringRule,
) -> tuple[Kernel, Descent]:
    """Fit each candidate kernel roughly on the sampled rows, then the best fully."""

    # Until the metric is right, the neighbours hide which columns matter.
    searches = [
        replace(
            s, space=replace(s.space, prior=s.space.prior and s.space.prior.loosened())
        )
        for s in searches
    ]

    def attempt(jitter: float) -> tuple[Kernel, Descent]:
        def objective_for(kernel: Kernel) -> LocalObjective:
            model = replace(model_for(kernel), jitter=jitter)
            return LocalObjective(model, model.sets(rows), rule)

        return _alternate(searches, objective_for)

    return with_least_jitter(attempt, searches[0].space.kernel, searches[0].n)[1]


def _alternate(
    searches: list[Search], objective_for: Callable[[Kernel], LocalObjective]
) -> tuple[Kernel, Descent]:
    def refreshed(search: Search, descent: Descent) -> _Stage:
        space, point = search.space, descent.best.point
        objective = objective_for(space.kernel_at(point))
        problem = Problem(objective, space, report=search.report)
        if space.prior:
            problem.penalty = search.pull_to(descent._replace(prior=None), _SHRINKAGE)
        return _Stage(search, problem, problem(point, search.optimizer.order))

    def descend(stage: _Stage, tol: float) -> Descent:
        return stage.search.optimizer.loosened(tol).descend(stage.problem, stage.at)

    def settled(search: Search) -> _Stage:
        rough = replace(search, optimizer=search.optimizer.loosened(_ROUGH))
        stage = refreshed(search, rough.minimize(first))
        for _ in range(_MOST_REFRESHES - 1):
            following = refreshed(search, descend(stage, _ROUGH))
            gain = stage.at.value - following.at.value
            stage = following if gain > 0 else stage
            if not gain > 3 * _ROUGH:
                break
        return stage

    first = objective_for(searches[0].space.kernel)
    stage = min(map(settled, searches), key=lambda stage: stage.at.value)
    descent = descend(stage, 0.0)
    return stage.search.space.kernel_at(descent.best.point), descent
