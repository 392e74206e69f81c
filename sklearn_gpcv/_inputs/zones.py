"""Find the time zone whose clock a column of dates follows."""

from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

import numpy as np

from .._utils.calendar import utc_offset
from .._utils.types import Array
from .spellings.dates import offset_of
from .tables import Column

#: Of zones that change their clocks alike, these are named first.
_FAMILIAR = [
    "Europe/Berlin",
    "Europe/London",
    "Europe/Athens",
    "America/New_York",
    "America/Chicago",
    "America/Denver",
    "America/Los_Angeles",
    "Australia/Sydney",
    "Pacific/Auckland",
]


def _is_zone(name: str) -> bool:
    try:
        ZoneInfo(name)
    except (OSError, ValueError, ZoneInfoNotFoundError):  # As for "UTC+02:00".
        return False
    return name != "UTC"


def _offset(value: Any) -> float | None:
    if isinstance(value, str):
        return offset_of(value.strip())
    if isinstance(value, datetime) and (offset := value.utcoffset()) is not None:
        return offset.total_seconds()
    return None


def zone_of(column: Column, instants: Array) -> str | None:
    """Return a column's zone; or, if its offsets from UTC change, one that has them."""
    if column.zone and _is_zone(column.zone):
        return column.zone
    if column.values.dtype != object:
        return None
    known = np.flatnonzero(~np.isnat(instants))
    by_time = known[np.argsort(instants[known])]
    offsets = np.array(list(map(_offset, column.values[by_time])), dtype=float)
    changes = np.flatnonzero(np.diff(offsets))
    if np.isnan(offsets).any() or not len(changes):
        return None
    places = np.union1d(changes, changes + 1)
    moments = instants[by_time[places]].astype("datetime64[s]").tolist()
    for name in [*_FAMILIAR, *sorted(available_timezones())]:
        if _is_zone(name) and all(
            utc_offset(name, moment) == offset
            for moment, offset in zip(moments, offsets[places])
        ):
            return name
    return None
