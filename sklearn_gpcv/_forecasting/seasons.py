"""Which seasons are worth a trial, on which rows, and what each has to gain."""

import math

import numpy as np

from .._core.kriging import with_zeros
from .._core.objective import Objective
from .._table.data import TrainingData
from .._table.timeline import Extent, Period, Timeline, is_seen_once
from .._utils.arrays import count_known
from .._utils.types import Array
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
MOST_SEASONS = 2


def season_sample(data: TrainingData, timeline: Timeline) -> TrainingData:
    """Return the rows on which to choose."""
    rows = data.given.distinct_rows(copies_together=True)
    if len(rows) > _MOST_ROWS:
        by_time = rows[np.argsort(data.X[rows, timeline.column], kind="stable")]
        earlier, latest = np.split(by_time, [-_MOST_ROWS // 2])
        drawn = np.random.default_rng(0).choice(earlier, len(latest), replace=False)
        rows = rows[np.isin(rows, [drawn, latest])]
    return data.subset(rows)


def found_seasons(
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


def evidence_needed(period: Period, extent: Extent) -> float:
    """Return the log evidence that a season must add, to be kept."""
    if period.found:
        return _FOUND_EVIDENCE + math.log(n_frequencies(extent))
    return -_TOLERATED_LOSS if is_seen_once(period, extent) else _CALENDAR_EVIDENCE
