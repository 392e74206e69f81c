"""The owner of X's columns: it turns users' tables into the rows that kernels see."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_X_y, validate_data

from .._arrays import in_memory
from .._typing import Array
from .checks import refuse_masked
from .column_types import NUMBER, ColumnType, for_each_column, type_of
from .encoding import encode
from .guessing import Guesser, best_guesser
from .levels import GAP
from .tables import (
    Column,
    as_table,
    columns_of,
    is_frame,
    names_of,
    with_readable_names,
)
from .target_gaps import restored, without_gaps


class Table(NamedTuple):
    """Checked rows and targets."""

    schema: "Schema"
    X: Array
    y: Array


def _is_plain(table: Any) -> bool:
    """Tell whether X is only numbers with no gap, or else no matrix at all."""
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


@dataclass(frozen=True)
class Schema:
    """The type of each column. scikit-learn keeps their names on the estimator.

    **Rows** are X as floats, with NaN for the gaps. A kernel sees them **filled**: each
    gap holds a guess, or the code of a level of its own. Further columns follow for
    those that had gaps in `fit`: first a mark of 0 or 1 for each that holds numbers,
    and then for each the variance of its guess.
    """

    vector: bool  # False for kernels on strings and other objects.
    types: tuple[ColumnType, ...] = ()
    for_recipe: bool = False  # Whether categories and gaps are taken.
    gapped: tuple[int, ...] = ()  # The columns that had gaps in `fit`.
    guesser: Guesser | None = None  # Learned in `fit`, if there were any.
    target_names: tuple[str, ...] = ()  # Those of y's columns, if it had any.

    @cached_property
    def marked(self) -> list[int]:
        """The columns whose gaps have a mark."""
        return [c for c in self.gapped if self.types[c].kind != "category"]

    @cached_property
    def role(self) -> Array:
        """Name what each column of the filled rows holds."""
        counts = [len(self.types), len(self.marked), len(self.gapped)]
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

    @cached_property
    def only_numbers(self) -> bool:
        """Whether a matrix of floats needs no encoding."""
        return all(each.kind == "number" for each in self.types)

    def values_of(self, filled: Array) -> Array:
        """Return filled rows without their further columns."""
        return filled[:, : len(self.types)] if self.gapped else filled

    def guesser_for(self, training: Array) -> Guesser:
        """Return the guesser of `fit`, or else learn one from the training rows."""
        return self.guesser or Guesser.of(training, self.categorical)

    def filled(self, rows: Array, guesser: Guesser) -> Array:
        """Return rows as the kernel sees them."""
        missing = np.isnan(rows)
        values = rows.copy()
        variances = np.zeros(rows.shape)
        incomplete = missing.any(axis=1)
        if incomplete.any():
            values[incomplete], variances[incomplete] = guesser.guess(rows[incomplete])
        for c in np.flatnonzero(self.categorical):
            code = (*self.types[c].levels, GAP).index(GAP)
            values[missing[:, c], c] = code
            variances[:, c] = missing[:, c]
        marks = missing[:, self.marked]
        return np.hstack([values, marks, variances[:, list(self.gapped)]])

    def unfilled(self, filled: Array) -> Array:
        """Undo `filled`, in the columns that had gaps in `fit`."""
        if not self.gapped:
            return filled
        rows = self.values_of(filled).copy()
        is_guess = filled[:, self.role == "variance"] > 0
        rows[:, self.gapped] = np.where(is_guess, np.nan, rows[:, self.gapped])
        return rows

    def read_first(self, estimator: BaseEstimator, X: Any, y: ArrayLike) -> Table:
        """Learn the columns from the table of `fit`, and return it filled."""
        if is_frame(y):
            y = as_table(y)
        named = replace(self, target_names=names_of(y))
        return named._read_first(estimator, X, y)

    def _read_first(self, estimator: BaseEstimator, X: Any, y: ArrayLike) -> Table:
        columns = self._columns(estimator, X, reset=True)
        if columns is None:
            rows, y = self._from_array(estimator, X, y, reset=True)
            n_columns = rows.shape[1] if rows.ndim == 2 else 0
            schema = replace(self, types=(NUMBER,) * n_columns, gapped=())
            return Table(schema, rows, y)

        def read(position: int, column: Column) -> tuple[ColumnType, Array]:
            return encode(type_of(column, for_recipe=self.for_recipe), column)

        encoded = for_each_column(read, columns, takes_gaps=self.for_recipe)
        schema, rows, y = self._from_columns(estimator, encoded, y)
        found = {c for c, each in enumerate(schema.types) if each.gaps}
        gapped = tuple(sorted(found | set(self.gapped)))  # A kernel may expect some.
        if not gapped:
            return Table(schema, rows, y)
        guesser = best_guesser(rows, y, schema.categorical[: len(schema.types)])
        schema = replace(schema, gapped=gapped, guesser=guesser)
        return Table(schema, schema.filled(rows, guesser), y)

    def read_more(self, estimator: BaseEstimator, X: Any, y: ArrayLike) -> Table:
        """Read further training rows, unfilled. Their new levels join the schema."""
        if columns := self._columns(estimator, X, reset=False):
            return self._from_columns(estimator, self._encode(columns), y)
        rows, y = self._from_array(estimator, X, y, reset=False)
        return Table(self, rows, y)

    def transform(self, estimator: BaseEstimator, X: Any) -> Array:
        """Return the rows to predict, unfilled."""
        if self._is_ready(estimator, X):
            return X
        if columns := self._columns(estimator, X, reset=False):
            return np.column_stack([values for _, values in self._encode(columns)])
        rows = validate_data(
            estimator, X, reset=False, dtype=self._dtype, ensure_2d=self.vector
        )
        return self._widened(rows)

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
        """Return X's columns, unless it is a plain array for scikit-learn to check."""
        if not self.vector:
            refuse_masked(X=X)
            return None
        table = as_table(X)
        is_matrix = isinstance(table, np.ndarray) and table.ndim == 2
        if _is_plain(table) and (self.only_numbers or not is_matrix):
            return None
        if 0 in table.shape:
            return None
        named = with_readable_names(table)
        validate_data(estimator, named, reset=reset, skip_check_array=True)
        return columns_of(table)

    def _encode(self, columns: list[Column]) -> list[tuple[ColumnType, Array]]:
        types = self.types or (NUMBER,) * len(columns)  # There are none before `fit`.
        return for_each_column(
            lambda position, column: encode(types[position], column),
            columns,
            takes_gaps=self.for_recipe,
        )

    def _from_columns(
        self, estimator: Any, encoded: list[tuple[ColumnType, Array]], y: Any
    ) -> Table:
        y, absent = without_gaps(y)
        rows, y = check_X_y(
            np.column_stack([values for _, values in encoded]),
            y,
            estimator=estimator,
            ensure_all_finite=False,
            multi_output=True,
            y_numeric=True,
        )
        counts = np.isnan(rows).sum(axis=0).tolist()
        types = tuple(
            column_type._replace(gaps=column_type.gaps + count)
            for (column_type, _), count in zip(encoded, counts)
        )
        return Table(replace(self, types=types), rows, restored(y, absent))

    def _from_array(
        self, estimator: Any, X: Any, y: Any, *, reset: bool
    ) -> tuple[Array, Array]:
        if _is_clean(X, ndim=2) and _is_clean(y, ndim=1) and len(X) == len(y):
            validate_data(estimator, X, y, reset=reset, skip_check_array=True)
            return in_memory(X), y
        y, absent = without_gaps(y)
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
        return in_memory(self._widened(rows)), restored(y, absent)

    @property
    def _dtype(self) -> str | None:
        return "numeric" if self.vector else None

    def _widened(self, X: Array) -> Array:
        # Narrow types overflow or lose digits inside kernels.
        return X.astype(np.float64, copy=False) if self.vector else X
