"""The step that chooses the seasons. The evidence keeps or drops each candidate."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from sklearn.gaussian_process.kernels import Kernel

from .._core.kriging import with_least_jitter
from .._core.objective import Objective
from .._forecasting.seasons import (
    MOST_SEASONS,
    evidence_needed,
    found_seasons,
    season_sample,
)
from .._optimize.problem import Descent
from .._optimize.search import Search, WarmStart
from .._optimize.space import Space
from .._table.data import TrainingData
from .._table.timeline import Extent, Period, Timeline, calendar_seasons
from .._utils.arrays import in_lump, is_all_zero
from .._utils.types import Array
from .comparison import Comparison
from .fitter import Fitter
from .outliers import suspects_under
from .settings import SIDE_OPTIMIZER

#: A gain of less than this in log likelihood does not change the choice.
_ROUGH = 0.1


class _Trial(NamedTuple):
    """A fit with some seasons."""

    timeline: Timeline
    space: Space
    objective: Objective
    descent: Descent
    cost: float  # The negative log evidence, plus what its seasons had to add.

    @property
    def periods(self) -> list[Period]:
        return list(self.timeline.periods or ())

    def with_one_more(self, period: Period) -> Timeline:
        return self.timeline.with_periods([*self.periods, period])


def _gain(challenger: _Trial, incumbent: _Trial) -> float:
    return incumbent.cost - challenger.cost


_BY_EVIDENCE = Comparison(_gain)


def _trial(fitter: Fitter, sample: TrainingData, timeline: Timeline) -> _Trial:
    settings = replace(fitter.settings, timeline=timeline)
    space = settings.space(sample)
    objective, _ = settings.objective(space.kernel, sample, fitter.trend)
    n = len(sample)
    search = Search(
        space=space,
        optimizer=SIDE_OPTIMIZER.loosened(_ROUGH / n),
        n=n,
        report=fitter.report,
        warm_start=WarmStart(space.start, settled=True),
    )
    extent = Extent.of(sample.X[:, timeline.column])
    needed = sum(evidence_needed(period, extent) for period in timeline.periods or ())

    def attempt(jitter: float) -> _Trial:
        likelihood = replace(objective.likelihood(), jitter=jitter)
        descent = search.minimize(likelihood)
        cost = n * descent.total + needed
        return _Trial(timeline, space, likelihood, descent, cost)

    _, trial = with_least_jitter(attempt, space.kernel, n)
    return trial


def _best_trial(fitter: Fitter, sample: TrainingData, timeline: Timeline) -> _Trial:
    times = sample.X[:, timeline.column]
    trial = partial(_trial, fitter, sample)
    best = trial(timeline.with_periods([]))
    if in_lump(sample.given.Y).any():  # A drift would follow each chance run of sales.
        steady = trial(best.timeline._replace(is_steady=True))
        best = _BY_EVIDENCE.choose([steady, best])
    for period in calendar_seasons(timeline, Extent.of(times)):
        best = _BY_EVIDENCE.choose([best, trial(best.with_one_more(period))])

    for _ in range(MOST_SEASONS - len(best.periods)):
        before = best
        theta = before.space.theta(before.descent.best.point)
        found = found_seasons(before.objective, theta, times, before.periods)
        challengers = [trial(before.with_one_more(period)) for period in found]
        best = _BY_EVIDENCE.choose([before, *challengers])
        if best is before:
            break
    return best


def _suspects(trial: _Trial, kernel: Kernel, sample: TrainingData) -> Array:
    try:
        held_out, _ = replace(trial.objective, kernel=kernel).solve()
    except np.linalg.LinAlgError:  # A trend may leave no row to hold out.
        return np.zeros(len(sample), dtype=bool)
    return suspects_under(kernel, sample, held_out)


def choose_seasons(
    fitter: Fitter, data: TrainingData
) -> tuple[Timeline, WarmStart | None]:
    """Return the timeline with its seasons, and any fit with them to begin at."""
    timeline = fitter.settings.timeline
    assert timeline
    if timeline.periods is not None:
        return timeline, None
    if is_all_zero(data.Y):
        return timeline.with_periods([]), None
    sample = season_sample(data.only_trusted(), timeline)
    best = _best_trial(fitter, sample, timeline)
    kernel = best.space.kernel_at(best.descent.best.point)
    start = WarmStart(kernel, best.descent.prior)
    extent = Extent.of(sample.X[:, timeline.column])
    if best.periods and best.periods == calendar_seasons(timeline, extent):
        return best.timeline, start

    # One wrong value passes for so much noise that it can hide a season.
    suspects = _suspects(best, kernel, sample)
    if suspects.any():
        others = _best_trial(fitter, sample.subset(np.flatnonzero(~suspects)), timeline)
        if others.periods and others.periods != best.periods:
            return others.timeline, None
    return best.timeline, start
