"""Read the columns of a pandas or polars frame, with neither library imported."""

from datetime import date, datetime, timedelta, timezone
from typing import Any, NamedTuple

import numpy as np
from sklearn.utils.validation import _get_feature_names

from .._typing import Array


class Column(NamedTuple):
    """One column as a NumPy array: numbers, datetime64, timedelta64 or objects."""

    name: Any
    values: Array
    missing: Array
    declared: bool = False  # Whether its type says that it holds categories.
    ranking: list[Any] | None = None  # The categories in order, if they have one.


def is_frame(X: Any) -> bool:
    """Tell whether X is a dense pandas or polars data frame."""
    if hasattr(X, "get_columns"):
        return True
    if not hasattr(X, "iloc") or X.ndim != 2:
        return False
    return not (X.shape[1] and hasattr(X, "sparse"))


def series_of(X: Any) -> list[Any]:
    """Return the columns of a frame or of a matrix, in their own type."""
    if hasattr(X, "get_columns"):
        return X.get_columns()
    if hasattr(X, "iloc"):
        return [column for _, column in X.items()]
    return list(X.T)


def read(series: Any, position: int) -> Column:
    """Read one of `series_of`."""
    name = getattr(series, "name", position)
    dtype = series.dtype
    declared = str(dtype).lower().startswith(("categor", "enum", "dictionary"))
    ranking = None
    if getattr(dtype, "ordered", False) or str(dtype).startswith("Enum"):
        ranking = list(dtype.categories)
    values, missing = _values_and_nulls(series)
    if values.dtype.kind in "fmM":
        missing = missing | np.isnan(values)
    elif values.dtype == object and not (declared or missing.any()):
        values = _from_objects(values)
    return Column(name, values, missing, declared=declared, ranking=ranking)


def _values_and_nulls(series: Any) -> tuple[Array, Array]:
    if hasattr(series, "iloc"):
        if series.dtype.kind == "M" and getattr(series.dtype, "tz", None):
            series = series.dt.tz_convert(None)
        elif str(series.dtype).startswith("period"):
            series = series.dt.to_timestamp()
        return series.to_numpy(), series.isna().to_numpy()
    if hasattr(series, "is_null"):
        return series.to_numpy(), series.is_null().to_numpy()
    if series.dtype == object:
        return series, np.array([v is None or v != v for v in series], dtype=bool)
    return series, np.zeros(len(series), dtype=bool)


def _in_utc(value: Any) -> Any:
    if getattr(value, "tzinfo", None):
        return value.astimezone(timezone.utc).replace(tzinfo=None)
    return value


def _from_objects(values: Array) -> Array:
    """Turn Python's dates and durations into NumPy's; times go to UTC."""
    if not len(values):
        return values
    if all(isinstance(value, timedelta) for value in values):
        return values.astype("timedelta64[us]")
    if not all(isinstance(value, date) for value in values):
        return values
    if not any(isinstance(value, datetime) for value in values):
        return values.astype("datetime64[D]")
    return np.array([_in_utc(value) for value in values], dtype="datetime64[us]")


class _Header:
    """A frame's shape and names, in the interchange protocol."""

    def __init__(self, frame: Any) -> None:
        self.shape = frame.shape
        self._names = frame.columns

    def __dataframe__(self) -> "_Header":
        return self

    def column_names(self) -> list[str]:
        return self._names


def with_readable_names(X: Any) -> Any:
    """Return X, or a stand-in from which scikit-learn can read its columns' names.

    Older versions read polars' names by a protocol that polars 2 no longer has.
    """
    hidden = is_frame(X) and not hasattr(X, "iloc") and _get_feature_names(X) is None
    return _Header(X) if hidden else X
