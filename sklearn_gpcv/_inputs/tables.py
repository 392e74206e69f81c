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
    order: list[Any] | None = None  # Their order, if it has one.


def is_frame(X: Any) -> bool:
    """Tell whether X is a dense pandas or polars data frame."""
    return hasattr(X, "get_columns") or (
        hasattr(X, "iloc") and X.ndim == 2 and not (X.shape[1] and hasattr(X, "sparse"))
    )


def series_of(X: Any) -> list[Any]:
    """Return the columns of a frame or of a matrix, in their own type."""
    if hasattr(X, "get_columns"):
        return X.get_columns()
    return [column for _, column in X.items()] if hasattr(X, "iloc") else list(X.T)


def read(series: Any, position: int) -> Column:
    """Read one of `series_of`."""
    name, dtype, order = getattr(series, "name", position), series.dtype, None
    declared = str(dtype).lower().startswith(("categor", "enum", "dictionary"))
    if hasattr(series, "iloc"):
        missing = series.isna().to_numpy()
        order = list(dtype.categories) if getattr(dtype, "ordered", False) else None
        if dtype.kind == "M" and getattr(dtype, "tz", None):
            series = series.dt.tz_convert(None)
        elif str(dtype).startswith("period"):
            series = series.dt.to_timestamp()
        values = series.to_numpy()
    elif hasattr(series, "is_null"):
        values, missing = series.to_numpy(), series.is_null().to_numpy()
        order = list(dtype.categories) if str(dtype).startswith("Enum") else None
    else:
        values, missing = series, np.zeros(len(series), dtype=bool)
        if values.dtype == object:
            missing = np.array([v is None or v != v for v in values], dtype=bool)
    if values.dtype.kind in "fmM":
        missing = missing | np.isnan(values)
    elif values.dtype == object and not (declared or missing.any()):
        values = _from_objects(values)
    return Column(name, values, missing, declared, order)


def _from_objects(values: Array) -> Array:
    """Turn Python's dates and durations into NumPy's; times go to UTC."""
    if len(values) and all(isinstance(v, timedelta) for v in values):
        return values.astype("timedelta64[us]")
    if not (len(values) and all(isinstance(v, date) for v in values)):
        return values
    if not any(isinstance(v, datetime) for v in values):
        return values.astype("datetime64[D]")
    naive = [
        v.astimezone(timezone.utc).replace(tzinfo=None)
        if getattr(v, "tzinfo", None)
        else v
        for v in values
    ]
    return np.array(naive, dtype="datetime64[us]")


class _Header:
    """A frame's shape and names, in the interchange protocol."""

    def __init__(self, frame: Any) -> None:
        self.shape, self._names = frame.shape, frame.columns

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
