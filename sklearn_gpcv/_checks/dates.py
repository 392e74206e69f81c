"""Dates that a kernel or a splitter misreads, or whose parts it does not see."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy.special import fdtrc
from sklearn.gaussian_process.kernels import ExpSineSquared

from .._core.held_out import HeldOut
from .._families.structure import walk_with_columns
from .._model.base import FittedModel
from .._model.model import KernelModel
from .._table.data import TrainingData
from .._table.parameters import is_recipe
from .._table.timeline import Extent, bare_numbers
from .._utils.calendar import (
    DAY,
    YEAR,
    in_words,
    local_days,
    name_of_unit,
    time_in_words,
    weekday_of,
)
from .._utils.types import Array

#: Fewer numbers than this can look like dates by chance.
_FEWEST_DATES = 6
#: A warning names at most this many rows or dates.
MOST_NAMED = 6
#: The chance of a false alarm, for each date and cycle.
_FALSE_ALARM = 1e-5
#: A smaller share of the squared errors leaves too little to gain.
_SIZEABLE = 0.1
#: Standardised errors are clipped here, so that none rules the test.
_CLIP = 3.0


def period_in_wrong_unit(model: KernelModel) -> str | None:
    """Say if a user's periodic kernel takes dates for days, though they are finer."""
    data = model.data
    if is_recipe(model.asked) or not data.schema.dates:
        return None
    for part, columns in walk_with_columns(model.asked, np.arange(data.X.shape[1])):
        if not isinstance(part, ExpSineSquared):
            continue
        period = np.max(part.periodicity)
        for column in np.intersect1d(columns, data.schema.dates):
            unit = data.schema.types[column].unit or DAY
            if period < Extent.of(data.X[:, column]).step:
                words = name_of_unit(unit)
                return (
                    f"Your kernel sees the dates of column {column} in {words}, so "
                    f"its periodicity of {period:g} is less than the gaps between "
                    f"them. In that unit, a year is {YEAR / unit:.6g}. Convert the "
                    f"dates to days, or use AutoKernel(time={column})."
                )
    return None


def splits_out_of_order(model: KernelModel) -> str | None:
    """Say if TimeSeriesSplit has got rows that are not in time order."""
    data = model.data
    columns = [model.timeline.column] if model.timeline else data.schema.dates
    if not (columns and data.expects_time_order):
        return None
    steps = np.diff(data.unfilled[:, columns], axis=0)
    if not (steps < 0).any(axis=0).all():
        return None
    return (
        "TimeSeriesSplit takes the rows to be in time order, but they are not, so "
        "its splits are no forecasts. Sort X and y by time."
    )


def mistyped_dates(model: KernelModel) -> str | None:
    """Name the rows that were set aside for their dates."""
    data = model.data
    rows = np.flatnonzero((data.extra_noise > 0) & ~data.outliers)[:MOST_NAMED]
    if model.timeline is None or not len(rows):
        return None
    column = model.timeline.column
    unit = model.timeline.unit
    named = [
        f"row {position} ({time_in_words(time, unit)})"
        for position, time in zip(data.positions(rows), data.X[rows, column])
    ]
    return (
        f"In column {data.schema.name_of(column)!r} of X, the date of "
        f"{', '.join(named)} lies far from all the others. It is taken for a slip, and "
        "set aside. Correct the date, or drop the row."
    )


def season_without_unit(model: KernelModel) -> str | None:
    """Name a season that is a number beside dates, whose unit few would guess."""
    timeline = model.timeline
    if timeline is None or timeline.kind != "date" or timeline.unit is None:
        return None
    seasons = model.asked.seasons
    numbers = [] if isinstance(seasons, str) else bare_numbers(seasons or ())
    if not numbers:
        return None
    return (
        f"The season {numbers[0]:g} is taken in the unit of the dates, which is "
        f"{name_of_unit(timeline.unit)}: it is {in_words(numbers[0], timeline.unit)}. "
        'Name it instead, as "week" or "year", or give a duration.'
    )


def is_compact_date(values: Array) -> bool:
    """Tell whether numbers are months such as 201601, or days such as 20160131."""
    different = np.unique(values)
    if len(different) < _FEWEST_DATES or (different % 1).any():
        return False
    if different[0] > 1e7:
        different, days = np.divmod(different, 100)
        if not 1 <= days.min() <= days.max() <= 31:
            return False
    years, months = np.divmod(different, 100)
    has_years = 1800 < years.min() <= years.max() < 2200
    return bool(has_years and 1 <= months.min() <= months.max() <= 12)


def _compact_dates(data: TrainingData, columns: Iterable[int]) -> str | None:
    """Say if one of some columns holds dates as numbers, which jump at each year."""
    for column in columns:
        values = data.X[:, column]
        if data.schema.types[column].kind == "number" and is_compact_date(values):
            form = "%Y%m%d" if values[0] > 1e7 else "%Y%m"
            return (
                f"Column {data.schema.name_of(column)!r} of X seems to hold dates as "
                f"numbers, such as {values[0]:.0f}, so the model cannot follow time in "
                f'it. Convert it with pandas.to_datetime(..., format="{form}").'
            )
    return None


def time_as_compact_dates(model: KernelModel) -> str | None:
    """Say if the time column holds dates as numbers."""
    return _compact_dates(model.data, [model.timeline.column] if model.timeline else [])


def unseen_time(X: Any, data: TrainingData) -> str | None:
    """Say if a table in which a stack has found no dates has some after all."""
    index = getattr(X, "index", None)
    levels = getattr(index, "levels", [index])
    if any(hasattr(level, "day_of_week") for level in levels):  # Dates, or periods.
        return (
            "The index of X holds dates, but only columns are read, so the stack "
            "cannot forecast. Call X.reset_index(), or else set time=None."
        )
    return _compact_dates(data, range(len(data.schema.types)))


def _clear_share(errors: Array, classes: Array) -> float:
    """Return the share of the errors' variance that is surely between some classes."""
    _, labels, counts = np.unique(classes, return_inverse=True, return_counts=True)
    n_between = len(counts) - 1
    n_within = len(errors) - len(counts)
    if not (n_between > 0 and n_within > 0):
        return 0.0
    means = np.bincount(labels, errors) / counts
    between = counts @ (means - errors.mean()) ** 2 / n_between
    within = np.sum((errors - means[labels]) ** 2) / n_within
    if fdtrc(n_between, n_within, between / (within + 1e-30)) > _FALSE_ALARM:
        return 0.0
    return 1 - within / errors.var(ddof=1)


def _shares(model: KernelModel, held_out: HeldOut, column: int) -> dict[str, float]:
    """Return the clear share of each cycle, for the target that shows it most."""
    kind = model.schema.types[column]
    assert kind.unit
    times = model.data.unfilled[held_out.rows, column]
    scores = held_out.residual / np.sqrt(held_out.variance)
    shares = {"hour": 0.0, "weekday": 0.0}
    for errors in scores.T:
        known = ~np.isnan(times + errors)
        if not known.any():
            continue
        clipped = errors[known].clip(-_CLIP, _CLIP)
        days, of_day = local_days(times[known], kind.unit, kind.zone)
        cycles = [("hour", 1, np.floor(24 * of_day)), ("weekday", 7, weekday_of(days))]
        for name, length, classes in cycles:
            if np.ptp(days) > 2 * length:  # Or else they only follow the date itself.
                shares[name] = max(shares[name], _clear_share(clipped, classes))
    return shares


def unseen_cycle(fitted: FittedModel) -> str | None:
    """Say if a recipe sees a date as one number, though its parts would tell more."""
    model, *others = fitted.members  # In a stack, another member may see the cycle.
    if others or not is_recipe(model.asked) or model.asked.date_parts:
        return None
    time = model.timeline.column if model.timeline else None
    columns = [column for column in model.schema.dates if column != time]
    if not columns:
        return None
    held_out = model.sampled(model.data.teaches).scaled(
        model.observation.variance_scale
    )
    share, name, column = max(
        (share, name, column)
        for column in columns
        for name, share in _shares(model, held_out, column).items()
    )
    if share < _SIZEABLE:
        return None
    return (
        f"The held-out errors depend on the {name} of column "
        f"{model.schema.name_of(column)!r}, which explains {share:.0%} of their "
        "variance. The kernel sees a date as one number. Set "
        "kernel=AutoKernel(date_parts=True), or use StackedGaussianProcessRegressor."
    )
