"""The column that is time: its seasons, its series, and how far ahead a row lies."""

from collections.abc import Sequence
from datetime import timedelta
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from sklearn.gaussian_process.kernels import Kernel

from .._families.structure import walk
from .._utils.calendar import DAY, YEAR, in_words, name_of_unit
from .._utils.types import Array
from ..kernels import Season
from .columns import native
from .data import TrainingData
from .order import row_labels
from .schema import Schema, Table

#: The calendar's seasons, in nanoseconds.
CALENDAR = {"day": DAY, "week": 7 * DAY, "month": YEAR / 12, "year": YEAR}
#: This share of the spacings between times is shorter than a step.
_SHORT_SPACINGS = 0.1
#: A season of the calendar must fit this many times into the span.
_FEWEST_CYCLES = 1.5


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
    def of(cls, time: Any, seasons: Any, data: TrainingData) -> "Timeline":
        """Find the column, and read the seasons that were data."""
        schema = data.schema
        column = time_column(time, schema)
        column_type = schema.types[column]
        timeline = cls(
            column=column,
            kind=column_type.kind,
            unit=column_type.unit,
            periods=None,
            zone=column_type.zone,
        )
        timeline = timeline.with_series(schema, data.X)
        if isinstance(seasons, str):
            return timeline
        periods = {timeline._period(season) for season in seasons or ()}
        timeline._refuse_counts_of_steps(seasons or (), data.X)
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


def _is_seen_again(period: Period, extent: Extent) -> bool:
    return _FEWEST_CYCLES * period.length <= extent.span


def is_seen_once(period: Period, extent: Extent) -> bool:
    """Tell whether months or quarters cover a year, but too little of a second.

    They cannot show that it repeats. It is the safer guess, since a peak at their end
    would otherwise start a trend.
    """
    is_coarse = period.name == "year" and extent.step > period.length / 14
    is_covered = extent.span + extent.step > 0.95 * period.length
    return is_coarse and is_covered and not _is_seen_again(period, extent)


def calendar_seasons(timeline: Timeline, extent: Extent) -> list[Period]:
    """Return the seasons of the calendar that some times can show."""
    seasons = [
        period
        for period in timeline.calendar()
        if period.length > 1.9 * extent.step
        and (_is_seen_again(period, extent) or is_seen_once(period, extent))
    ]
    names = [period.name for period in seasons]
    # Only rows that show the week show single days, which make the month a season.
    return [period for period in seasons if period.name != "month" or "week" in names]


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


#: Series run side by side. At least this share of the steps within them must lead to
#: the table's next time, or else the rows are events that merely have labels.
_REGULAR = 0.25
#: Columns are a key if they tell this share of the rows apart, so despite a few slips.
_KEY = 0.98
#: There are at most this many series for each that runs at the busiest time.
_TURNOVER = 1.5


def _is_regular(ticks: Array, series: Array) -> bool:
    """`ticks` number the different times of the table."""
    width = ticks.max() + 1
    owners, own_ticks = np.divmod(np.unique(series * width + ticks), width)
    steps = np.diff(own_ticks)[np.diff(owners) == 0]
    return bool(len(steps) and np.mean(steps == 1) >= _REGULAR)


def series_columns(
    X: Array, *, time: int, labels: list[int], chosen: Sequence[int] = ()
) -> tuple[int, ...]:
    """Return the fewest of some columns that tell the rows of one time apart.

    A column such as the weekday never has two levels at one time, so it is no such one.
    Some may be `chosen` already.
    """
    _, ticks = np.unique(X[:, time], return_inverse=True)
    chosen = list(chosen)

    def n_keys(columns: list[int]) -> int:
        return int(row_labels(ticks, X[:, columns]).max()) + 1

    def merit(column: int) -> tuple[int, int]:
        return n_keys([*chosen, column]), -len(np.unique(X[:, column]))

    for _ in labels:
        regular = [
            c for c in labels if _is_regular(ticks, row_labels(X[:, [*chosen, c]]))
        ]
        best = max(regular, key=merit, default=None)
        if best is None or n_keys([*chosen, best]) == n_keys(chosen):
            break
        chosen.append(best)
    return tuple(sorted(chosen))


def numbered_series(table: Table, times: list[int]) -> list[int]:
    """Return the columns of integers that, with one of some times, are a table's key.

    A measurement can be a key by chance. But its values come and go, whereas there are
    hardly more series than there are rows at one time.
    """
    X = np.nan_to_num(table.X, nan=-1.0) if table.columns else table.X
    types = table.schema.types
    labels = [c for c, each in enumerate(types) if each.kind == "category"]
    for time in times if table.schema.for_recipe else ():
        integers = [
            c
            for c, each in enumerate(table.columns)
            if each.has_integers and each.column_type.kind == "number" and c != time
        ]
        if not integers:
            continue
        named = series_columns(X, time=time, labels=labels)
        key = series_columns(X, time=time, labels=integers, chosen=named)
        if key == named:
            continue
        n_keys = row_labels(X[:, [time, *key]]).max() + 1
        n_series = row_labels(X[:, key]).max() + 1
        most_at_once = np.bincount(row_labels(X[:, time])).max()
        if n_keys >= _KEY * len(X) and n_series <= _TURNOVER * most_at_once:
            return [c for c in key if c not in named]
    return []


#: Mistyped dates are at most this share of the rows, or one of at least this many.
_SHARE = 0.01
_FEWEST_ROWS = 20


def mistyped_dates(times: Array) -> Array:
    """Mark a few times that lie further from all the others than those do in all."""
    if len(times) < _FEWEST_ROWS:
        return np.zeros(len(times), dtype=bool)
    count = max(1, int(_SHARE * len(times)))
    ordered = np.sort(times)
    first = ordered[count]
    last = ordered[-1 - count]
    span = last - first
    return (span > 0) & ((times < first - span) | (times > last + span))


def without_mistyped_dates(data: TrainingData, column: int) -> TrainingData:
    """Set aside rows far from the others in time, which would stretch every scale."""
    if data.schema.types[column].kind != "date":
        return data
    mistyped = mistyped_dates(data.X[:, column])
    return data.set_aside(mistyped) if mistyped.any() else data
