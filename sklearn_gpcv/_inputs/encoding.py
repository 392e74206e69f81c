"""Turn a column of a known type into floats, with NaN for its gaps."""

import numpy as np

from .._typing import Array
from .column_types import ColumnType, fault, refuse_containers, shown, warn_of_words
from .levels import GAP, keys_of, with_new_levels
from .parsing import in_unit, reading_of
from .tables import Column


def _encode_levels(column_type: ColumnType, column: Column) -> tuple[ColumnType, Array]:
    levels = column_type.levels
    keys = keys_of(column, levels)
    if column_type.kind == "category":
        levels = with_new_levels(levels, keys, column.name)
    codes = {level: float(code) for code, level in enumerate(levels)} | {GAP: np.nan}
    if unknown := set(keys) - set(codes):
        raise fault(
            column,
            f"is ordered, and {shown(min(unknown))} has no place in its order. Declare "
            "all of its levels before fit.",
        )
    return column_type._replace(levels=levels), np.array([codes[key] for key in keys])


def _encode_quantity(column_type: ColumnType, column: Column) -> Array:
    reading = reading_of(column)
    is_time = reading.quantity != "number"
    # Numbers can stand for dates, in the unit of the fit.
    is_foreign = is_time and reading.quantity != column_type.kind
    if is_foreign and column_type.any_time:
        return np.where(column.missing, np.nan, reading.values.astype(np.float64))
    if is_foreign or (reading.others and not column_type.from_text):
        known = column.values[~column.missing]
        example = reading.others[0] if reading.others else known[0]
        raise fault(
            column,
            f"held {column_type.kind}s in fit, but now holds strings or other values, "
            f"such as {shown(example)}. Convert it as it was for fit.",
        )
    if reading.others:
        warn_of_words(column, column_type, reading.others)
    if is_time and column_type.unit:
        return in_unit(reading.values, column_type.unit)
    if np.isinf(reading.values).any():
        raise fault(
            column,
            "contains infinity. Drop those rows, or give them finite values.",
        )
    return reading.values


def encode(column_type: ColumnType, column: Column) -> tuple[ColumnType, Array]:
    """Return the type with any new levels, and the column as floats."""
    if column_type.kind == "ignored":
        return column_type, np.zeros(len(column.values))
    refuse_containers(column)
    if column_type.levels:
        return _encode_levels(column_type, column)
    if column.missing.all():  # It may then be of any type.
        return column_type, np.full(len(column.values), np.nan)
    return column_type, _encode_quantity(column_type, column)
