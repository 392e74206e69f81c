"""The owner of X's columns: it turns users' tables into the rows that kernels see."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_array, check_X_y, validate_data

from .._arrays import in_memory
from .._typing import Array
from .checks import refuse_masked
from .encoding import NUMBER, ColumnType, encode, extended, type_of
from .tables import Column, is_frame, read, series_of, with_readable_names


class Table(NamedTuple):
    """Checked rows and targets."""

    schema: "Schema"
    X: Array
    y: Array


@dataclass(frozen=True)
class Schema:
    """The type of each column. scikit-learn keeps their names on the estimator."""

    vector: bool  # False for kernels on strings and other objects.
    types: tuple[ColumnType, ...] = ()

    @cached_property
    def categorical(self) -> Array:
        """Mark the columns that hold codes of unordered levels."""
        return np.array([each.kind == "category" for each in self.types], dtype=bool)

    @cached_property
    def only_numbers(self) -> bool:
        """Whether the rows need no encoding."""
        return all(each == NUMBER for each in self.types)

    def read_first(
        self, estimator: BaseEstimator, X: Any, y: ArrayLike, *, takes_categories: bool
    ) -> Table:
        """Learn the columns' types from the table of `fit`, and note their names."""
        columns = self._columns(estimator, X, reset=True)
        if columns:
            types = [type_of(c, takes_categories=takes_categories) for c in columns]
            return self._with_types(types)._from_columns(estimator, columns, y)
        rows, y = self._from_array(estimator, X, y, reset=True)
        n_columns = rows.shape[1] if rows.ndim == 2 else 0
        return Table(self._with_types([NUMBER] * n_columns), rows, y)

    def read_more(self, estimator: BaseEstimator, X: Any, y: ArrayLike) -> Table:
        """Read further training rows, whose new levels join the schema."""
        columns = self._columns(estimator, X, reset=False)
        if columns:
            types = list(map(extended, self.types, columns))
            return self._with_types(types)._from_columns(estimator, columns, y)
        rows, y = self._from_array(estimator, X, y, reset=False)
        return Table(self, rows, y)

    def transform(self, estimator: BaseEstimator, X: Any) -> Array:
        """Return the rows to predict."""
        if self._is_ready(estimator, X):
            return X
        if columns := self._columns(estimator, X, reset=False):
            rows = self._encode(columns)
            return check_array(rows, estimator=estimator, input_name="X")
        rows = validate_data(
            estimator, X, reset=False, dtype=self._dtype, ensure_2d=self.vector
        )
        return self._widened(rows)

    def _is_ready(self, estimator: BaseEstimator, X: Any) -> bool:
        """Spot clean arrays. For one row, the full check costs more than predicting."""
        return bool(
            type(X) is np.ndarray
            and X.dtype == np.float64
            and X.shape[1:] == (len(self.types),)
            and self.only_numbers
            and not hasattr(estimator, "feature_names_in_")
            and X.size
            and np.isfinite(X).all()
        )

    def _with_types(self, types: list[ColumnType]) -> "Schema":
        return replace(self, types=tuple(types))

    def _columns(
        self, estimator: BaseEstimator, X: Any, *, reset: bool
    ) -> list[Column] | None:
        """Return X's columns, unless it is a plain array for scikit-learn to check."""
        refuse_masked(X=X)
        if not self.vector:
            return None
        table = X
        if not is_frame(X):
            if isinstance(X, list | tuple) and not self.only_numbers:
                table = np.array(X, dtype=object)
            holds_times = isinstance(table, np.ndarray) and table.dtype.kind in "mM"
            if self.only_numbers and not holds_times:
                return None
            if getattr(table, "ndim", 0) != 2:
                return None
        if 0 in table.shape:
            return None
        named = with_readable_names(X)
        validate_data(estimator, named, reset=reset, skip_check_array=True)
        return [read(series, i) for i, series in enumerate(series_of(table))]

    def _encode(self, columns: list[Column]) -> Array:
        types = self.types or (NUMBER,) * len(columns)  # There are none before `fit`.
        return np.column_stack(list(map(encode, types, columns)))

    def _from_columns(self, estimator: Any, columns: list[Column], y: Any) -> Table:
        refuse_masked(y=y)
        rows, y = check_X_y(
            self._encode(columns),
            y,
            estimator=estimator,
            multi_output=True,
            y_numeric=True,
        )
        return Table(self, rows, in_memory(y))

    def _from_array(
        self, estimator: Any, X: Any, y: Any, *, reset: bool
    ) -> tuple[Array, Array]:
        refuse_masked(y=y)
        rows, y = validate_data(
            estimator,
            X,
            y,
            reset=reset,
            dtype=self._dtype,
            ensure_2d=self.vector,
            multi_output=True,
            y_numeric=True,
        )
        return in_memory(self._widened(rows)), in_memory(y)

    @property
    def _dtype(self) -> str | None:
        return "numeric" if self.vector else None

    def _widened(self, X: Array) -> Array:
        # Narrow types overflow or lose digits inside kernels.
        return X.astype(np.float64, copy=False) if self.vector else X
