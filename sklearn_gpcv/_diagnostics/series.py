"""Warnings about a series that a model with a time column cannot follow."""

import numpy as np

from .._fitted.kernel_model import KernelModel
from .._fitted.model import FittedModel
from .._forecasting.steps import steps_in
from .._table.data import Observations
from .._table.timeline import Timeline
from .._utils.calendar import DAY, MONTH, as_dates, time_in_words
from .._utils.types import Array
from .dates import is_compact_date
from .warn import warn

_MOST_NAMED = 6
#: A column has kept pace with time if a line in time leaves this share of its spread...
_IN_STEP = 0.1
#: ...and has left that line if by this many times what the line left.
_OFF_THE_LINE = 10.0
#: Dates keep to one day of the month if at least this many do, and no other.
_FEWEST_MONTHS = 6


def warn_about_strays(given: Observations, column: int) -> None:
    """Name the rows that were set aside for their dates."""
    if given.strays is None:
        return
    unit = given.schema.types[column].unit
    rows = np.flatnonzero(given.strays)[:_MOST_NAMED]
    named = [f"row {row} ({time_in_words(given.X[row, column], unit)})" for row in rows]
    warn(
        f"In column {given.schema.name_of(column)!r} of X, the date of "
        f"{', '.join(named)} lies far from all the others. It is taken for a slip, and "
        "set aside. Correct the date, or drop the row."
    )


def _times_of_steps(model: KernelModel, timeline: Timeline, target: int) -> list[float]:
    """Look at what the seasons and the other columns leave of y, in each series."""
    rows = model.informative_rows
    rows = rows[~np.isnan(model.Y[rows, target])]
    X = model.X[rows]
    parts = model.components(X, target)
    del parts["Trend"]
    level = model.target.scale[target] * model.Y[rows, target] - sum(parts.values())
    series = timeline.series_of(X)
    found = []
    for each in np.unique(series):
        own = series == each
        times, ticks = np.unique(X[own, timeline.column], return_inverse=True)
        means = np.bincount(ticks, level[own]) / np.bincount(ticks)
        found += times[steps_in(means)].tolist()
    return found


def warn_about_steps(fitted: FittedModel) -> None:
    """Name the dates of steps and shocks that no column explains."""
    model = fitted.forecaster
    if model is None or model.timeline is None:
        return
    timeline = model.timeline
    if is_compact_date(model.X[:, timeline.column]):  # That has a warning of its own.
        return
    times = set()
    for target in range(model.Y.shape[1])[:_MOST_NAMED]:
        times.update(_times_of_steps(model, timeline, target))
    if not times:
        return
    unit = timeline.unit if timeline.kind == "date" else None
    named = [time_in_words(time, unit) for time in sorted(times)[-_MOST_NAMED:]]
    warn(
        f"The level of y changes suddenly at {', '.join(named)}, which the model takes "
        "for noise, so its forecasts may be poor. Add a flag: a column that is 1 after "
        "a step or during a shock, and otherwise 0."
    )


def _days_of_month(times: Array, unit: int) -> tuple[Array, Array]:
    """Return the whole days gone of each time's month, and those left."""
    days = as_dates(times, unit).astype("datetime64[D]")
    months = days.astype("datetime64[M]")
    return (days - months).astype(int), (months + MONTH - days).astype(int)


def _other_days_of_month(timeline: Timeline, known: Array, rows: Array) -> str | None:
    """Say if months are asked for by another of their days than they were given by."""
    if timeline.kind != "date" or timeline.unit is None:
        return None
    past = np.unique(known[:, timeline.column])
    if len(past) < _FEWEST_MONTHS or np.diff(past).min() * timeline.unit < 27 * DAY:
        return None
    times = rows[:, timeline.column]
    times = times[~np.isnan(times)]
    for usual, asked in zip(
        _days_of_month(past, timeline.unit), _days_of_month(times, timeline.unit)
    ):
        # Only if all are, since a grid of dates is meant to lie between the months.
        if np.ptp(usual) <= 1 and len(asked) and np.abs(asked - usual[0]).min() > 20:
            old = time_in_words(past[-1], timeline.unit)
            new = time_in_words(times[0], timeline.unit)
            return (
                f"The training dates are like {old}, but these are like {new}, and so "
                "count as nearly a month away. Give every month by the same of its "
                "days, such as the first."
            )
    return None


def _parted_from_time(
    model: FittedModel, timeline: Timeline, rows: Array
) -> str | None:
    """Name a column that has only ever followed time, and now does not."""
    schema = model.schema
    X = model.X[model.training.informative]
    extent = timeline.extent(X)
    past = (X[:, timeline.column] - extent.first) / extent.span
    times = (rows[:, timeline.column] - extent.first) / extent.span
    for column, each in enumerate(schema.types):
        if each.kind != "number" or column == timeline.column or not np.ptp(past):
            continue
        line = np.polynomial.Polynomial.fit(past, X[:, column], deg=1)
        left = np.std(X[:, column] - line(past))
        spread = X[:, column].std()
        away = np.abs(rows[:, column] - line(times))
        limit = max(_OFF_THE_LINE * left, spread)
        if left < _IN_STEP * spread and (away > limit).any():
            return (
                f"In training, column {schema.name_of(column)!r} of X moved in line "
                "with time, so the model cannot tell its effect from the trend. These "
                "rows leave that line, and their bands may be far too narrow. Add rows "
                "in which the column varies by itself."
            )
    return None


def warn_about_future_rows(model: FittedModel, timeline: Timeline, rows: Array) -> None:
    """Warn of rows to predict that the training rows of a series say little of."""
    of_dates = _other_days_of_month(timeline, model.X, rows)
    for message in filter(None, [of_dates, _parted_from_time(model, timeline, rows)]):
        warn(message)
