"""Rows that repeat other rows."""

from typing import Any

import numpy as np

from .._typing import Array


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
