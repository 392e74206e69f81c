"""The step that chooses the seasons. The evidence keeps or drops each candidate."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._arrays import count_known, is_all_zero
from .._criteria import with_zeros
from .._inputs.timeline import Extent, Period, Timeline
from .._inputs.training import TrainingData
from .._objective import Objective
from .._search.jitter import with_least_jitter
from .._search.problem import Descent
from .._search.recipe import RecipeSpace
from .._search.search import Earlier, Search
from .._typing import Array
from .fitter import Fitter
from .periodogram import n_frequencies, proposed_periods
from .settings import SIDE_OPTIMIZER

#: Seasons are chosen on at most this many rows: the latest, and as many from before.
_MOST_ROWS = 700
#: A season of the calendar must fit this many times into the span.
_FEWEST_CYCLES = 1.5
#: The log evidence that a season must add. One that was found pays for the search too.
_CALENDAR_EVIDENCE = 1.0
_FOUND_EVIDENCE = 2.0
#: Beside a season of the calendar, a period of fewer steps is taken for an alias.
_ALIAS_STEPS = 4.0
#: No period is sought once there are this many.
_MOST_SEASONS = 2
#: A gain of less than this in log likelihood does not change the choice.
_ROUGH = 0.1


class _Trial(NamedTuple):
    """A fit with some seasons."""

    periods: list[Period]
    space: RecipeSpace
    objective: Objective
    descent: Descent

    def gain_over(self, other: "_Trial") -> float:
        """Return the log of the ratio of the two evidences."""
        return self.descent.n * (other.descent.total - self.descent.total)


def _sample(data: TrainingData, timeline: Timeline) -> TrainingData:
    rows = data.given.distinct_rows(copies_together=True)
    if len(rows) > _MOST_ROWS:
        by_time = rows[np.argsort(data.X[rows, timeline.column], kind="stable")]
        earlier, latest = np.split(by_time, [-_MOST_ROWS // 2])
        drawn = np.random.default_rng(0).choice(earlier, len(latest), replace=False)
        rows = np.union1d(drawn, latest)
    return data.subset(rows)


class _Chooser:
    """Fits the plain model of a sample, with one set of seasons after another."""

    def __init__(self, fitter: Fitter, data: TrainingData, timeline: Timeline) -> None:
        self.fitter = fitter
        self.timeline = timeline
        self.sample = _sample(data, timeline)
        self.times: Array = self.sample.X[:, timeline.column]
        self.extent = Extent.of(self.times)

    def trial(self, periods: list[Period]) -> _Trial:
        timeline = self.timeline.with_periods(periods)
        settings = replace(self.fitter.settings, timeline=timeline)
        space = settings.space(self.sample)
        assert isinstance(space, RecipeSpace)
        objective, _ = settings.objective(space.kernel, self.sample, self.fitter.trend)
        n = len(self.sample)
        search = Search(
            space=space,
            optimizer=SIDE_OPTIMIZER.loosened(_ROUGH / n),
            n=n,
            report=self.fitter.report,
            earlier=Earlier(space.start, settled=True),
        )

        def attempt(jitter: float) -> _Trial:
            likelihood = replace(objective.likelihood(), jitter=jitter)
            return _Trial(periods, space, likelihood, search.minimize(likelihood))

        _, trial = with_least_jitter(attempt, space.kernel, n)
        return trial

    def with_calendar(self, best: _Trial) -> _Trial:
        """Add each season of the calendar that the times can show and y has."""
        for period in self.timeline.calendar():
            is_resolved = period.length > 1.9 * self.extent.step
            if is_resolved and _FEWEST_CYCLES * period.length <= self.extent.span:
                trial = self.trial([*best.periods, period])
                if trial.gain_over(best) > _CALENDAR_EVIDENCE:
                    best = trial
        return best

    def with_one_found(self, best: _Trial) -> _Trial:
        """Add the best of the periodogram's proposals, if it is good enough."""
        fullest = int(count_known(self.sample.Y).argmax())
        theta = best.space.theta(best.descent.best.point)
        factor, targets = best.objective.factor_of(theta, target=fullest)
        Y, _ = with_zeros(self.sample.Y[:, targets])
        # Sampled by the month, the week poses as a period of under three months.
        has_calendar = any(period.name for period in best.periods)
        shortest = _ALIAS_STEPS * self.extent.step if has_calendar else 0.0
        trials = [
            self.trial([*best.periods, Period(length, found=True)])
            for length in proposed_periods(factor, Y, self.times, shortest)
        ]
        needed = _FOUND_EVIDENCE + math.log(n_frequencies(self.extent))
        better = [trial for trial in trials if trial.gain_over(best) > needed]
        return min(better, key=lambda trial: trial.descent.total, default=best)


def choose_seasons(
    fitter: Fitter, data: TrainingData
) -> tuple[Timeline, Earlier | None]:
    """Return the timeline with its seasons, and any plain fit to begin at."""
    timeline = fitter.settings.timeline
    assert timeline
    if timeline.periods is not None:
        return timeline, None
    if is_all_zero(data.Y):
        return timeline.with_periods([]), None

    chooser = _Chooser(fitter, data.only_trusted(), timeline)
    best = chooser.with_calendar(chooser.trial([]))
    for _ in range(_MOST_SEASONS - len(best.periods)):
        before = best
        best = chooser.with_one_found(before)
        if best is before:
            break
    kernel = best.space.kernel_at(best.descent.best.point)
    return timeline.with_periods(best.periods), Earlier(kernel, best.descent.prior)
