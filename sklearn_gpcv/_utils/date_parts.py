"""The time of day, the weekday and the day of the year, as numbers for a kernel."""

from typing import NamedTuple

import numpy as np

from .calendar import DAY, YEAR, calendar_years, on_local_clock
from .types import Array

#: 1 January 1970 was a Thursday, and Monday is 0.
_FIRST_WEEKDAY = 3


class Cycle(NamedTuple):
    """A stretch of time that comes round again, and the parts that place a date in it.

    Two parts make a circle, so that 23:00 lies beside midnight.
    """

    length: float  # In nanoseconds.
    parts: tuple[str, ...]


CYCLES = (
    Cycle(DAY, ("cos day", "sin day")),
    Cycle(7 * DAY, ("weekday",)),
    Cycle(YEAR, ("cos year", "sin year")),
)


def local_days(times: Array, unit: int, zone: str | None) -> tuple[Array, Array]:
    """Return the whole days since 1970 on a zone's clock, and the share of the next."""
    if zone:
        times = on_local_clock(times, zone, unit)
    per_day = DAY / unit
    days, rest = np.divmod(times, per_day)
    return days, rest / per_day


def weekday_of(days: Array) -> Array:
    """Take whole days since 1970 to 0 for Monday, up to 6 for Sunday."""
    return (days + _FIRST_WEEKDAY) % 7


def date_part(
    times: Array, name: str, unit: int, zone: str | None
) -> tuple[Array, Array]:
    """Return one part of some dates, and its derivative in them."""
    days, of_day = local_days(times, unit, zone)
    if name == "weekday":
        return weekday_of(days), np.zeros(times.shape)
    function, cycle = name.split()
    if cycle == "day":
        turns = of_day
        pace = np.full(times.shape, unit / DAY)
    else:
        turns, per_day = calendar_years(days + of_day, DAY)
        pace = per_day * (unit / DAY)
    angle = 2 * np.pi * (turns % 1)
    if function == "cos":
        return np.cos(angle), -2 * np.pi * pace * np.sin(angle)
    return np.sin(angle), 2 * np.pi * pace * np.cos(angle)
