"""The owner of X's columns: it turns users' tables into the rows that kernels see."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_X_y, validate_data

from .._utils.arrays import in_memory
from .._utils.caching import cached_property
from .._utils.types import Array
from .checks import refuse_masked, refuse_records
from .column_types import (
    NUMBER,
    ColumnType,
    Encoded,
    encode,
    for_each_column,
    type_of,
    type_of_series_numbers,
)
from .columns import Column, as_table, columns_of, is_frame, with_readable_names
from .parsing import MISSING


class Table(NamedTuple):
    """Checked rows, with NaN for their missing values."""

    schema: "Schema"  # With any levels that these rows bring.
    X: Array
    columns: Sequence[Encoded] = ()  # As they were read, unless X was only numbers.


def _needs_no_reading(table: Any) -> bool:
    """Tell whether X is only numbers, none missing, or else no matrix at all."""
    if is_frame(table):
        return False
    if not isinstance(table, np.ndarray) or isinstance(table, np.matrix):
        return True
    if table.ndim != 2 or table.dtype.kind == "c":
        return True
    if table.dtype.kind not in "biuf" or np.ma.is_masked(table):
        return False
    return not np.isnan(table).any()


def _is_clean(array: Any, *, ndim: int) -> bool:
    """Spot finite floats. On a few rows, the full check costs more than the work."""
    if type(array) is not np.ndarray or array.dtype != np.float64:
        return False
    return bool(array.ndim == ndim and array.size and np.isfinite(array).all())


def _names(estimator: BaseEstimator) -> tuple[str, ...]:
    """Return the names that scikit-learn has noted on an estimator, if any."""
    return tuple(map(str, getattr(estimator, "feature_names_in_", ())))


@dataclass(frozen=True)
class Schema:
    """The name and the type of each column.

    **Rows** are X as floats, with NaN for missing values. A kernel sees them
    **filled**: each missing value is a guess, or the code of a level of its own.
    Further columns follow for those that were incomplete in `fit`: first a mark of 0 or
    1 for each that holds numbers, and then for each the variance of its guess.
    """

    vector: bool  # False for kernels on strings and other objects.
    types: tuple[ColumnType, ...] = ()
    for_recipe: bool = False  # Whether categories and missing values are taken.
    incomplete: tuple[int, ...] = ()  # The columns that had missing values in `fit`.
    names: tuple[str, ...] = ()  # Those of X's columns, if it had any.
    target_names: tuple[str, ...] = ()  # Those of y's columns, if it had any.

    def name_of(self, column: int) -> str | int:
        """Return a column's name, or else its position."""
        return self.names[column] if self.names else column

    def position_of(self, column: str | int) -> int | None:
        """Return the position of a column that is given by name or position, if any."""
        if isinstance(column, str):
            return self.names.index(column) if column in self.names else None
        n_columns = len(self.types)
        return int(column) % n_columns if -n_columns <= column < n_columns else None

    @cached_property
    def marked(self) -> list[int]:
        """The columns whose missing values have a mark."""
        return [c for c in self.incomplete if self.types[c].kind != "category"]

    @cached_property
    def role(self) -> Array:
        """Name what each column of the filled rows holds."""
        counts = [len(self.types), len(self.marked), len(self.incomplete)]
        return np.repeat(["value", "mark", "variance"], counts)

    @cached_property
    def categorical(self) -> Array:
        """Mark the columns of the filled rows that hold codes of unordered levels."""
        marked = np.zeros(len(self.role), dtype=bool)
        marked[: len(self.types)] = [each.kind == "category" for each in self.types]
        return marked

    @cached_property
    def dates(self) -> list[int]:
        """The columns that hold dates."""
        return [c for c, each in enumerate(self.types) if each.kind == "date"]

    @property
    def numbered(self) -> list[int]:
        """The columns of integers that name series."""
        return [c for c, each in enumerate(self.types) if each.remark == "series"]

    @cached_property
    def only_numbers(self) -> bool:
        """Whether a matrix of floats needs no encoding."""
        return all(each.kind == "number" for each in self.types)

    def values_of(self, filled: Array) -> Array:
        """Return filled rows without their further columns."""
        return filled[:, : len(self.types)] if self.incomplete else filled

    def read_first(
        self,
        estimator: BaseEstimator,
        X: Any,
        y: ArrayLike,
        numbered: Sequence[int] = (),
    ) -> tuple[Table, Array]:
        """Learn the columns from the table of `fit`. Return it, and the checked y.

        The `numbered` columns hold integers that name series, and so are labels.
        """
        columns = self._columns(estimator, X, reset=True)
        if columns is None:
            rows, y = self._from_array(estimator, X, y, reset=True)
            n_columns = rows.shape[1] if rows.ndim == 2 else 0
            types = (NUMBER,) * n_columns
            schema = replace(self, types=types, incomplete=(), names=_names(estimator))
            return Table(schema, rows), y

        def read(position: int, column: Column) -> Encoded:
            if position in numbered:
                return encode(type_of_series_numbers(column), column)
            return encode(type_of(column, for_recipe=self.for_recipe), column)

        encoded = for_each_column(read, columns, takes_missing=self.for_recipe)
        table, y = self._from_columns(estimator, encoded, y)
        found = {c for c, each in enumerate(table.schema.types) if each.n_missing}
        schema = replace(
            table.schema,
            incomplete=tuple(sorted(found | set(self.incomplete))),  # A kernel's too.
            names=_names(estimator),
        )
        return table._replace(schema=schema), y

    def read_more(
        self, estimator: BaseEstimator, X: Any, y: ArrayLike
    ) -> tuple[Table, Array]:
        """Read further training rows. Their new levels join the schema."""
        if columns := self._columns(estimator, X, reset=False):
            return self._from_columns(estimator, self._encode(columns), y)
        rows, y = self._from_array(estimator, X, y, reset=False)
        return Table(self, rows), y

    def read_query(self, estimator: BaseEstimator, X: Any) -> Table:
        """Read rows to predict."""
        if self._is_ready(estimator, X):
            return Table(self, X)
        if columns := self._columns(estimator, X, reset=False):
            encoded = self._with_missing_levels._encode(columns)
            rows = np.column_stack([each.values for each in encoded])
            return Table(self, rows, encoded)
        rows = validate_data(
            estimator, X, reset=False, dtype=self._dtype, ensure_2d=self.vector
        )
        return Table(self, self._widened(rows))

    @cached_property
    def _with_missing_levels(self) -> "Schema":
        """The same schema, in which no unseen level can take the missing one's code."""
        types = list(self.types)
        for c, each in enumerate(types):
            if each.kind == "category" and MISSING not in each.levels:
                types[c] = each._replace(levels=(*each.levels, MISSING))
        return replace(self, types=tuple(types))

    def _is_ready(self, estimator: BaseEstimator, X: Any) -> bool:
        """Tell whether X needs neither encoding nor any further check."""
        return (
            _is_clean(X, ndim=2)
            and X.shape[1] == len(self.types)
            and self.only_numbers
            and not hasattr(estimator, "feature_names_in_")
        )

    def _columns(
        self, estimator: BaseEstimator, X: Any, *, reset: bool
    ) -> list[Column] | None:
        """Return X's columns, unless it is numbers for scikit-learn to check."""
        if not self.vector:
            refuse_masked(X=X)
            return None
        refuse_records(X)
        table = as_table(X)
        is_matrix = isinstance(table, np.ndarray) and table.ndim == 2
        if _needs_no_reading(table) and (self.only_numbers or not is_matrix):
            return None
        if 0 in table.shape:
            return None
        named = with_readable_names(table)
        validate_data(estimator, named, reset=reset, skip_check_array=True)
        return columns_of(table)

    def _encode(self, columns: list[Column]) -> list[Encoded]:
        types = self.types or (NUMBER,) * len(columns)  # There are none before `fit`.
        return for_each_column(
            lambda position, column: encode(types[position], column),
            columns,
            takes_missing=self.for_recipe,
        )

    def _from_columns(
        self, estimator: BaseEstimator, encoded: list[Encoded], y: Any
    ) -> tuple[Table, Array]:
        rows, y = check_X_y(
            np.column_stack([each.values for each in encoded]),
            y,
            estimator=estimator,
            ensure_all_finite=False,
            multi_output=True,
            y_numeric=True,
        )
        counts = np.isnan(rows).sum(axis=0).tolist()
        types = tuple(
            each.column_type._replace(n_missing=each.column_type.n_missing + count)
            for each, count in zip(encoded, counts)
        )
        return Table(replace(self, types=types), rows, encoded), y

    def _from_array(
        self, estimator: BaseEstimator, X: Any, y: Any, *, reset: bool
    ) -> tuple[Array, Array]:
        if _is_clean(X, ndim=2) and _is_clean(y, ndim=1) and len(X) == len(y):
            validate_data(estimator, X, y, reset=reset, skip_check_array=True)
            return in_memory(X), y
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
        return in_memory(self._widened(rows)), y

    @property
    def _dtype(self) -> str | None:
        return "numeric" if self.vector else None

    def _widened(self, X: Array) -> Array:
        # Narrow types overflow or lose digits inside kernels.
        return X.astype(np.float64, copy=False) if self.vector else X
