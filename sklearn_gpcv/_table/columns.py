"""Read the columns of a table, whichever library holds it, and their cells."""

import re
from collections import Counter
from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date, datetime, time, timedelta, timezone
from decimal import Decimal
from numbers import Real
from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import validate_data

from .._utils.caching import cached_property
from .._utils.types import Array
from .texts import Texts, factorize

_CLOCK = r"(\d\d):(\d\d)(?::(\d\d(?:\.\d{1,9})?))?"
_ISO_TIME = re.compile(_CLOCK)
_ISO_DATE = re.compile(
    rf"(?P<local>\d{{4}}-\d\d(?:-\d\d(?:[T ]{_CLOCK}(?= ?[Z+-]|$))?)?)"
    r"(?:(?<=[:.\d]{5}) ?(?:Z|(?P<hours>[+-]\d\d):?(?P<minutes>\d\d)?))?"
)


def _is_missing(value: Any) -> bool:
    if isinstance(value, str):  # Some readers of CSV leave an empty cell as "".
        return not value.strip()
    if value is None or value is np.ma.masked:
        return True
    if not isinstance(value, Hashable):
        return False
    try:
        return bool(value != value)
    except TypeError:  # pandas.NA is neither true nor false.
        return True


def missing_among(values: Array) -> Array:
    """Mark the objects that stand for a missing value."""
    return np.fromiter(map(_is_missing, values), dtype=bool, count=len(values))


def native(value: Any) -> Any:
    """Return a number as a float, and a date or a duration as NumPy's, in UTC.

    A time of day is its number of seconds. Anything else stays as it is.
    """
    if isinstance(value, str | float | np.datetime64 | np.timedelta64):
        return value
    if isinstance(value, Real | Decimal | np.bool_):
        return float(value)
    if hasattr(value, "to_timestamp"):  # A period counts as its start.
        value = value.to_timestamp()
    if isinstance(value, datetime) and value.tzinfo:
        value = value.astimezone(timezone.utc).replace(tzinfo=None)
    if isinstance(value, datetime):
        return np.datetime64(value, "us")
    if isinstance(value, date):
        return np.datetime64(value, "D")
    if isinstance(value, timedelta):
        return np.timedelta64(value, "us")
    if isinstance(value, time):
        seconds = value.second + value.microsecond / 1e6
        return 3600.0 * value.hour + 60.0 * value.minute + seconds
    return value


def _instant(found: re.Match[str]) -> np.datetime64:
    local = np.datetime64(found["local"][:26])  # To the microsecond.
    if ":" not in found["local"]:
        return local.astype("datetime64[D]")
    hours = found["hours"] or "+00"
    minutes = 60 * int(hours) + int(hours[0] + (found["minutes"] or "00"))
    return local.astype("datetime64[us]") - np.timedelta64(minutes, "m")


def _seconds(found: re.Match[str]) -> float:
    hours, minutes, seconds = map(float, found.groups(default="0"))
    if hours >= 24 or minutes >= 60 or seconds >= 61:
        raise ValueError("This is no time of day.")
    return 3600 * hours + 60 * minutes + seconds


def parsed(value: Any) -> Any:
    """Return `native`, but also read text that is a number or is in ISO 8601."""
    if not isinstance(value, str | bytes):
        return native(value)
    with suppress(ValueError):
        return float(value)
    if isinstance(value, str):
        with suppress(ValueError):  # Such as a thirteenth month.
            if found := _ISO_DATE.fullmatch(value.strip()):
                return _instant(found)
            if found := _ISO_TIME.fullmatch(value.strip()):
                return _seconds(found)
    return value


class Cells(NamedTuple):
    """The different values of a column of objects. Its texts come first."""

    values: list[Any]
    texts: Texts
    codes: Array  # The place among them of each row that is not missing.


@dataclass(frozen=True)
class Column:
    """One column as a NumPy array: floats, datetime64, timedelta64 or objects."""

    name: Any
    values: Array
    missing: Array
    declared: bool = False  # Whether its type says that it holds categories.
    ranking: list[Any] | None = None  # The categories in order, if they have one.
    zone: str | None = None  # The time zone that its dates were given in.
    has_integers: bool = False  # Whether that is its type.

    @cached_property
    def cells(self) -> Cells:
        """Its different values, if it holds objects."""
        is_listed = ~self.missing & (self.values.dtype == object)
        values, codes = factorize(self.values[is_listed].tolist())
        if set(map(type, values)) <= {str}:
            return Cells(values, Texts(values), codes)
        is_other = np.array([not isinstance(value, str) for value in values])
        order = np.argsort(is_other, kind="stable")
        values = [values[place] for place in order.tolist()]
        texts = Texts(values[: np.count_nonzero(~is_other)])
        return Cells(values, texts, np.argsort(order)[codes])


def _dense_frame(X: Any) -> Any:
    """Return X as a narwhals frame, or None if it is none or is sparse."""
    if isinstance(X, np.ndarray | list | tuple):
        return None
    if nw.dependencies.is_pandas_dataframe(X):
        if not is_frame(X):
            return None
        X = X.set_axis(range(X.shape[1]), axis=1)  # pandas lets names repeat.
    frame = nw.from_native(X, pass_through=True)
    return frame if isinstance(frame, nw.DataFrame | nw.LazyFrame) else None


def is_frame(X: Any) -> bool:
    """Tell whether X is a dense data frame."""
    if nw.dependencies.is_pandas_dataframe(X):
        return not (X.shape[1] and hasattr(X, "sparse"))
    return _dense_frame(X) is not None


def as_table(X: Any) -> Any:
    """Run a lazy frame, and turn lists of rows into an array that keeps their types."""
    if nw.dependencies.is_pandas_dataframe(X):
        return X
    pyarrow = nw.dependencies.get_pyarrow()
    if pyarrow and isinstance(X, pyarrow.RecordBatch):
        return pyarrow.Table.from_batches([X])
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


def count_rows(*tables: Any) -> int:
    """Return the length of the first table that tells it without any work, or 0."""
    for table in tables:
        if isinstance(table, list | tuple):
            return len(table)
        shape = getattr(table, "shape", None)
        if shape and isinstance(shape[0], int):
            return shape[0]
    return 0


def _column_names(frame: Any) -> list[Any]:
    if nw.dependencies.is_pandas_dataframe(frame):
        return list(frame.columns)
    return _dense_frame(frame).columns


def columns_of(table: Any) -> list[Column]:
    """Read a frame or a matrix."""
    frame = _dense_frame(table)
    if frame is None:
        return [_of_array(position, values) for position, values in enumerate(table.T)]
    return list(map(_of_series, _column_names(table), frame.iter_columns()))


def names_of(y: Any) -> tuple[str, ...]:
    """Return the name of a series, or those of a frame's columns, if they are text."""
    names: list[Any] = [getattr(y, "name", None)]
    if is_frame(y):
        names = _column_names(y)
    return tuple(names) if all(isinstance(name, str) and name for name in names) else ()


def _of_array(name: Any, values: Array) -> Column:
    hidden = np.ma.getmaskarray(values)
    values = np.asarray(values)
    has_integers = values.dtype.kind in "iu"
    if values.dtype.kind in "biuf":
        values = values.astype(np.float64)
    if values.dtype.kind in "fcmM":
        missing = hidden | np.isnan(values)
        return Column(name, values, missing, has_integers=has_integers)
    values = values.astype(object)
    missing = hidden | missing_among(values)
    kinds = set(map(type, values[~missing]))
    column = Column(name, values, missing, has_integers=kinds == {int})
    if any(issubclass(kind, datetime) for kind in kinds):
        return _with_fixed_offsets(column)
    return column


def _with_fixed_offsets(column: Column) -> Column:
    """Within one zone, Python takes the hour that repeats in autumn for the same."""
    values = column.values.copy()
    zone = None
    for row in np.flatnonzero(~column.missing):
        value = values[row]
        if isinstance(value, datetime) and (offset := value.utcoffset()) is not None:
            zone = str(value.tzinfo)
            values[row] = value.astimezone(timezone(offset))
    return replace(column, values=values, zone=zone)


def _of_series(name: Any, series: Any) -> Column:
    dtype = series.dtype
    zone = dtype.time_zone if dtype == nw.Datetime else None
    if zone:
        series = series.dt.convert_time_zone("UTC").dt.replace_time_zone(None)
    if dtype in (nw.Int128, nw.UInt128):  # NumPy has no such type.
        values = _objects(series)
    elif dtype.is_integer() or dtype.is_float() or dtype == nw.Boolean:
        values = series.to_numpy()
    elif dtype in (nw.Date, nw.Datetime, nw.Duration):
        values = series.to_numpy()
        if dtype == nw.Date and values.dtype != object:
            values = values.astype("datetime64[D]")
    else:
        values = _objects(series)
    column = _of_array(name, values)
    if zone:
        return replace(column, zone=zone)
    if dtype.is_integer():  # With a null, NumPy has them as floats.
        return replace(column, has_integers=True)
    if dtype in (nw.Categorical, nw.Enum):
        return replace(column, declared=True, ranking=_ranking(series))
    return column


def _objects(series: Any) -> Array:
    return np.fromiter(series.to_list(), dtype=object, count=len(series))


def _ranking(series: Any) -> list[Any] | None:
    if series.dtype == nw.Enum:
        return list(series.dtype.categories)
    native = series.to_native()
    if hasattr(getattr(native, "dtype", None), "pyarrow_dtype"):  # In pandas.
        series = nw.from_native(native.array.__arrow_array__(), series_only=True)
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
    if not is_frame(table):
        return table
    counts = Counter(_column_names(table))
    if repeated := [name for name, count in counts.items() if count > 1]:
        raise ValueError(
            f"X has more than one column named {repeated[0]!r}, so they cannot be told "
            "apart. Rename or drop one."
        )
    if nw.dependencies.is_pandas_dataframe(table):
        return table
    probe = BaseEstimator()
    header = _Header(_dense_frame(table))
    validate_data(probe, header, skip_check_array=True)
    return header if hasattr(probe, "feature_names_in_") else table
