"""Warnings for a kernel or a splitter that misreads a column of dates."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from sklearn.gaussian_process.kernels import ExpSineSquared, Kernel
from sklearn.model_selection import TimeSeriesSplit

from .._families.structure import walk_with_columns
from .._table.data import Observations
from .._table.missing import unfill
from .._table.timeline import Extent, Timeline, bare_numbers
from .._utils.calendar import DAY, YEAR, in_words, name_of_unit
from .._utils.types import Array
from .warn import warn

#: Fewer numbers than this can look like dates by chance.
_FEWEST_DATES = 6


def _warn_about_periods(kernel: Kernel, given: Observations) -> None:
    for part, columns in walk_with_columns(kernel, np.arange(given.X.shape[1])):
        if not isinstance(part, ExpSineSquared):
            continue
        period = np.max(part.periodicity)
        for column in np.intersect1d(columns, given.schema.dates):
            unit = given.schema.types[column].unit or DAY
            if period < Extent.of(given.X[:, column]).step:
                words = name_of_unit(unit)
                warn(
                    f"Your kernel sees the dates of column {column} in {words}, so "
                    f"its periodicity of {period:g} is less than the gaps between "
                    f"them. In that unit, a year is {YEAR / unit:.6g}. Convert the "
                    f"dates to days, or use AutoKernel(time={column})."
                )
                return


def warn_about_dates(
    kernel: Any, cv: Any, given: Observations, timeline: Timeline | None
) -> None:
    """Warn of a period in the wrong unit, and of rows out of a splitter's order."""
    if isinstance(kernel, Kernel) and given.schema.dates:
        _warn_about_periods(kernel, given)
    columns = [timeline.column] if timeline else given.schema.dates
    if not (columns and isinstance(cv, TimeSeriesSplit)):
        return
    steps = np.diff(unfill(given.schema, given.X)[:, columns], axis=0)
    if (steps < 0).any(axis=0).all():
        warn(
            "TimeSeriesSplit takes the rows to be in time order, but they are not, so "
            "its splits are no forecasts. Sort X and y by time."
        )


def warn_about_bare_seasons(seasons: Any, timeline: Timeline) -> None:
    """Warn of a season that is a number beside dates, whose unit few would guess."""
    if isinstance(seasons, str) or timeline.kind != "date" or timeline.unit is None:
        return
    for season in bare_numbers(seasons or ()):
        warn(
            f"The season {season:g} is taken in the unit of the dates, which is "
            f"{name_of_unit(timeline.unit)}: it is {in_words(season, timeline.unit)}. "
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


def warn_about_compact_dates(given: Observations, columns: Iterable[int]) -> None:
    """Warn if one of some columns holds dates as numbers, which jump at each year."""
    for column in columns:
        values = given.X[:, column]
        if given.schema.types[column].kind == "number" and is_compact_date(values):
            form = "%Y%m%d" if values[0] > 1e7 else "%Y%m"
            warn(
                f"Column {given.schema.name_of(column)!r} of X seems to hold dates as "
                f"numbers, such as {values[0]:.0f}, so the model cannot follow time in "
                f'it. Convert it with pandas.to_datetime(..., format="{form}").'
            )
            return


def warn_about_unseen_time(X: Any, given: Observations) -> None:
    """Warn if a stack has found no dates, though the table has some."""
    index = getattr(X, "index", None)
    levels = getattr(index, "levels", [index])
    if any(hasattr(level, "day_of_week") for level in levels):  # Dates, or periods.
        warn(
            "The index of X holds dates, but only columns are read, so the stack "
            "cannot forecast. Call X.reset_index(), or else set time=None."
        )
    else:
        warn_about_compact_dates(given, range(len(given.schema.types)))
