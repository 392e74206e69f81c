"""Tables in which one or two columns vary, of the same type as the user's X."""

from typing import Any, NamedTuple

import numpy as np

from .._inputs.tables import Column, is_frame, read, series_of
from .._typing import Array


class Axis(NamedTuple):
    """A column that varies."""

    label: str
    grid: Array  # Numbers or dates; for categories, 0, 1, ...
    data: Array  # Where each row of X lies.
    levels: list[str] | None = None


def _is_discrete(column: Column) -> bool:
    return column.declared or column.values.dtype.kind not in "fiumM"


def _levels(column: Column) -> tuple[list[str], Array, Array]:
    """Return the levels in order, a row that has each, and each row's level."""
    names, first, codes = np.unique(
        column.values.astype(str), return_index=True, return_inverse=True
    )
    declared = list(map(str, column.ranking or names))
    order = np.argsort([declared.index(name) for name in names])
    return names[order].tolist(), first[order], np.argsort(order)[codes]


def _take(series: Any, rows: Array) -> Any:
    if hasattr(series, "iloc"):
        return series.iloc[rows].reset_index(drop=True)
    return series[rows]


class Slicer:
    """X with some columns on a grid, and the others at typical or given values."""

    def __init__(self, X: Any) -> None:
        if not is_frame(X):
            X = np.asarray(X)
            if X.ndim != 2:
                raise ValueError(f"X must be a table. Got shape {X.shape}.")
        self.X = X
        self.series = series_of(X)
        self.columns = [read(series, i) for i, series in enumerate(self.series)]

    def position(self, feature: Any) -> int:
        """Return the place of a column that is given by name or by position."""
        names = [column.name for column in self.columns]
        if feature in names:
            return names.index(feature)
        if isinstance(feature, int | np.integer) and 0 <= feature < len(names):
            return int(feature)
        raise ValueError(
            f"{feature!r} is no column of X. Use one of {names}, or its position."
        )

    def axis(self, c: int, n_points: int) -> tuple[Axis, Any]:
        """Return a column's axis, and its grid in the column's own type."""
        column = self.columns[c]
        series = self.series[c]
        label = str(column.name) if is_frame(self.X) else f"x{c}"
        if _is_discrete(column):
            levels, rows, codes = _levels(column)
            axis = Axis(label, grid=np.arange(len(levels)), data=codes, levels=levels)
            return axis, _take(series, rows)
        values = column.values
        low = values[~column.missing].min()
        high = values[~column.missing].max()
        if values.dtype.kind not in "mM":
            grid = np.linspace(low, high, n_points)
            return Axis(label, grid, values), grid
        grid = low + np.linspace(0, 1, n_points) * (high - low)
        if values.dtype.kind == "M":
            return Axis(label, grid, values), grid
        day = np.timedelta64(1, "D")
        return Axis(f"{label} (days)", grid / day, values / day), grid

    def _typical_row(self, c: int) -> int:
        """Return a row that holds the median, or the commonest level."""
        column = self.columns[c]
        known = np.flatnonzero(~column.missing)
        if not _is_discrete(column):
            return known[np.argsort(column.values[known])[len(known) // 2]]
        _, rows, codes = _levels(column._replace(values=column.values[known]))
        return known[rows[np.bincount(codes).argmax()]]

    def table(self, grids: dict[int, Any], at: dict[int, Any]) -> Any:
        """Return every combination of the grids, with the last one varying fastest."""
        sizes = [len(grid) for grid in grids.values()]
        picks = np.indices(sizes).reshape(len(grids), -1)
        parts = {c: _take(grid, pick) for (c, grid), pick in zip(grids.items(), picks)}
        for c, series in enumerate(self.series):
            if c in at and c not in parts:
                parts[c] = [at[c]] * picks.shape[1]
            elif c not in parts:
                parts[c] = _take(series, np.full(picks.shape[1], self._typical_row(c)))
        if is_frame(self.X):
            by_name = {column.name: parts[c] for c, column in enumerate(self.columns)}
            return type(self.X)(by_name)
        return np.column_stack([parts[c] for c in range(len(parts))])
