"""Missing values in y. With several targets, a row may lack some of them."""

from typing import Any

import numpy as np

from .._inputs.checks import refuse_masked, refuse_text_in_y
from .._inputs.parsing import reading_of
from .._inputs.tables import Column, as_table, columns_of, is_frame
from .._utils.arrays import in_memory
from .._utils.types import Array


def _floats(column: Column) -> Array:
    values = reading_of(column).values
    return np.where(column.missing, 0.0, values.astype(np.float64))


def without_missing(y: Any) -> tuple[Any, Array | None]:
    """Return y with 0 for missing values, for scikit-learn to check, and their mask."""
    table = as_table(y)
    if is_frame(table):
        y = table
    else:
        table = np.asanyarray(table)
        if table.ndim not in (1, 2) or not table.size:
            return y, None
        is_numeric = type(table) is np.ndarray and table.dtype.kind in "biuf"
        if is_numeric and not np.isnan(table).any():
            return y, None
        table = table.reshape(len(table), -1)
    columns = columns_of(table)
    for column in columns:
        refuse_text_in_y(column)
    absent = np.array([column.missing for column in columns]).T
    if not absent.any():
        is_text = getattr(table, "dtype", np.dtype(float)).kind == "U"
        return np.asarray(y).astype(object) if is_text else y, None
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
    """Put the missing values back into the checked y, as NaN."""
    return in_memory(y) if absent is None else np.where(absent, np.nan, y)
