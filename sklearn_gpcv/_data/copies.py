"""Rows that repeat other rows."""

from typing import Any

import numpy as np

from .._utils.types import Array

#: Values of a column count as one within this share of their usual spacing...
_SHARE_OF_SPACING = 0.01
#: ...or this share of the column's range, which covers rounding to single precision.
_SHARE_OF_RANGE = 2.0**-21


def row_labels(*tables: Array) -> Array:
    """Number the rows so that those equal in every table share a number."""
    columns = [table.reshape(len(table), -1) for table in tables]
    if any(table.dtype.kind not in "fiub" for table in columns):
        # Strings and other objects: equal if they print alike or are the same object.
        rows = (tuple(map(_key, row)) for row in zip(*columns))
        seen: dict[Any, int] = {}
        return np.array([seen.setdefault(row, len(seen)) for row in rows])
    joined = np.ascontiguousarray(np.hstack(columns) + 0.0)  # -0.0 becomes 0.0
    packed = joined.view(np.dtype((np.void, joined[0].nbytes))).ravel()
    return np.unique(packed, return_inverse=True)[1]


def _key(row: Array) -> tuple[Any, ...]:
    return tuple(v if isinstance(v, str | int | float) else id(v) for v in row.tolist())


def copy_labels(X: Array, Y: Array) -> Array:
    """Number the rows so that copies share a number, even if they were rounded.

    Copies have the same y, or one has the other's in single precision. Close points
    of a smooth function differ in y, and so stay distinct.
    """
    if X.ndim != 2 or X.dtype.kind != "f":
        return row_labels(X, Y)
    with np.errstate(over="ignore"):
        single = Y.astype(np.float32).astype(np.float64)
    labels = row_labels(np.where(np.isin(single, Y), single, Y))
    for column in X.T:
        if labels.max() + 1 == len(labels):
            break
        values = np.unique(column)
        extent = values[-1 - len(values) // 10] - values[len(values) // 10]
        tolerance = extent * max(_SHARE_OF_SPACING / len(values), _SHARE_OF_RANGE)
        order = np.lexsort((column, labels))
        apart = (np.diff(labels[order]) > 0) | (np.diff(column[order]) > tolerance)
        labels[order] = np.concatenate([[0], np.cumsum(apart)])
    return labels
