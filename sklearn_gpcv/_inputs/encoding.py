"""Turn a column of a known type into floats, with NaN for its missing values."""

from typing import Any, NamedTuple

import numpy as np

from .._utils.calendar import YEAR, name_of_unit
from .._utils.types import Array
from .cells import parsed
from .column_types import ColumnType, fault, refuse_containers, shown
from .levels import MISSING, keys_of, trimmed
from .parsing import Reading, in_unit, reading_of
from .tables import Column

#: A number is no date if it lies this many spans of the training dates beyond them...
_SPANS = 10.0
#: ...or is less than this share of their own size.
_TINY = 0.01


class Encoded(NamedTuple):
    """One column of a table, read."""

    name: Any
    column_type: ColumnType  # With any new levels.
    values: Array
    has_integers: bool = False
    words: tuple[Any, ...] = ()  # What was no number, or no date, and so is missing.


def _encode_levels(column_type: ColumnType, column: Column) -> Encoded:
    levels = column_type.levels
    keys = keys_of(trimmed(column) if column_type.is_trimmed else column, levels)
    if column_type.kind == "category":
        levels = tuple(dict.fromkeys([*levels, *keys]))
    codes = {level: float(code) for code, level in enumerate(levels)} | {
        MISSING: np.nan
    }
    if unknown := set(keys) - set(codes):
        raise fault(
            column,
            f"is ordered, and {shown(min(unknown))} has no place in its order. Declare "
            "all of its levels before fit.",
        )
    values = np.array([codes[key] for key in keys])
    return Encoded(column.name, column_type._replace(levels=levels), values)


def _refuse_false_dates(
    column_type: ColumnType, column: Column, reading: Reading
) -> None:
    """Numbers can stand for dates only if all are numbers, and in the unit of `fit`."""
    if column_type.extent is None or column_type.unit is None:
        return
    if reading.quantity == "date":
        suspects = [each for each in reading.others if isinstance(parsed(each), float)]
    else:
        first, last = column_type.extent
        slack = _SPANS * max(last - first, YEAR / column_type.unit)
        numbers = reading.values[~np.isnan(reading.values)]
        # In a coarser unit, they all lie within days of 1970.
        is_tiny = np.abs(numbers).max(initial=0) < _TINY * max(abs(first), abs(last))
        is_far = (numbers < first - slack) | (numbers > last + slack)
        suspects = numbers[is_far | is_tiny | bool(reading.others)].tolist()
    if suspects:
        raise fault(
            column,
            f"held dates in fit, but now holds numbers such as {shown(suspects[0])}, "
            f"which are no such dates in its unit of {name_of_unit(column_type.unit)} "
            "since 1970. Convert them, as with pandas.to_datetime and its unit.",
        )


def _as_floats(column_type: ColumnType, column: Column, reading: Reading) -> Array:
    is_time = reading.quantity != "number"
    is_foreign = is_time and reading.quantity != column_type.kind
    if is_foreign and column_type.any_time:
        return np.where(column.missing, np.nan, reading.values.astype(np.float64))
    if not is_foreign:
        _refuse_false_dates(column_type, column, reading)
    if is_foreign or (reading.others and not column_type.from_text):
        known = column.values[~column.missing]
        example = reading.others[0] if reading.others else known[0]
        raise fault(
            column,
            f"held {column_type.kind}s in fit, but now holds strings or other values, "
            f"such as {shown(example)}. Convert it as it was for fit.",
        )
    if is_time and column_type.unit:
        return in_unit(reading.values, column_type.unit)
    if np.isinf(reading.values).any():
        raise fault(
            column,
            "contains infinity. Drop those rows, or give them finite values.",
        )
    return reading.values


def encode(column_type: ColumnType, column: Column) -> Encoded:
    """Read a column as its type says."""
    n = len(column.values)
    if column_type.kind == "ignored":
        return Encoded(column.name, column_type, np.zeros(n))
    refuse_containers(column)
    if column_type.levels:
        return _encode_levels(column_type, column)
    if column.missing.all():  # It may then be of any type.
        return Encoded(column.name, column_type, np.full(n, np.nan))
    reading = reading_of(column, column_type.spellings)
    values = _as_floats(column_type, column, reading)
    return Encoded(
        column.name,
        column_type,
        values,
        has_integers=column.has_integers,
        words=tuple(reading.others),
    )
