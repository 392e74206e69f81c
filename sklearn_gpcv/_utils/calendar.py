"""Dates as floats, in a unit of so many nanoseconds since 1970, and their parts."""

import re
from bisect import bisect_left
from datetime import datetime, timedelta, timezone, tzinfo
from functools import cache
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from .types import Array

DAY = 86_400 * 10**9
YEAR = 365.2425 * DAY
MONTH = np.timedelta64(1, "M")
_UNITS = {
    1: "nanoseconds",
    10**3: "microseconds",
    10**6: "milliseconds",
    10**9: "seconds",
    DAY: "days",
}
#: Beyond this many days from 1970, a month is as long as the last one within them.
_FARTHEST = 1e12
#: Changes of the clocks are followed for about this many years from 1970.
_CLOCK_YEARS = 130


def _in_month(times: Array, unit: int) -> tuple[Array, Array, Array]:
    """Return each time's month since 1970, the days gone of it, and its length."""
    days = times * (unit / DAY)
    whole_days = np.floor(days.clip(-_FARTHEST, _FARTHEST)).astype(np.int64)
    month = whole_days.astype("datetime64[D]").astype("datetime64[M]")
    first = month.astype("datetime64[D]").astype(np.int64)
    length = (month + MONTH).astype("datetime64[D]").astype(np.int64) - first
    return month.astype(np.int64), days - first, length


def calendar_years(times: Array, unit: int) -> tuple[Array, Array]:
    """Count time in years of twelve equal months. Also return this map's derivative."""
    month, days, length = _in_month(times, unit)
    return (month + days / length) / 12, unit / DAY / (12 * length)


def calendar_months(times: Array, unit: int) -> tuple[Array, Array]:
    """Count time in months of 31 days. Also return this map's derivative.

    A shorter month stretches the days before its last three. So the first 24 days are
    counted from its start, and the last three from its end.
    """
    month, days, length = _in_month(times, unit)
    stretched = length - 27
    gain = (31 - length) / stretched
    places = days + gain * np.clip(days - 24, 0, stretched)
    pace = 1 + np.where((days > 24) & (days < 24 + stretched), gain, 0.0)
    return month + places / 31, pace * (unit / DAY / 31)


def as_dates(times: Array, unit: int) -> Array:
    """Return floats as dates, to the microsecond."""
    return np.rint(times * (unit / 1000)).astype(np.int64).astype("datetime64[us]")


def name_of_unit(unit: int) -> str:
    """Name a unit of so many nanoseconds."""
    return _UNITS.get(unit, f"units of {unit / 1e9:g} seconds")


def in_words(span: float, unit: int | None) -> str:
    """Describe a stretch of time: in a calendar's words, if the column has a unit."""
    if unit is None:
        return f"{span:.4g}"
    sizes = {
        "year": YEAR,
        "month": YEAR / 12,
        "day": DAY,
        "hour": DAY / 24,
        "minute": DAY / 1440,
    }
    nanoseconds = span * unit
    for name, size in sizes.items():
        if nanoseconds > 1.5 * size or abs(nanoseconds / size - 1) < 0.02:
            count = f"{nanoseconds / size:.3g}"
            return f"{count} {name}" if count == "1" else f"{count} {name}s"
    return f"{nanoseconds / 1e9:.3g} seconds"


def fixed_zone(offset: float) -> str:
    """Name the zone that is always so many seconds ahead of UTC."""
    return str(timezone(timedelta(minutes=round(offset / 60))))


@cache
def time_zone(name: str) -> tzinfo:
    """Return the zone of a place, or one with a fixed offset such as "UTC+09:00"."""
    if found := re.fullmatch(r"(?:UTC)?([-+])(\d\d):(\d\d)", name):
        offset = timedelta(hours=int(found[2]), minutes=int(found[3]))
        return timezone(-offset if found[1] == "-" else offset)
    return ZoneInfo(name)


def utc_offset(zone: str, moment: datetime) -> float:
    """Return the seconds by which a zone's clock is ahead, at a moment of UTC."""
    local = moment.replace(tzinfo=timezone.utc).astimezone(time_zone(zone))
    return (local.replace(tzinfo=None) - moment).total_seconds()


@cache
def _clock_changes(zone: str) -> tuple[Array, Array]:
    """Return the seconds since 1970 at which a zone's offset changes, and each offset.

    The first offset is the one before any change.
    """

    def offset_at(seconds: int) -> float:
        return utc_offset(zone, datetime(1970, 1, 1) + timedelta(seconds=seconds))

    week = 7 * 86_400
    changes = []
    offsets = [offset_at(0)]
    for start in range(0, _CLOCK_YEARS * 53 * week, week):
        if offset_at(start + week) != offsets[-1]:
            seconds = range(start, start + week + 1)
            at = bisect_left(seconds, True, key=lambda s: offset_at(s) != offsets[-1])
            changes.append(seconds[at])
            offsets.append(offset_at(seconds[at]))
    return np.array(changes), np.array(offsets)


def on_local_clock(times: Array, zone: str, unit: int) -> Array:
    """Move instants by a zone's offset, so that each day begins at its midnight."""
    changes, offsets = _clock_changes(zone)
    in_force = np.searchsorted(changes * (1e9 / unit), times, side="right")
    return times + offsets[in_force] * (1e9 / unit)


def time_in_words(time: float, unit: int | None) -> str:
    """Write a time: as a date, if it has a unit."""
    if unit is None:
        return f"{time:g}"
    return str(np.datetime_as_string(as_dates(np.array(time), unit), unit="auto"))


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
    if function == "share":
        return turns % 1, pace
    angle = 2 * np.pi * (turns % 1)
    if function == "cos":
        return np.cos(angle), -2 * np.pi * pace * np.sin(angle)
    return np.sin(angle), 2 * np.pi * pace * np.cos(angle)
