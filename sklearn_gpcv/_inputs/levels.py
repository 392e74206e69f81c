"""The levels of a category. Two are equal when their values are, in whatever form."""

import re
from decimal import Decimal
from numbers import Integral
from typing import Any

import numpy as np

from .cells import native, parsed
from .tables import Column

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


def _meaning(level: str) -> str:
    """Return the key of the value that a level spells."""
    if level in ("True", "False"):
        return key_of(level == "True")
    found = _DURATION.fullmatch(level)
    if found and found[2] in _UNITS and len(found[1]) < 19:
        return key_of(np.timedelta64(int(found[1]), _UNITS[found[2]]))
    return key_of(parsed(level))


def keys_of(column: Column, levels: tuple[str, ...] = ()) -> list[str]:
    """Name each row's level. One that is no text may be known by another spelling."""
    known = set(levels)
    keys = {}
    spellings = None
    for value in dict.fromkeys(column.values[~column.missing]):
        key = key_of(value)
        if key not in known and not isinstance(value, str):
            if spellings is None:
                spellings = {_meaning(level): level for level in reversed(levels)}
            key = spellings.get(key, key)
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
