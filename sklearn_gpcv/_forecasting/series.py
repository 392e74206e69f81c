"""Find the columns that name the series of a table."""

from collections.abc import Sequence

import numpy as np

from .._data.copies import row_labels
from .._inputs.schema import Table
from .._utils.types import Array

#: Series run side by side. At least this share of the steps within them must lead to
#: the table's next time, or else the rows are events that merely have labels.
_REGULAR = 0.25
#: Columns are a key if they tell this share of the rows apart, so despite a few slips.
_KEY = 0.98
#: There are at most this many series for each that runs at the busiest time.
_TURNOVER = 1.5


def _is_regular(ticks: Array, series: Array) -> bool:
    """`ticks` number the different times of the table."""
    width = ticks.max() + 1
    owners, own_ticks = np.divmod(np.unique(series * width + ticks), width)
    steps = np.diff(own_ticks)[np.diff(owners) == 0]
    return bool(len(steps) and np.mean(steps == 1) >= _REGULAR)


def series_columns(
    X: Array, *, time: int, labels: list[int], chosen: Sequence[int] = ()
) -> tuple[int, ...]:
    """Return the fewest of some columns that tell the rows of one time apart.

    A column such as the weekday never has two levels at one time, so it is no such one.
    Some may be `chosen` already.
    """
    _, ticks = np.unique(X[:, time], return_inverse=True)
    chosen = list(chosen)

    def n_keys(columns: list[int]) -> int:
        return int(row_labels(ticks, X[:, columns]).max()) + 1

    def merit(column: int) -> tuple[int, int]:
        return n_keys([*chosen, column]), -len(np.unique(X[:, column]))

    for _ in labels:
        regular = [
            c for c in labels if _is_regular(ticks, row_labels(X[:, [*chosen, c]]))
        ]
        best = max(regular, key=merit, default=None)
        if best is None or n_keys([*chosen, best]) == n_keys(chosen):
            break
        chosen.append(best)
    return tuple(sorted(chosen))


def numbered_series(table: Table, times: list[int]) -> list[int]:
    """Return the columns of integers that, with one of some times, are a table's key.

    A measurement can be a key by chance. But its values come and go, whereas there are
    hardly more series than there are rows at one time.
    """
    X = np.nan_to_num(table.X, nan=-1.0) if table.columns else table.X
    types = table.schema.types
    labels = [c for c, each in enumerate(types) if each.kind == "category"]
    for time in times if table.schema.for_recipe else ():
        integers = [
            c
            for c, each in enumerate(table.columns)
            if each.has_integers and each.column_type.kind == "number" and c != time
        ]
        if not integers:
            continue
        named = series_columns(X, time=time, labels=labels)
        key = series_columns(X, time=time, labels=integers, chosen=named)
        if key == named:
            continue
        n_keys = row_labels(X[:, [time, *key]]).max() + 1
        n_series = row_labels(X[:, key]).max() + 1
        most_at_once = np.bincount(row_labels(X[:, time])).max()
        if n_keys >= _KEY * len(X) and n_series <= _TURNOVER * most_at_once:
            return [c for c in key if c not in named]
    return []
