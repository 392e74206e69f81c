"""Turn a column of Python objects into levels, numbers, dates or durations."""

import re
from collections import Counter
from datetime import datetime
from decimal import Decimal
from numbers import Integral
from typing import Any, Literal, NamedTuple
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

import numpy as np

from .._utils.calendar import utc_offset
from .._utils.types import Array
from .columns import Column, native, parsed
from .formats import Format, meaning_of, offset_of

#: The level of the rows whose value is missing.
MISSING = ""
_DURATION = re.compile(r"(-?\d+) (\w+)")
_UNITS: dict[str, Any] = {
    "days": "D",
    "hours": "h",
    "minutes": "m",
    "seconds": "s",
    "milliseconds": "ms",
    "microseconds": "us",
    "nanoseconds": "ns",
}


def key_of(value: Any) -> str:
    """Name a level, so that 1, 1.0, True, Decimal("1.00") and "1" are the same one."""
    if isinstance(value, np.timedelta64):
        return f"{value / np.timedelta64(1, 's'):.15g} seconds"
    if isinstance(value, Integral | Decimal) and value % 1 == 0:
        return str(int(value))  # A float would lose the last digits of a long code.
    value = native(value)
    if isinstance(value, np.timedelta64):
        return key_of(value)
    if isinstance(value, np.datetime64):
        return str(np.datetime_as_string(value, unit="auto"))
    if not isinstance(value, float):
        return str(value)
    if value.is_integer():
        return str(int(value))
    with np.errstate(over="ignore"):
        single = np.float32(value)
    return str(single if float(single) == value else value)


def _value_of(level: str) -> str:
    """Return the key of the value that a level spells."""
    if level in ("True", "False"):
        return key_of(level == "True")
    found = _DURATION.fullmatch(level)
    if found and found[2] in _UNITS and len(found[1]) < 19:
        return key_of(np.timedelta64(int(found[1]), _UNITS[found[2]]))
    return key_of(parsed(level))


def keys_of(column: Column, levels: tuple[str, ...] = ()) -> list[str]:
    """Name each row's level. One that is no text may be known by another format."""
    known = set(levels)
    keys = {}
    formats = None
    for value in dict.fromkeys(column.values[~column.missing]):
        key = key_of(value)
        if key not in known and not isinstance(value, str):
            if formats is None:
                formats = {_value_of(level): level for level in reversed(levels)}
            key = formats.get(key, key)
        keys[value] = key
    pairs = zip(column.values, column.missing)
    return [MISSING if missing else keys[value] for value, missing in pairs]


def trimmed(column: Column) -> Column:
    """Return a column without the spaces around its texts."""
    if column.values.dtype != object:
        return column
    values = column.values.copy()
    values[:] = [each.strip() if isinstance(each, str) else each for each in values]
    return column._replace(values=values)


Quantity = Literal["number", "date", "duration"]

_OF_DTYPE: dict[str, Quantity] = {"f": "number", "M": "date", "m": "duration"}
_OF_TYPE: dict[type, Quantity] = {
    float: "number",
    np.float64: "number",
    np.datetime64: "date",
    np.timedelta64: "duration",
}
_MISSING_VALUES = {
    "number": np.nan,
    "date": np.datetime64("NaT", "D"),
    "duration": np.timedelta64("NaT", "D"),
}
#: The start of a date in any local format, which no reader need understand.
_LOOKS_LIKE_A_DATE = re.compile(
    r"(?:\d{4}([-/.])\d\d\1\d\d|\d\d?([-/.])\d\d?\2\d{4}"
    r"|\d\d?\.? [^\W\d]{3,10}\.? \d{4})(?:$|[ T,])"
)
_CODE = re.compile(r"0\d+")
_JOINED = re.compile(r"\d+(?:_\d+)+")
_VERSION = re.compile(r"\d+\.(?:0|[1-9]\d*)")


def looks_like_a_date(text: str) -> bool:
    """Tell whether text begins with a date, in any local format."""
    return _LOOKS_LIKE_A_DATE.match(text) is not None


def are_codes(texts: list[str]) -> bool:
    """Spot labels that would lose by being numbers: 01234, or 1.1 beside 1.10."""
    if all(map(_JOINED.fullmatch, texts)):  # Python would read 1_2 as 12.
        return True
    if all(text.isdigit() for text in texts):
        return any(map(_CODE.fullmatch, texts))
    are_versions = all(map(_VERSION.fullmatch, texts))
    return are_versions and len(set(map(float, texts))) < len(texts)


class Reading(NamedTuple):
    """A column as one quantity. What is missing, or not of it, is NaN or NaT."""

    quantity: Quantity
    values: Array
    n_read: int  # The count of different values that are of the quantity.
    others: list[Any]  # The different values that are not of the quantity.
    from_text: bool = False


def _commonest(meanings: list[Any]) -> Quantity:
    counts = Counter(_OF_TYPE.get(type(meaning)) for meaning in meanings)
    return max(_OF_DTYPE.values(), key=counts.__getitem__)


def _meaning(value: Any, formats: tuple[Format, ...]) -> Any:
    if formats and isinstance(value, str):
        meaning = meaning_of(formats, value)
        if meaning is not None:
            return meaning
    return parsed(value)


def reading_of(column: Column, formats: tuple[Format, ...] = ()) -> Reading:
    """Read a column as the quantity that most of its different values are.

    Text is read by any formats, or else as Python's numbers and ISO 8601 are.
    """
    known = ~column.missing
    if quantity := _OF_DTYPE.get(column.values.dtype.kind):
        values = column.values
        if column.missing.any():
            values = values.copy()
            values[column.missing] = _MISSING_VALUES[quantity]
        return Reading(quantity, values, n_read=int(known.sum()), others=[])

    different = dict.fromkeys(column.values[known])
    meanings = {value: _meaning(value, formats) for value in different}
    quantity = _commonest(list(meanings.values()))
    read = {v: m for v, m in meanings.items() if _OF_TYPE.get(type(m)) == quantity}
    blank = _MISSING_VALUES[quantity]
    pairs = zip(column.values, known)
    return Reading(
        quantity=quantity,
        values=np.array(
            [read.get(v, blank) if is_known else blank for v, is_known in pairs]
        ),
        n_read=len(read),
        others=[value for value in meanings if value not in read],
        from_text=any(isinstance(value, str | bytes) for value in read),
    )


def tick_of(values: Array) -> int:
    """Return the nanoseconds in one step of a date's or a duration's type."""
    step = np.ones(1, dtype=values.dtype.str.replace("M8", "m8"))
    return int(step.astype("timedelta64[ns]").astype(np.int64)[0])


def in_unit(values: Array, unit: int) -> Array:
    """Return dates or durations as floats, in a unit of so many nanoseconds."""
    if values.dtype.kind == "M" and np.datetime_data(values.dtype)[0] in "YM":
        values = values.astype("datetime64[D]")  # Months differ in length.
    tick = tick_of(values)
    steps = np.where(np.isnat(values), np.nan, values.astype(np.int64))
    if tick >= unit:
        return steps * (tick / unit)
    return steps / (unit / tick)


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
