"""Steps in a series, and rows to predict that the training rows say little of."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from sklearn.gaussian_process.kernels import Kernel

from .._model.base import FittedModel
from .._model.model import KernelModel
from .._report.importance import changes
from .._table.timeline import Timeline
from .._utils.arrays import mean_of
from .._utils.calendar import DAY, MONTH, as_dates, time_in_words
from .._utils.types import Array
from .dates import MOST_NAMED, is_compact_date
from .warn import warn

#: A step is this many times the usual change between two times.
_SUDDEN = 5.0
#: This share of the changes are usual.
_USUAL = 0.8
#: The level holds for this many times on each side, or from two until the series ends.
_LASTING = 5
#: A column has kept pace with time if a line in time leaves this share of its spread.
_IN_STEP = 0.1
#: It has left that line if it is off by this many times what the line left.
_OFF_THE_LINE = 10.0
#: Dates keep to one day of the month if at least this many do, and no other.
_FEWEST_MONTHS = 6
#: A date is well beyond the data by this share of their span, and by this many of their
#: mean steps, which a row from among them hardly ever is.
_SHARE_OF_SPAN = 0.05
_STEPS = 5.0
#: Time matters if its effect has this share of the held-out errors' variance.
_MATTERS = 0.25

#: For each estimator, the kernel whose forecasts were judged. `predict` sets nothing.
_judged: WeakKeyDictionary[object, Kernel] = WeakKeyDictionary()


def _steps_in(level: Array) -> list[int]:
    """Return the places at which a series, in time order, has just made a step."""
    if len(level) < 4 * _LASTING:
        return []
    changes = np.diff(level)
    least = max(_SUDDEN * np.quantile(np.abs(changes), _USUAL), level.std())
    found = []
    for place in 1 + np.flatnonzero(np.abs(changes[:-1]) > least):
        change = changes[place - 1]
        before = np.sign(change) * level[max(0, place - _LASTING) : place]
        after = np.sign(change) * level[place : place + _LASTING]
        if len(before) > 1 and after.min() - before.max() > abs(change) / 2:
            found.append(int(place))
    return found


def _times_of_steps(model: KernelModel, timeline: Timeline, target: int) -> list[float]:
    """Look at what the seasons and the other columns leave of y, in each series."""
    rows = model.data.in_order(model.data.scored)
    rows = rows[~np.isnan(model.data.Y[rows, target])]
    X = model.data.X[rows]
    parts = model.components(X, target)
    del parts["Trend"]
    level = model.target.scale[target] * model.data.Y[rows, target] - sum(
        parts.values()
    )
    series = timeline.series_of(X)
    found = []
    for each in np.unique(series):
        own = series == each
        times, ticks = np.unique(X[own, timeline.column], return_inverse=True)
        means = np.bincount(ticks, level[own]) / np.bincount(ticks)
        found += times[_steps_in(means)].tolist()
    return found


def sudden_steps(fitted: FittedModel) -> str | None:
    """Name the dates of steps and shocks that no column explains."""
    model = fitted.forecaster
    if model is None or model.timeline is None or not model.process.has_components:
        return None
    timeline = model.timeline
    times = model.data.X[:, timeline.column]
    if is_compact_date(times):  # That has a warning of its own.
        return None
    steps = set()
    for target in range(model.data.Y.shape[1])[:MOST_NAMED]:
        steps.update(_times_of_steps(model, timeline, target))
    if not steps:
        return None
    unit = timeline.unit if timeline.kind == "date" else None
    named = [time_in_words(time, unit) for time in sorted(steps)[-MOST_NAMED:]]
    return (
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


class _Line(NamedTuple):
    """How a column has followed time."""

    column: int
    middle: float  # The mean time.
    mean: float
    slope: float
    limit: float  # How far a new row may stray from it.


def _lines_in_time(model: FittedModel, timeline: Timeline) -> list[_Line]:
    """Find the columns that have only ever followed time."""
    X = model.data.X[model.data.scored]
    middle = X[:, timeline.column].mean()
    times = X[:, timeline.column] - middle
    lines = []
    for column, each in enumerate(model.schema.types):
        if each.kind != "number" or column == timeline.column or not np.ptp(times):
            continue
        values = X[:, column]
        slope = times @ (values - values.mean()) / (times @ times)
        left = np.std(values - slope * times)
        if left < _IN_STEP * values.std():
            limit = max(_OFF_THE_LINE * left, values.std())
            lines.append(
                _Line(column, middle, mean=values.mean(), slope=slope, limit=limit)
            )
    return lines


def _parted_from_time(
    model: FittedModel, timeline: Timeline, rows: Array
) -> str | None:
    """Name a column that has only ever followed time, and now does not."""
    measured = model.heaviest.measured
    if "lines in time" not in measured:
        measured["lines in time"] = _lines_in_time(model, timeline)
    for line in measured["lines in time"]:
        expected = line.mean + line.slope * (rows[:, timeline.column] - line.middle)
        if (np.abs(rows[:, line.column] - expected) > line.limit).any():
            name = model.schema.name_of(line.column)
            return (
                f"In training, column {name!r} of X moved in line "
                "with time, so the model cannot tell its effect from the trend. These "
                "rows leave that line, and their bands may be far too narrow. Add rows "
                "in which the column varies by itself."
            )
    return None


def _is_well_beyond(known: Array, asked: Array) -> bool:
    ahead = np.fmax.reduce(asked) - known.max()
    span = np.ptp(known)
    if not ahead > _SHARE_OF_SPAN * span:
        return False
    return bool(ahead > _STEPS * span / len(np.unique(known)))


def _forecast_without_time(
    fitted: FittedModel, rows: Array, estimator: object
) -> str | None:
    """Say once a fit, if rows lie well beyond the last date and that date matters."""
    model, *others = fitted.members
    schema = model.schema
    if others or model.timeline or model.process.trend_found or not schema.for_recipe:
        return None
    if _judged.get(estimator) is model.process.kernel:
        return None
    X = model.data.X
    beyond = [c for c in schema.dates if _is_well_beyond(X[:, c], rows[:, c])]
    if not beyond:
        return None
    _judged[estimator] = model.process.kernel

    errors = mean_of(model.process.held_out(model.sample).residual ** 2)
    effects = changes(model, beyond) / 2
    matters = (effects > _MATTERS * errors).any(axis=1)
    if not matters.any():
        return None
    name = schema.name_of(beyond[matters.argmax()])
    return (
        f"Some rows lie well beyond the last date of column {name!r}, where this model "
        "knows no trend or season and sinks back to the mean. To forecast, use "
        f"CVGaussianProcessRegressor(AutoKernel(time={name!r})) or "
        "StackedGaussianProcessRegressor()."
    )


def warn_about_query(model: FittedModel, rows: Array, estimator: object) -> None:
    """Warn of rows to predict that the training rows say little of."""
    if not model.schema.only_numbers:
        warn(_forecast_without_time(model, rows, estimator))
    if timeline := model.timeline:
        warn(_other_days_of_month(timeline, model.data.X, rows))
        warn(_parted_from_time(model, timeline, rows))
