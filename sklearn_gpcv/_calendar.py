"""Dates as floats, in a unit of so many nanoseconds since 1970."""

import numpy as np

from ._typing import Array

DAY = 86_400 * 10**9
YEAR = 365.2425 * DAY
#: Beyond this many days from 1970, a month is as long as the last one within them.
_FARTHEST = 1e12


def calendar_years(times: Array, unit: int) -> tuple[Array, Array]:
    """Count time in years of twelve equal months. Also return this map's derivative."""
    days = times * (unit / DAY)
    whole_days = np.floor(days.clip(-_FARTHEST, _FARTHEST)).astype(np.int64)
    month = whole_days.astype("datetime64[D]").astype("datetime64[M]")
    first = month.astype("datetime64[D]").astype(np.int64)
    length = (month + 1).astype("datetime64[D]").astype(np.int64) - first
    years = (month.astype(np.int64) + (days - first) / length) / 12
    return years, unit / DAY / (12 * length)


def as_dates(times: Array, unit: int) -> Array:
    """Return floats as dates, to the microsecond."""
    return np.rint(times * (unit / 1000)).astype(np.int64).astype("datetime64[us]")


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
