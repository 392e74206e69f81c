"""Read the columns of a table, whichever library holds it."""

from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import validate_data

from .._typing import Array
from .cells import gaps_among


class Column(NamedTuple):
    """One column as a NumPy array: floats, datetime64, timedelta64 or objects."""

    name: Any
    values: Array
    missing: Array
    declared: bool = False  # Whether its type says that it holds categories.
    ranking: list[Any] | None = None  # The categories in order, if they have one.


def _dense_frame(X: Any) -> Any:
    """Return X as a narwhals frame, or None if it is none or is sparse."""
    if isinstance(X, np.ndarray | list | tuple):
        return None
    if nw.dependencies.is_pandas_dataframe(X):
        if X.shape[1] and hasattr(X, "sparse"):
            return None
        X = X.set_axis(range(X.shape[1]), axis=1)  # pandas lets names repeat.
    frame = nw.from_native(X, pass_through=True)
    return frame if isinstance(frame, nw.DataFrame | nw.LazyFrame) else None


def is_frame(X: Any) -> bool:
    """Tell whether X is a dense data frame."""
    return _dense_frame(X) is not None


def as_table(X: Any) -> Any:
    """Run a lazy frame, and turn lists of rows into an array that keeps their types."""
    frame = _dense_frame(X)
    if isinstance(frame, nw.LazyFrame):
        return frame.collect().to_native()
    if not isinstance(X, list | tuple):
        return X
    cells = np.array(X, dtype=object)
    if set(map(type, cells.flat)) <= {float, int} and not any(map(np.ma.is_masked, X)):
        return cells.astype(np.float64) if cells.ndim == 2 else X
    if cells.ndim != 2:
        return X
    for i, row in enumerate(X):
        if np.ma.isMaskedArray(row):
            cells[i, np.ma.getmaskarray(row)] = None
        elif isinstance(row, np.ndarray) and row.dtype.kind in "mM":
            cells[i] = list(row)  # NumPy would turn nanoseconds into integers.
    return cells


def columns_of(table: Any) -> list[Column]:
    """Read a frame or a matrix."""
    frame = _dense_frame(table)
    if frame is None:
        return [_of_array(position, values) for position, values in enumerate(table.T)]
    names = getattr(table, "column_names", None) or table.columns
    return list(map(_of_series, names, frame.iter_columns()))


def names_of(y: Any) -> tuple[str, ...]:
    """Return the name of a series, or those of a frame's columns, if they are text."""
    names: list[Any] = [getattr(y, "name", None)]
    if is_frame(y):
        names = list(getattr(y, "column_names", None) or y.columns)
    return tuple(names) if all(isinstance(name, str) and name for name in names) else ()


def _of_array(name: Any, values: Array) -> Column:
    hidden = np.ma.getmaskarray(values)
    values = np.asarray(values)
    if values.dtype.kind in "biuf":
        values = values.astype(np.float64)
    if values.dtype.kind in "fcmM":
        return Column(name, values, missing=hidden | np.isnan(values))
    values = values.astype(object)
    return Column(name, values, missing=hidden | gaps_among(values))


def _of_series(name: Any, series: Any) -> Column:
    dtype = series.dtype
    if dtype == nw.Datetime and dtype.time_zone:
        series = series.dt.convert_time_zone("UTC").dt.replace_time_zone(None)
    if dtype.is_integer() or dtype.is_float() or dtype == nw.Boolean:
        values = series.to_numpy()
    elif dtype == nw.Date:
        values = np.array(series.to_numpy(), dtype="datetime64[D]")
    elif dtype in (nw.Datetime, nw.Duration):
        values = series.to_numpy()
    else:
        values = np.fromiter(series.to_list(), dtype=object, count=len(series))
    column = _of_array(name, values)
    if dtype not in (nw.Categorical, nw.Enum):
        return column
    return column._replace(declared=True, ranking=_ranking(series))


def _ranking(series: Any) -> list[Any] | None:
    if series.dtype == nw.Enum:
        return list(series.dtype.categories)
    # What polars calls the order of a Categorical is only that of its storage.
    if not series.implementation.is_polars() and nw.is_ordered_categorical(series):
        return series.cat.get_categories().to_list()
    return None


class _Header:
    """A frame's shape and names, in the interchange protocol."""

    def __init__(self, frame: Any) -> None:
        self.shape = frame.shape
        self._names = frame.columns

    def __dataframe__(self) -> "_Header":
        return self

    def column_names(self) -> list[str]:
        return self._names


def with_readable_names(table: Any) -> Any:
    """Return a table, or a stand-in from which scikit-learn can read its names.

    Older versions read them by a protocol that polars 2 no longer has.
    """
    if nw.dependencies.is_pandas_dataframe(table) or not is_frame(table):
        return table
    probe = BaseEstimator()
    header = _Header(_dense_frame(table))
    validate_data(probe, header, skip_check_array=True)
    return header if hasattr(probe, "feature_names_in_") else table
