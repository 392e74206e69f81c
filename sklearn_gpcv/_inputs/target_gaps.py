"""Gaps in y. With several targets, a row may lack some of them."""

from typing import Any

import numpy as np

from .._arrays import in_memory
from .._typing import Array
from .checks import refuse_masked
from .parsing import reading_of
from .tables import Column, as_table, columns_of, is_frame


def _floats(column: Column) -> Array:
    reading = reading_of(column)
    if reading.others:
        raise ValueError(f"y must hold numbers. Got {reading.others[0]!r}.")
    return np.where(column.missing, 0.0, reading.values.astype(np.float64))


def without_gaps(y: Any) -> tuple[Any, Array | None]:
    """Return y with 0 in its gaps, for scikit-learn to check, and where they are."""
    table = as_table(y)
    if is_frame(table):
        y = table
    else:
        table = np.asanyarray(table)
        if table.ndim not in (1, 2) or not table.size:
            return y, None
        is_plain = type(table) is np.ndarray and table.dtype.kind in "biuf"
        if is_plain and not np.isnan(table).any():
            return y, None
        table = table.reshape(len(table), -1)
    columns = columns_of(table)
    absent = np.array([column.missing for column in columns]).T
    if not absent.any():
        return y, None
    empty = absent.all(axis=1)
    if empty.any():
        if len(columns) == 1:
            refuse_masked(y=y)
        raise ValueError(
            "Input y contains NaN, NaT, null or masked values, and row "
            f"{empty.argmax()} has no target at all. Drop the {empty.sum()} rows that "
            "have none."
        )
    return np.column_stack(list(map(_floats, columns))), absent


def restored(y: Array, absent: Array | None) -> Array:
    """Put NaN in the gaps of the checked y."""
    return in_memory(y) if absent is None else np.where(absent, np.nan, y)
