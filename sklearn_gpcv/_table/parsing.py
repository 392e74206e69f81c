"""Turn a column of Python objects into levels, numbers, dates or durations."""

import re
from collections import Counter
from dataclasses import replace
from datetime import datetime
from decimal import Decimal
from numbers import Integral
from typing import Any, Literal, NamedTuple
from zoneinfo import ZoneInfoNotFoundError, available_timezones

import numpy as np

from .._utils.calendar import fixed_zone, time_zone, utc_offset
from .._utils.types import Array
from .columns import Column, native, parsed
from .formats import meanings_of, refuse_bare_number
from .texts import Format, Texts
from .written_dates import offsets_of, read_dates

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
    return replace(column, values=values)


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
_SERIAL = re.compile(r"([^\W\d]+[-# ]?)\d+")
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


def looks_numeric(value: Any) -> bool:
    """Tell whether a cell is text that begins with a number, or is mainly digits."""
    if not isinstance(value, str):
        return False
    signs = "".join(filter(str.isalnum, value[:100]))
    return signs[:1].isdigit() or 2 * sum(map(str.isdigit, signs)) >= len(signs) > 0


def are_serial(levels: tuple[str, ...]) -> bool:
    """Spot labels that are one word and a number, such as S001."""
    found = [_SERIAL.fullmatch(level) for level in levels if level != MISSING]
    return all(found) and len({each[1] for each in found if each}) == 1


class Reading(NamedTuple):
    """A column as one quantity. What is missing, or not of it, is NaN or NaT."""

    quantity: Quantity
    values: Array
    n_read: int  # The count of different values that are of the quantity.
    others: list[Any]  # The different values that are not of the quantity.
    from_text: bool = False


def is_number(value: Any) -> bool:
    """Tell whether Python takes a value for a number."""
    try:
        float(value)
    except (TypeError, ValueError):
        return False
    return True


def _by_shapes(texts: Texts, formats: tuple[Format, ...]) -> tuple[Array, Array]:
    """Read texts by formats, or else as ISO dates. Mark those that may be plain."""
    is_plain = np.zeros(len(texts), dtype=bool)
    of_dates = []
    for shape in texts.shapes:
        meaning = parsed(shape.text)
        is_plain[shape.places] = not (shape.text and isinstance(meaning, str))
        if isinstance(meaning, np.datetime64):
            of_dates.append(shape)
    if formats:
        return meanings_of(formats, texts), is_plain
    return read_dates(Format("year first"), texts, of_dates), is_plain


def _commonest(meanings: Array, singles: list[Any]) -> Quantity:
    counts = Counter(_OF_TYPE.get(type(meaning)) for meaning in singles)
    counts[_OF_DTYPE[meanings.dtype.kind]] += len(meanings)
    return max(_OF_DTYPE.values(), key=counts.__getitem__)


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

    cells = column.cells
    meanings, is_plain = _by_shapes(cells.texts, formats)
    places = np.flatnonzero(~np.isnan(meanings))
    left = np.flatnonzero(np.isnan(meanings) & is_plain).tolist()
    left += range(len(cells.texts), len(cells.values))
    singles = {place: parsed(cells.values[place]) for place in left}
    quantity = _commonest(meanings[places], list(singles.values()))
    singles = {k: v for k, v in singles.items() if _OF_TYPE.get(type(v)) == quantity}
    if formats and cells.texts:
        for place, meaning in singles.items():
            if (
                is_number(cells.values[place])
                and quantity == "number"
                and abs(meaning) > 0
            ):
                refuse_bare_number(formats[0], cells.values[place])
                break

    blank = _MISSING_VALUES[quantity]
    read = np.array([*singles.values(), blank])
    where = np.array([*singles, -1])
    if _OF_DTYPE[meanings.dtype.kind] == quantity and len(places):
        read = np.append(read, meanings[places])
        where = np.append(where, places)
    of_cells = np.full(len(cells.values) + 1, blank, dtype=read.dtype)
    of_cells[where] = read
    codes = np.full(len(known), -1)
    codes[known] = cells.codes
    is_read = np.zeros(len(of_cells), dtype=bool)
    is_read[where] = True
    return Reading(
        quantity=quantity,
        values=of_cells[codes],
        n_read=len(where) - 1,
        others=[cells.values[place] for place in np.flatnonzero(~is_read).tolist()],
        from_text=bool(is_read[: len(cells.texts)].any())
        or any(isinstance(cells.values[place], bytes) for place in singles),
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
        time_zone(name)
    except (OSError, ValueError, ZoneInfoNotFoundError):
        return False
    return name != "UTC"


def _offset(value: Any) -> float | None:
    if isinstance(value, datetime) and (offset := value.utcoffset()) is not None:
        return offset.total_seconds()
    return None


def zone_of(column: Column, instants: Array) -> str | None:
    """Return a column's zone, or else one that has its offsets from UTC."""
    if column.zone and _is_zone(column.zone):
        return column.zone
    if column.values.dtype != object:
        return None
    cells = column.cells
    of_objects = np.array(list(map(_offset, cells.values[len(cells.texts) :])), float)
    offsets = np.append(offsets_of(cells.texts), of_objects)[cells.codes]
    instants = instants[~column.missing]
    is_read = ~np.isnat(instants)
    offsets = offsets[is_read]
    if np.isnan(offsets).any() or not offsets.any():
        return None
    if not np.ptp(offsets):
        return fixed_zone(offsets[0])
    by_time = np.argsort(instants[is_read])
    changes = np.flatnonzero(np.diff(offsets[by_time]))
    places = by_time[np.union1d(changes, changes + 1)]
    moments = instants[is_read][places].astype("datetime64[s]").tolist()
    for name in [*_FAMILIAR, *sorted(available_timezones())]:
        if _is_zone(name) and all(
            utc_offset(name, moment) == offset
            for moment, offset in zip(moments, offsets[places])
        ):
            return name
    return None
