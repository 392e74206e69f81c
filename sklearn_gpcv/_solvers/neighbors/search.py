"""Hyperparameters and neighbours, each refreshed in turn from the other."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from operator import attrgetter
from typing import Any, NamedTuple

from sklearn.gaussian_process.kernels import Kernel

from ..._optimize.problem import Descent, Iterate, Problem
from ..._optimize.search import Search
from ..._optimize.space import Space
from ..._utils.caching import cached_property
from ..._utils.types import Array
from .local import LocalObjective

_MOST_REFRESHES = 4
#: Tolerance while the neighbours may still change.
_ROUGH = 1e-3
#: The pull towards an anchor or, for an AutoKernel, towards its last position.
#: Neighbours that agree in a column hide its effect, and its length scale would
#: otherwise drift away.
_SHRINKAGE = 4.0
#: An anchor is given up if it costs more than this in log(error).
_MISLEADING = 0.05


class _Stage(NamedTuple):
    """A point, scored with the neighbours of its own metric."""

    search: Search
    problem: Problem
    at: Iterate

    def descend(self, tol: float) -> Descent:
        return self.search.optimizer.loosened(tol).descend(self.problem, self.at)

    @property
    def value(self) -> float:
        return self.at.value

    @property
    def total(self) -> float:
        return self.problem.total(self.at)[0]


@dataclass(frozen=True)
class Alternation:
    """Searches on the neighbours' loss, one for each kind of kernel."""

    searches: list[Search]
    objective_for: Callable[[Kernel], LocalObjective]

    def best(self, anchors: list[Kernel]) -> tuple[Space, Descent]:
        """Fit each kernel roughly, then the best fully.

        With an anchor for each, they keep of it what the neighbours cannot see, such as
        the length scale across survey lines.
        """
        points = [s.space.point_of(a) for s, a in zip(self.searches, anchors)]
        if points and all(point is not None for point in points):
            stage = self._anchored(points)
        else:
            stage = min(map(self._from_start, self.searches), key=attrgetter("value"))
        return stage.search.space, stage.descend(tol=0.0)

    def _anchored(self, anchors: list[Any]) -> _Stage:
        stages = [
            self._settled(search, start=anchor, anchor=anchor)
            for search, anchor in zip(self.searches, anchors)
        ]
        stage = min(stages, key=attrgetter("value"))
        # The anchors' rows may have been too sparse to show what there is to fit.
        main = self.searches[0]
        free = self._from_start(main)
        if stage.value > free.value + _MISLEADING:
            stage = self._settled(main, start=free.at.point, anchor=anchors[0])
        if stage.value > free.value + _MISLEADING:
            stage = free
        return stage

    @cached_property
    def _first(self) -> LocalObjective:
        return self.objective_for(self.searches[0].space.kernel)

    def _from_start(self, search: Search) -> _Stage:
        # Until the metric is right, the neighbours hide which columns matter.
        if search.space.prior:
            space = replace(search.space, prior=search.space.prior.loosened())
            search = replace(search, space=space)
        rough = replace(search, optimizer=search.optimizer.loosened(_ROUGH))
        start = rough.minimize(self._first).best.point
        return self._settled(search, start=start, anchor=None)

    def _settled(self, search: Search, start: Array, anchor: Array | None) -> _Stage:
        def refreshed(point: Array) -> _Stage:
            objective = self.objective_for(search.space.kernel_at(point))
            problem = Problem(objective, search.space, report=search.report)
            if anchor is not None or search.space.prior:
                centre = point if anchor is None else anchor
                problem.penalty = search.pull_to(centre, _SHRINKAGE)
            return _Stage(search, problem, problem(point, search.optimizer.need))

        stage = refreshed(start)
        for _ in range(_MOST_REFRESHES - 1):
            following = refreshed(stage.descend(_ROUGH).best.point)
            gain = stage.total - following.total
            if gain > 0:
                stage = following
            if not gain > 3 * _ROUGH:
                break
        return stage
