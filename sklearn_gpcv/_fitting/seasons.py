"""Choose the seasons. The evidence keeps or drops each candidate."""

import math
from dataclasses import replace
from functools import partial
from operator import attrgetter
from typing import NamedTuple

import numpy as np
from sklearn.gaussian_process.kernels import Kernel

from .._core.kriging import with_least_jitter, with_zeros
from .._core.objective import Objective
from .._model.settings import Settings
from .._optimize.problem import Descent
from .._optimize.search import SIDE_OPTIMIZER, Search, WarmStart
from .._optimize.space import Space
from .._solvers.dense.solver import likelihood_of
from .._table.data import TrainingData
from .._table.ties import Ties, tied
from .._table.timeline import Extent, Period, Timeline, calendar_seasons, is_seen_once
from .._utils.arrays import count_known, fair_sample, is_all_zero
from .._utils.progress import Report
from .._utils.types import Array
from ..kernels import AutoKernel
from .outliers import suspects_under
from .periodogram import n_frequencies, proposed_periods

#: Seasons are chosen on at most this many rows: the latest, and as many from before.
_MOST_ROWS = 700
#: The log evidence that a season must add. One that was found pays for the search too.
_CALENDAR_EVIDENCE = 1.0
_FOUND_EVIDENCE = 2.0
#: One that was seen only once stays, unless it loses this much.
_TOLERATED_LOSS = 3.0
#: Beside a season of the calendar, a period of fewer steps is taken for an alias.
_ALIAS_STEPS = 4.0
#: No period is sought once there are this many.
_MOST_SEASONS = 2
#: A gain of less than this in log likelihood does not change the choice.
_ROUGH = 0.1


class Seasons(NamedTuple):
    """Any timeline with its seasons, and any fit with them to begin at."""

    timeline: Timeline | None
    start: WarmStart | None = None


def _season_sample(data: TrainingData, timeline: Timeline) -> TrainingData:
    """Return the rows on which to choose."""
    data = data.for_learning()
    rows = data.distinct_rows(copies_together=True)
    if len(rows) > _MOST_ROWS:
        by_time = rows[np.argsort(data.X[rows, timeline.column], kind="stable")]
        earlier, latest = np.split(by_time, [-_MOST_ROWS // 2])
        drawn = earlier[fair_sample(len(earlier), len(latest))]
        rows = rows[np.isin(rows, [drawn, latest])]
    return data.subset(rows)


def _found_seasons(
    objective: Objective, theta: Array, times: Array, periods: list[Period]
) -> list[Period]:
    """Return the periods that stand out from a fit which has some already."""
    fullest = int(count_known(objective.Y).argmax())
    factor, targets = objective.factor_of(theta, target=fullest)
    Y, _ = with_zeros(objective.Y[:, targets])
    # Sampled by the month, the week poses as a period of under three months.
    has_calendar = any(period.name for period in periods)
    shortest = _ALIAS_STEPS * Extent.of(times).step if has_calendar else 0.0
    lengths = proposed_periods(factor, Y, times, shortest)
    return [Period(length, found=True) for length in lengths]


def _evidence_needed(period: Period, extent: Extent) -> float:
    """Return the log evidence that a season must add, to be kept."""
    if period.found:
        return _FOUND_EVIDENCE + math.log(n_frequencies(extent))
    return -_TOLERATED_LOSS if is_seen_once(period, extent) else _CALENDAR_EVIDENCE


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


def _trial(
    sample: TrainingData, settings: Settings, report: Report, timeline: Timeline
) -> _Trial:
    settings = replace(settings, timeline=timeline)
    space = settings.space(sample)
    objective = likelihood_of(settings, sample, space.kernel)
    n = len(sample)
    search = Search(
        space=space,
        optimizer=SIDE_OPTIMIZER.loosened(_ROUGH / n),
        n=n,
        report=report,
        warm_start=WarmStart(space.start, settled=True),
    )
    extent = Extent.of(sample.X[:, timeline.column])
    needed = sum(_evidence_needed(period, extent) for period in timeline.periods or ())

    def attempt(jitter: float) -> _Trial:
        likelihood = replace(objective, jitter=jitter)
        descent = search.minimize(likelihood)
        cost = n * descent.total + needed
        return _Trial(timeline, space, likelihood, descent, cost)

    _, trial = with_least_jitter(attempt, space.kernel, n)
    return trial


def _best_trial(
    sample: TrainingData, settings: Settings, report: Report, timeline: Timeline
) -> _Trial:
    times = sample.X[:, timeline.column]
    trial = partial(_trial, sample, settings, report)
    best = trial(timeline.with_periods([]))
    # In sparse demand, a drift would follow each chance run of sales.
    if tied(sample.observed, Ties.is_dominant).any():
        steady = trial(best.timeline._replace(is_steady=True))
        best = min([steady, best], key=attrgetter("cost"))
    for period in calendar_seasons(timeline, Extent.of(times)):
        best = min([best, trial(best.with_one_more(period))], key=attrgetter("cost"))

    for _ in range(_MOST_SEASONS - len(best.periods)):
        before = best
        theta = before.space.theta(before.descent.best.point)
        found = _found_seasons(before.objective, theta, times, before.periods)
        challengers = [trial(before.with_one_more(period)) for period in found]
        best = min([before, *challengers], key=attrgetter("cost"))
        if best is before:
            break
    return best


def _suspects(trial: _Trial, kernel: Kernel, sample: TrainingData) -> Array:
    try:
        held_out, _ = replace(trial.objective, kernel=kernel).solve()
    except np.linalg.LinAlgError:  # A trend may leave no row to hold out.
        return np.zeros(len(sample), dtype=bool)
    return suspects_under(kernel, sample, held_out)


def choose_seasons(data: TrainingData, settings: Settings, report: Report) -> Seasons:
    """Let the default kernel choose them, with no learned warp and even noise."""
    timeline = settings.timeline
    if timeline is None or timeline.periods is not None:
        return Seasons(timeline)
    if is_all_zero(data.Y):
        return Seasons(timeline.with_periods([]))
    settings = replace(settings.without_options(), kernel=AutoKernel())
    sample = _season_sample(data.teaching(), timeline)
    best = _best_trial(sample, settings, report, timeline)
    kernel = best.space.kernel_at(best.descent.best.point)
    found = Seasons(best.timeline, start=WarmStart(kernel, best.descent.prior))
    extent = Extent.of(sample.X[:, timeline.column])
    if best.periods and best.periods == calendar_seasons(timeline, extent):
        return found

    # One wrong value passes for so much noise that it can hide a season.
    suspects = _suspects(best, kernel, sample)
    if suspects.any():
        rest = sample.subset(np.flatnonzero(~suspects))
        others = _best_trial(rest, settings, report, timeline)
        if others.periods and others.periods != best.periods:
            return Seasons(others.timeline)
    return found
