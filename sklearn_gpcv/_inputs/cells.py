"""What a single Python object in a table stands for."""

import re
from collections.abc import Hashable
from contextlib import suppress
from datetime import date, datetime, time, timedelta, timezone
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from .._utils.types import Array

_CLOCK = r"(\d\d):(\d\d)(?::(\d\d(?:\.\d{1,9})?))?"
_ISO_TIME = re.compile(_CLOCK)
_ISO_DATE = re.compile(
    rf"(?P<local>\d{{4}}-\d\d(?:-\d\d(?:[T ]{_CLOCK}(?= ?[Z+-]|$))?)?)"
    r"(?:(?<=[:.\d]{5}) ?(?:Z|(?P<hours>[+-]\d\d):?(?P<minutes>\d\d)?))?"
)


def _is_missing(value: Any) -> bool:
    if isinstance(value, str):  # Some readers of CSV leave an empty cell as "".
        return not value.strip()
    if value is None or value is np.ma.masked:
        return True
    if not isinstance(value, Hashable):
        return False
    try:
        return bool(value != value)
    except TypeError:  # pandas.NA is neither true nor false.
        return True


def missing_among(values: Array) -> Array:
    """Mark the objects that stand for a missing value."""
    return np.fromiter(map(_is_missing, values), dtype=bool, count=len(values))


def native(value: Any) -> Any:
    """Return a number as a float, and a date or a duration as NumPy's, in UTC.

    A time of day is its number of seconds. Anything else stays as it is.
    """
    if isinstance(value, str | float | np.datetime64 | np.timedelta64):
        return value
    if isinstance(value, Real | Decimal | np.bool_):
        return float(value)
    if hasattr(value, "to_timestamp"):  # A period counts as its start.
        value = value.to_timestamp()
    if isinstance(value, datetime) and value.tzinfo:
        value = value.astimezone(timezone.utc).replace(tzinfo=None)
    if isinstance(value, datetime):
        return np.datetime64(value, "us")
    if isinstance(value, date):
        return np.datetime64(value, "D")
    if isinstance(value, timedelta):
        return np.timedelta64(value, "us")
    if isinstance(value, time):
        seconds = value.second + value.microsecond / 1e6
        return 3600.0 * value.hour + 60.0 * value.minute + seconds
    return value


def _instant(found: re.Match[str]) -> np.datetime64:
    local = np.datetime64(found["local"][:26])  # To the microsecond.
    if ":" not in found["local"]:
        return local.astype("datetime64[D]")
    hours = found["hours"] or "+00"
    minutes = 60 * int(hours) + int(hours[0] + (found["minutes"] or "00"))
    return local.astype("datetime64[us]") - np.timedelta64(minutes, "m")


def _seconds(found: re.Match[str]) -> float:
    hours, minutes, seconds = map(float, found.groups(default="0"))
    if hours >= 24 or minutes >= 60 or seconds >= 61:
        raise ValueError("This is no time of day.")
    return 3600 * hours + 60 * minutes + seconds


def parsed(value: Any) -> Any:
    """Return `native`, but also read text that is a number or is in ISO 8601."""
    if not isinstance(value, str | bytes):
        return native(value)
    with suppress(ValueError):
        return float(value)
    if isinstance(value, str):
        with suppress(ValueError):  # Such as a thirteenth month.
            if found := _ISO_DATE.fullmatch(value.strip()):
                return _instant(found)
            if found := _ISO_TIME.fullmatch(value.strip()):
                return _seconds(found)
    return value
