"""The column that is time, and its seasons."""

from datetime import timedelta
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from .._calendar import DAY, YEAR
from .._typing import Array
from .cells import native
from .schema import Schema

#: The calendar's seasons, in nanoseconds.
CALENDAR = {"day": DAY, "week": 7 * DAY, "year": YEAR}
#: This share of the gaps between times is shorter than a step.
_SHORT_GAPS = 0.1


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
        gaps = np.sort(np.diff(distinct))
        step = gaps[int(_SHORT_GAPS * len(gaps))] if len(gaps) else 1.0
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

    @classmethod
    def of(cls, time: Any, seasons: Any, schema: Schema, names: Any) -> "Timeline":
        """Find the column among any names, and read the seasons that were given."""
        column = _position(time, list(names), len(schema.types))
        column_type = schema.types[column]
        if column_type.kind in ("category", "ignored"):
            raise ValueError(
                f"time={time!r} must be a column of dates or numbers, but it holds "
                "labels or only gaps. Convert it, as with pandas.to_datetime."
            )
        timeline = cls(column, column_type.kind, column_type.unit, periods=None)
        if isinstance(seasons, str):
            return timeline
        periods = {timeline._period(season) for season in seasons or ()}
        return timeline.with_periods(list(periods))

    def with_periods(self, periods: list[Period]) -> "Timeline":
        """Return the timeline with these seasons, the shortest first."""
        return self._replace(periods=tuple(sorted(periods, key=lambda p: p.length)))

    def calendar(self) -> list[Period]:
        """Return the calendar's seasons, if the column has a unit."""
        if self.unit is None:
            return []
        return [Period(size / self.unit, name) for name, size in CALENDAR.items()]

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
                'Each of seasons must be "day", "week", "year", a positive duration or '
                f"a positive number. Got {season!r}."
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


def _nanoseconds(duration: Any) -> float:
    ticks = np.timedelta64(native(duration)).astype("timedelta64[us]")
    return 1000 * float(ticks / np.timedelta64(1, "us"))


def _position(time: Any, names: list[Any], n_columns: int) -> int:
    if time in names:
        return names.index(time)
    if not isinstance(time, str) and -n_columns <= time < n_columns:
        return int(time) % n_columns
    choices = f"one of {names}, or " if names else ""
    raise ValueError(
        f"time={time!r} is no column of X. Use {choices}a position from 0 to "
        f"{n_columns - 1}."
    )
