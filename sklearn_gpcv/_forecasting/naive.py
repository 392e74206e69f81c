"""The naive forecast, which repeats the last season or the last value."""

import numpy as np

from .._table.timeline import Timeline
from .._utils.arrays import mean_of
from .._utils.types import Array
from .backtest import Origins


def naive_period(timeline: Timeline, X: Array, origins: Origins) -> float | None:
    """Return the longest season that every origin has seen whole, if any."""
    history = origins.starts.min() - X[origins.order[0], timeline.column]
    lengths = [period.length for period in timeline.periods or ()]
    return max((each for each in lengths if each <= history), default=None)


def naive_forecasts(timeline: Timeline, X: Array, Y: Array, origins: Origins) -> Array:
    """Return, for each forecast, the mean of Y a whole number of seasons before.

    It comes from the row's own series, if that has begun.
    """
    times = X[:, timeline.column]
    wanted = origins.starts
    if period := naive_period(timeline, X, origins):
        # The slack allows for months and years of different lengths.
        periods = np.maximum(np.ceil(origins.horizons / period - 0.01), 1)
        wanted = times[origins.rows] - period * periods
    series = timeline.series_of(X)
    found = np.empty((len(wanted), Y.shape[1]))
    for i, (row, start) in enumerate(zip(origins.rows, origins.starts)):
        known = origins.order[times[origins.order] <= start]
        alike = known[series[known] == series[row]]
        known = alike if len(alike) else known
        nearest = times[known[np.abs(times[known] - wanted[i]).argmin()]]
        found[i] = mean_of(Y[known[times[known] == nearest]])
    return found
