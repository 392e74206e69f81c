"""The column that is time: its seasons, its series, and how far ahead a row lies."""

from collections.abc import Sequence
from datetime import timedelta
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from sklearn.gaussian_process.kernels import Kernel

from .._data.copies import row_labels
from .._data.observations import Observations
from .._families.structure import walk
from .._inputs.cells import native
from .._inputs.schema import Schema, Table
from .._utils.calendar import DAY, YEAR, in_words, name_of_unit
from .._utils.types import Array
from ..kernels import Season
from .series import numbered_series, series_columns

#: The calendar's seasons, in nanoseconds.
CALENDAR = {"day": DAY, "week": 7 * DAY, "month": YEAR / 12, "year": YEAR}
#: This share of the spacings between times is shorter than a step.
_SHORT_SPACINGS = 0.1


class Period(NamedTuple):
    """A season."""

    length: float  # In the unit of the column.
    name: str | None = None  # The calendar's.
    found: bool = False  # Whether its length came from the data, and may be refined.


class Extent(NamedTuple):
    """Where some times lie."""

    first: float
    last: float
    step: float  # Their spacing, where they are dense.

    @classmethod
    def of(cls, times: Array) -> "Extent":
        """Measure times in any order, which may repeat."""
        distinct = np.unique(times)
        spacings = np.sort(np.diff(distinct))
        step = spacings[int(_SHORT_SPACINGS * len(spacings))] if len(spacings) else 1.0
        return cls(float(distinct[0]), float(distinct[-1]), float(step))

    @property
    def span(self) -> float:
        """The time from the first to the last; one step, if there is only one."""
        return max(self.last - self.first, self.step)


class Timeline(NamedTuple):
    """An AutoKernel's `time` and `seasons`, resolved on a table."""

    column: int
    kind: str  # The column's: "number", "date" and so on.
    unit: int | None  # Of dates or durations, in nanoseconds.
    periods: tuple[Period, ...] | None  # None until they have been chosen.
    series: tuple[int, ...] = ()  # The columns whose levels name a series.
    zone: str | None = None  # Whose clock the calendar's seasons follow.
    is_steady: bool = False  # Whether y keeps to one level, but for its seasons.

    @classmethod
    def of(cls, time: Any, seasons: Any, given: Observations) -> "Timeline":
        """Find the column, and read the seasons that were given."""
        schema = given.schema
        column = time_column(time, schema)
        column_type = schema.types[column]
        timeline = cls(
            column=column,
            kind=column_type.kind,
            unit=column_type.unit,
            periods=None,
            zone=column_type.zone,
        )
        timeline = timeline.with_series(schema, given.X)
        if isinstance(seasons, str):
            return timeline
        periods = {timeline._period(season) for season in seasons or ()}
        timeline._refuse_counts_of_steps(seasons or (), given.X)
        return timeline.with_periods(list(periods))

    def with_periods(self, periods: list[Period]) -> "Timeline":
        """Return the timeline with these seasons, the shortest first."""
        return self._replace(periods=tuple(sorted(periods, key=lambda p: p.length)))

    def with_series(self, schema: Schema, X: Array) -> "Timeline":
        """Return the timeline with the series of some filled rows."""
        text = np.flatnonzero(schema.categorical).tolist()
        return self._replace(series=series_columns(X, time=self.column, labels=text))

    def series_of(self, X: Array) -> Array:
        """Number filled rows, so that those of one series share a number."""
        if not self.series:
            return np.zeros(len(X), dtype=int)
        return row_labels(X[:, self.series])

    def as_fitted(self, kernel: Kernel) -> "Timeline":
        """Return the timeline with its found periods as a kernel has refined them."""
        terms = [part for part in walk(kernel) if isinstance(part, Season)]
        periods = tuple(
            period._replace(length=float(term.period)) if period.found else period
            for period, term in zip(self.periods or (), terms)
        )
        return self._replace(periods=periods)

    def calendar(self) -> list[Period]:
        """Return the calendar's seasons, if the column has a unit."""
        if self.unit is None:
            return []
        return [Period(size / self.unit, name) for name, size in CALENDAR.items()]

    def horizons(self, known: Array, rows: Array) -> Array:
        """Return how far each row lies outside the known times of its own series.

        For a series with no known row, those of all the others count.
        """
        past = known[:, self.column]
        times = rows[:, self.column]
        first = past.min()
        last = past.max()
        if self.series:
            series = self.series_of(np.vstack([known, rows]))
            of_known, of_rows = np.split(series, [len(known)])
            firsts = np.full(series.max() + 1, np.nan)
            lasts = firsts.copy()
            np.fmin.at(firsts, of_known, past)
            np.fmax.at(lasts, of_known, past)
            first = np.nan_to_num(firsts[of_rows], nan=first)
            last = np.nan_to_num(lasts[of_rows], nan=last)
        return np.maximum(np.maximum(times - last, first - times), 0.0)

    def describe(self, period: Period) -> str:
        """Name a season, or else say how long it is."""
        return period.name or in_words(period.length, self.unit)

    def extent(self, X: Array) -> Extent:
        """Measure the times of some rows. A single date counts as a day."""
        extent = Extent.of(X[:, self.column])
        if self.unit and extent.first == extent.last:
            return extent._replace(step=DAY / self.unit)
        return extent

    def _refuse_counts_of_steps(self, seasons: Sequence[Any], X: Array) -> None:
        if self.kind != "date" or self.unit is None:
            return
        for season in bare_numbers(seasons):
            if season < 2 * self.extent(X).step:
                raise ValueError(
                    f"The season {season:g} is in the unit of the dates, which is "
                    f"{name_of_unit(self.unit)}, and so is shorter than two steps. For "
                    'a count of months or days, name the season: "year" or "week". Or '
                    "give a duration."
                )

    def _period(self, season: Any) -> Period:
        is_named = isinstance(season, str) and season in CALENDAR
        is_duration = isinstance(season, timedelta | np.timedelta64)
        length = np.nan
        if is_named or is_duration:
            if self.unit is None:
                raise ValueError(
                    f"The season {season!r} needs a time column of dates. This one "
                    "holds numbers, so give the season's length as a number too."
                )
            length = (
                CALENDAR[season] if is_named else _nanoseconds(season)
            ) / self.unit
        elif isinstance(season, Real):
            length = float(season)
        if not 0 < length < np.inf:
            raise ValueError(
                'Each of seasons must be "day", "week", "month", "year", a positive '
                f"duration or a positive number. Got {season!r}."
            )
        same = [each for each in self.calendar() if np.isclose(each.length / length, 1)]
        return same[0] if same else Period(length)

    def seasons(self) -> list[Any]:
        """Return the seasons as `AutoKernel` takes them."""
        seasons: list[Any] = []
        for period in self.periods or ():
            if period.name or self.unit is None:
                seasons.append(period.name or period.length)
            else:
                seasons.append(timedelta(days=period.length * self.unit / DAY))
        return seasons


def bare_numbers(seasons: Sequence[Any]) -> list[float]:
    """Return the seasons that are given with no unit."""
    numbers = [each for each in seasons if not isinstance(each, np.timedelta64)]
    return [float(each) for each in numbers if isinstance(each, Real)]


def _nanoseconds(duration: Any) -> float:
    ticks = np.timedelta64(native(duration)).astype("timedelta64[us]")
    return 1000 * float(ticks / np.timedelta64(1, "us"))


def numbers_of_series(times: Sequence[str | int | None], table: Table) -> list[int]:
    """Return the integer columns that name series, given some values of `time`."""
    named = (table.schema.position_of(time) for time in times if time is not None)
    return numbered_series(table, [column for column in named if column is not None])


def time_column(time: str | int, schema: Schema) -> int:
    """Return the position of the column that `time` names, if that can be time."""
    column = schema.position_of(time)
    if column is None:
        choices = f"one of {list(schema.names)}, or " if schema.names else ""
        raise ValueError(
            f"time={time!r} is no column of X. Use {choices}a position from 0 to "
            f"{len(schema.types) - 1}. If it is the index, call reset_index first."
        )
    if schema.types[column].kind in ("category", "ignored"):
        raise ValueError(
            f"time={time!r} must be a column of dates or numbers, but it holds "
            "labels or only gaps. Convert it, as with pandas.to_datetime."
        )
    return column
