"""An order of the rows, and of the levels, that follows from their values alone.

Every sample of rows is drawn from this order, and every tie is broken by it. So no
result depends on the order in which the rows were given.
"""

import numpy as np

from .._inputs.schema import Schema
from .._utils.arrays import is_numeric_table
from .._utils.types import Array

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
    """Rank the levels of unfilled rows. Neither spelling nor row order counts."""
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


def rank_rows(X: Array, tie_breakers: list[Array]) -> Array:
    """Return each row's place in the order, given further keys for equal rows."""
    if not is_numeric_table(X):
        return np.arange(len(X))
    keys = np.vstack([X.T, *tie_breakers])
    ranks = np.empty(len(X), dtype=int)
    # Shuffled, so that any stretch of the order is a fair sample.
    ranks[np.lexsort(keys[::-1])] = np.random.default_rng(0).permutation(len(X))
    return ranks
