"""Tables in which one or two columns vary, of the same type as the user's X."""

from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np

from .._table.column_types import ColumnType, UnreadableError, type_of
from .._table.columns import Column, columns_of, is_frame
from .._table.parsing import MISSING, key_of, keys_of, reading_of
from .._table.schema import Schema
from .._table.texts import TwoMeaningsError
from .._utils.types import Array


class Axis(NamedTuple):
    """A column that varies."""

    label: str
    grid: Array  # Numbers or dates; for categories, 0, 1, ...
    data: Array  # Where each row of X lies, or NaN.
    levels: list[str] | None = None


def _own_type(column: Column) -> ColumnType:
    """Return what a schema would make of a column that the model never sees as such."""
    try:
        return type_of(column, for_recipe=True)
    except (
        UnreadableError,
        TwoMeaningsError,
    ):  # A transformer may still know what to do with it.
        return ColumnType("category")


def _quantities(column: Column, column_type: ColumnType) -> Array | None:
    """Return a column's numbers, dates or durations, unless it holds levels."""
    # Only the declared values of a categorical column can occur, even if numbers.
    if column.declared or column_type.kind in ("category", "ordered", "ignored"):
        return None
    return reading_of(column, column_type.formats).values


def _levels(column: Column) -> tuple[list[str], Array, Array]:
    """Return the levels in order, a row that has each, and each row's level or NaN."""
    keys = keys_of(column)
    first_rows = {key: row for row, key in reversed(list(enumerate(keys)))}
    first_rows.pop(MISSING, None)
    names = sorted(first_rows)
    if column.ranking is not None:
        names = [key for key in map(key_of, column.ranking) if key in first_rows]
    codes = {name: float(code) for code, name in enumerate(names)}
    rows = np.array([first_rows[name] for name in names], dtype=int)
    return names, rows, np.array([codes.get(key, np.nan) for key in keys])


def _typical_row(column: Column, values: Array | None) -> int:
    """Return a row that holds the median, or the commonest level."""
    if column.missing.all():
        return 0
    if values is not None:
        known = np.flatnonzero(~np.isnan(values))
        return known[np.argsort(values[known])[len(known) // 2]]
    _, rows, codes = _levels(column)
    return rows[np.bincount(codes[~column.missing].astype(int)).argmax()]


def _indexable(series: Any) -> Any:
    """Arrow cannot pick rows from its `string_view`, but can from its other text."""
    if series.implementation.is_pyarrow() and series.dtype == nw.String:
        return series.cast(nw.String)
    return series


class AtLevels(NamedTuple):
    """The rows of X that have the levels at which a slice is held."""

    label: str
    rows: Array  # A mask.


class Source(NamedTuple):
    """Where the cells of a new column come from: rows of X, or else values."""

    rows: Array | None = None
    values: Any = None

    def take(self, picks: Array) -> "Source":
        """Return some of the cells."""
        if self.rows is not None:
            return Source(rows=self.rows[picks])
        if isinstance(self.values, list):
            return Source(values=[self.values[i] for i in picks])
        return Source(values=self.values[picks])


class Slicer:
    """X with some columns on a grid, and the others at typical or given values."""

    def __init__(self, X: Any, schema: Schema | None) -> None:
        """The schema is that of the model, unless transformers come between."""
        if not is_frame(X):
            X = np.asanyarray(X)
            if X.ndim != 2:
                raise ValueError(f"X must be a table. Got shape {X.shape}.")
        self.X = X
        self.columns = columns_of(X)
        types = schema.types if schema else map(_own_type, self.columns)
        self.quantities = list(map(_quantities, self.columns, types))
        self.typical = list(map(_typical_row, self.columns, self.quantities))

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

    def axis(self, c: int, n_points: int) -> tuple[Axis, Source]:
        """Return a column's axis, and the cells of its grid."""
        column = self.columns[c]
        label = str(column.name) if is_frame(self.X) else f"x{c}"
        if column.missing.all():
            raise ValueError(f"Column {label!r} of X has only gaps. Choose another.")
        values = self.quantities[c]
        if values is None:
            levels, rows, codes = _levels(column)
            axis = Axis(label, grid=np.arange(len(levels)), data=codes, levels=levels)
            return axis, Source(rows=rows)
        low = np.fmin.reduce(values)
        high = np.fmax.reduce(values)
        if values.dtype.kind == "f":
            grid = np.linspace(low, high, n_points)
            return Axis(label, grid, values), Source(values=grid)
        grid = low + np.linspace(0, 1, n_points) * (high - low)
        if values.dtype.kind == "M":
            return Axis(label, grid, values), Source(values=grid)
        day = np.timedelta64(1, "D")
        return Axis(f"{label} (days)", grid / day, values / day), Source(values=grid)

    def at_levels(self, varying: list[int], at: dict[int, Any]) -> AtLevels | None:
        """Find the rows with the levels in `at`; if it has none, with the commonest."""
        held = [
            c
            for c, values in enumerate(self.quantities)
            if c not in varying and values is None
        ]
        rows = np.ones(len(self.columns[0].values), dtype=bool)
        names = []
        for c in [c for c in held if c in at] or held:
            keys = keys_of(self.columns[c])
            key = key_of(at[c]) if c in at else keys[self.typical[c]]
            has_level = np.array([each == key for each in keys])
            if not has_level.all():
                rows &= has_level
                names.append(key)
        return AtLevels(", ".join(names), rows) if names and rows.any() else None

    def table(
        self, grids: dict[int, Source], sizes: list[int], at: dict[int, Any]
    ) -> Any:
        """Return every combination of the grids, with the last one varying fastest."""
        picks = dict(zip(grids, np.indices(sizes).reshape(len(grids), -1)))
        count = int(np.prod(sizes))
        sources = []
        for c, typical in enumerate(self.typical):
            if c in grids:
                sources.append(grids[c].take(picks[c]))
            elif c in at:
                sources.append(Source(values=[at[c]] * count))
            else:
                sources.append(Source(rows=np.full(count, typical)))
        return (
            self._frame(sources) if is_frame(self.X) else self._matrix(sources, count)
        )

    def _matrix(self, sources: list[Source], count: int) -> Array:
        cells = np.empty((count, len(sources)), dtype=object)
        for c, (rows, values) in enumerate(sources):
            cells[:, c] = list(values if rows is None else self.X[rows, c])
        if self.X.dtype.kind in "biuf":
            return cells.astype(np.float64)  # None becomes NaN.
        return cells

    def _frame(self, sources: list[Source]) -> Any:
        frame = nw.from_native(self.X, eager_only=True)
        parts = []
        for series, (rows, values) in zip(frame.iter_columns(), sources):
            if rows is None:
                part = nw.new_series(series.name, values, backend=frame.implementation)
            else:
                part = nw.maybe_reset_index(_indexable(series)[rows])
            parts.append(part.to_frame())
        return nw.concat(parts, how="horizontal").to_native()
