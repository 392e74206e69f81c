"""The type of one column, and how its values become numbers."""

import re
from contextlib import suppress
from numbers import Real
from typing import Any, Literal, NamedTuple

import numpy as np

from .._typing import Array
from .._warn import warn
from .tables import Column

Kind = Literal["number", "date", "duration", "ordered", "category", "ignored"]

DAY = 86_400 * 10**9
_TIMES: dict[str, Kind] = {"M": "date", "m": "duration"}
#: Digits with separators, and perhaps a sign, a currency or a percent sign.
_LOOKS_NUMERIC = re.compile(r"\s*[-+]?[$€£]?\s*[-+]?[.,]?\d[\d.,' ]*\s*[%$€£]?\s*")
_LOOKS_LIKE_A_DATE = re.compile(r"(\d{4}-\d\d-\d\d|\d\d?[/.]\d\d?[/.]\d{4})([ T].*)?")
#: From this many different values, text that is never repeated is taken for a name,
#: and text that is mostly numbers for a mistake.
_MANY = 8


class ColumnType(NamedTuple):
    """What a column holds."""

    kind: Kind
    unit: int | None = None  # Of a date or a duration, in nanoseconds.
    levels: tuple[str, ...] = ()  # Of a category, ordered or not, by their codes.
    name: str = ""  # Of a category, for messages.
    any_time: bool = False  # Whether dates count as their raw numbers, as in format 1.


NUMBER = ColumnType("number")


def _key(value: Any) -> str:
    """Name a level, so that 1, 1.0 and "1" are the same one."""
    whole = isinstance(value, Real) and float(value).is_integer()
    return str(int(value) if whole else value)


def _keys(column: Column) -> dict[Any, str]:
    """Name each different value, in order of appearance."""
    try:
        return {value: _key(value) for value in dict.fromkeys(column.values)}
    except TypeError:
        raise ValueError(
            f"Column {column.name!r} of X holds lists or other containers. Give each "
            "of their entries a column of its own."
        ) from None


def _numbers(values: Array) -> Array | None:
    with suppress(TypeError, ValueError):
        if values.dtype.kind != "c":
            return values.astype(np.float64)
    return None


def _tick(values: Array) -> int:
    """Return the nanoseconds in one step of a date's or duration's type."""
    step = np.ones(1, dtype=values.dtype.str.replace("M8", "m8"))
    return int(step.astype("timedelta64[ns]").astype(np.int64)[0])


def _refuse_missing(column: Column) -> None:
    if column.missing.any():
        raise ValueError(
            f"Column {column.name!r} of X has missing values (NaN, NaT or null), the "
            f"first in row {column.missing.argmax()}. Drop those rows, or fill them "
            'in, for example with SimpleImputer or with a level such as "unknown".'
        )


def _refuse_unparsed(column: Column, levels: tuple[str, ...]) -> None:
    """Refuse text that was meant to be dates or numbers."""
    for pattern, what, remedy in (
        (_LOOKS_LIKE_A_DATE, "dates", "Parse them, as with pandas.to_datetime"),
        (_LOOKS_NUMERIC, "numbers", 'Convert them, as by reading with decimal=","'),
    ):
        like = [level for level in levels if pattern.fullmatch(level)]
        if len(like) == len(levels) or len(like) >= max(_MANY, 0.8 * len(levels)):
            raise ValueError(
                f"Column {column.name!r} of X holds {what} as strings, such as "
                f"{like[0]!r}. {remedy}. If they are labels, give the column a "
                "categorical type."
            )


def _type_of_levels(column: Column) -> ColumnType:
    if column.ranking is not None:
        return ColumnType("ordered", levels=tuple(map(_key, column.ranking)))
    # In order of appearance, so that neither names nor a declared order matter.
    levels = tuple(dict.fromkeys(_keys(column).values()))
    if not column.declared:
        _refuse_unparsed(column, levels)
    if len(levels) == len(column.values) >= _MANY:
        warn(
            f"Column {column.name!r} of X has a different text in every row, as a name "
            "or an identifier has. It can predict nothing, so it is ignored. Drop it."
        )
        return ColumnType("ignored")
    return ColumnType("category", levels=levels, name=str(column.name))


def type_of(column: Column, *, takes_categories: bool) -> ColumnType:
    """Decide what a column holds, given whether the kernel takes categories."""
    _refuse_missing(column)
    values = column.values
    if values.dtype.kind in _TIMES and not column.declared:
        return ColumnType(_TIMES[values.dtype.kind], unit=_tick(values))
    are_labels = takes_categories and column.declared and column.ranking is None
    if not are_labels and _numbers(values) is not None:
        if takes_categories and isinstance(values[0], str) and not column.declared:
            warn(
                f"Column {column.name!r} of X holds numbers as text, and is read as "
                "numbers. Give it a numeric type or, if they are labels, a categorical "
                "one."
            )
        return NUMBER
    if not takes_categories or values.dtype.kind == "c":
        raise ValueError(
            f"Column {column.name!r} of X holds strings or other values that your "
            f"kernel cannot take, such as {values[0]!r}. Encode it as numbers, or "
            "leave kernel=None, which takes text and categories."
        )
    return _type_of_levels(column)


def extended(column_type: ColumnType, column: Column) -> ColumnType:
    """Return the type with any new levels of a category."""
    if column_type.kind != "category":
        return column_type
    found = tuple(_keys(column).values())
    return column_type._replace(levels=tuple(dict.fromkeys(column_type.levels + found)))


def _encode_levels(column_type: ColumnType, column: Column) -> Array:
    levels = extended(column_type, column).levels
    codes = {level: code for code, level in enumerate(levels)}
    keys = _keys(column)
    if unknown := set(keys.values()) - set(codes):
        raise ValueError(
            f"Column {column.name!r} of X is ordered, and {min(unknown)!r} has no "
            "place in its order. Declare all of its levels before fit."
        )
    return np.array([codes[keys[value]] for value in column.values], dtype=np.float64)


def _encode_times(values: Array, unit: int) -> Array:
    if values.dtype.kind == "M" and np.datetime_data(values.dtype)[0] in "YM":
        values = values.astype("datetime64[D]")  # Months differ in length.
    tick = _tick(values)
    steps = values.astype(np.int64)
    if tick >= unit:
        return steps * (tick / unit)
    return steps / (unit / tick)


def encode(column_type: ColumnType, column: Column) -> Array:
    """Return a column as floats. Each unseen level gets a code of its own."""
    values = column.values
    if column_type.kind == "ignored":
        return np.zeros(len(values))
    _refuse_missing(column)
    if column_type.levels:
        return _encode_levels(column_type, column)
    time_kind = _TIMES.get(values.dtype.kind)
    if column_type.unit and time_kind == column_type.kind:
        return _encode_times(values, column_type.unit)
    numbers = None
    if time_kind is None or column_type.any_time:
        numbers = _numbers(values)
    if numbers is None:
        raise ValueError(
            f"Column {column.name!r} of X held {column_type.kind}s in fit, but now "
            f"holds strings or other values, such as {values[0]!r}. Convert it as it "
            "was for fit."
        )
    if not np.isfinite(numbers).all():
        raise ValueError(
            f"Column {column.name!r} of X contains infinity or NaN. Drop those rows, "
            "or give them finite values."
        )
    return numbers
