"""An order of the rows that follows from their values alone, and their copies.

Every sample of rows is drawn from this order, and every tie is broken by it. So no
result depends on the order in which the rows, or the columns, were given.
"""

from typing import Any

import numpy as np

from .._utils.arrays import is_numeric_table
from .._utils.types import Array
from .schema import Schema

#: For each category, the rank of each of its codes.
LevelRanks = dict[int, Array]


def _ranks(codes: Array, names: tuple[str, ...], numbers: Array) -> Array:
    """Rank by a level's count, then by the least of its rows in each column of numbers.

    Only levels that tie in all of these go by name.
    """
    least = np.full((numbers.shape[1], len(names)), np.inf)
    for of_levels, column in zip(least, numbers.T):
        np.fmin.at(of_levels, codes, column)
    by_name = np.argsort(sorted(range(len(names)), key=names.__getitem__))
    counts = np.bincount(codes, minlength=len(names))
    return np.argsort(np.lexsort([by_name, *least, counts]))


def rank_levels(schema: Schema, rows: Array) -> LevelRanks:
    """Rank the levels of unfilled rows, whatever their names and the rows' order."""
    categorical = schema.categorical[: len(schema.types)]
    ranks = {}
    for c in np.flatnonzero(categorical).tolist():
        column_type = schema.types[c]
        codes = np.nan_to_num(rows[:, c], nan=column_type.missing_code).astype(int)
        ranks[c] = _ranks(codes, column_type.levels, rows[:, ~categorical])
    return ranks


def with_ranks(X: Array, level_ranks: LevelRanks) -> Array:
    """Return rows with each known level's rank in the place of its code."""
    if not level_ranks:
        return X
    X = X.copy()
    for column, ranks in level_ranks.items():
        is_known = X[:, column] < len(ranks)
        X[is_known, column] = ranks[X[is_known, column].astype(int)]
    return X


def _hashes(X: Array) -> tuple[Array, Array]:
    """Hash each row by its values' ranks: whatever the columns' order, and by it."""
    rng = np.random.default_rng(0)
    of_rank, of_count = rng.integers(2**63, size=(2, len(X) + 1), dtype=np.uint64)
    unordered = np.zeros(len(X), dtype=np.uint64)
    ordered = np.zeros(len(X), dtype=np.uint64)
    for column in X.T:
        _, ranks, counts = np.unique(column, return_inverse=True, return_counts=True)
        if len(counts) == 1:
            continue
        cells = of_rank[ranks] * of_count[counts[ranks]]
        unordered += cells
        ordered = ordered * (of_count[0] | np.uint64(1)) + cells
    return unordered, ordered


def rank_rows(X: Array, tie_breakers: list[Array]) -> Array:
    """Return each row's place in the order, given further keys for equal rows."""
    if not is_numeric_table(X):
        return np.arange(len(X))
    unordered, ordered = _hashes(X)
    keys = [unordered, *np.vstack(tie_breakers), ordered]
    ranks = np.empty(len(X), dtype=int)
    # Shuffled, so that any stretch of the order is a fair sample, also of equal rows.
    ranks[np.lexsort(keys[::-1])] = np.random.default_rng(0).permutation(len(X))
    return ranks


#: Values of a column count as one within this share of their usual spacing.
_SHARE_OF_SPACING = 0.01
#: They also do within this share of its range, which covers single precision.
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
