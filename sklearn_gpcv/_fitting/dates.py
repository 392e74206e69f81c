"""Warnings for a kernel or a splitter that misreads a column of dates."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from sklearn.gaussian_process.kernels import ExpSineSquared, Kernel
from sklearn.model_selection import TimeSeriesSplit

from .._calendar import DAY, YEAR
from .._inputs.observations import Observations
from .._inputs.timeline import Extent, Timeline
from .._typing import Array
from .._warn import warn
from ..kernels import Columns

_UNITS = {
    1: "nanoseconds",
    10**3: "microseconds",
    10**6: "milliseconds",
    10**9: "seconds",
    DAY: "days",
}


def _periods(kernel: Any, columns: Array) -> Iterator[tuple[float, Array]]:
    """Yield the period of each ExpSineSquared, with the columns that it sees."""
    if isinstance(kernel, ExpSineSquared):
        yield np.max(kernel.periodicity), columns
    if isinstance(kernel, Columns):
        columns = columns[kernel._positions(len(columns))]
    for part in vars(kernel).values():
        if isinstance(part, Kernel):
            yield from _periods(part, columns)


def _warn_about_periods(kernel: Any, given: Observations) -> None:
    for period, columns in _periods(kernel, np.arange(given.X.shape[1])):
        for column in np.intersect1d(columns, given.schema.dates):
            unit = given.schema.types[column].unit or DAY
            if period < Extent.of(given.X[:, column]).step:
                words = _UNITS.get(unit, f"units of {unit / 1e9:g} seconds")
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
    steps = np.diff(given.schema.unfilled(given.X)[:, columns], axis=0)
    if (steps < 0).any(axis=0).all():
        warn(
            "TimeSeriesSplit takes the rows to be in time order, but they are not, so "
            "its splits are no forecasts. Sort X and y by time."
        )
