"""The owner of X's columns: it turns users' tables into the rows that kernels see."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_array, check_X_y, validate_data

from .._typing import Array
from . import encoding
from .arrays import in_memory, refuse_masked
from .tables import Column, is_frame, read, series_of, with_readable_names

_Y_CHECKS = {"multi_output": True, "y_numeric": True}


class Encoded(NamedTuple):
    """Rows that are already as `X_train_` is, which any method takes in place of X."""

    rows: Array


class Features(NamedTuple):
    """What X is like. scikit-learn keeps the columns' names on the estimator."""

    vector: bool  # False for kernels on strings and other objects.
    encodings: list[encoding.Encoding] | None = None  # None if all are numbers.

    @classmethod
    def fit_transform(
        cls,
        estimator: BaseEstimator,
        X: Any,
        y: ArrayLike,
        vector: bool,
        categories: bool,
    ) -> tuple["Features", Array, Array]:
        """Note X's columns on the estimator, and then `transform_with_y`.

        `categories` says whether the kernel can take them.
        """
        features = cls(vector)
        if columns := features._read(estimator, X, reset=True):
            chosen = [encoding.choose(column, categories) for column in columns]
            features = cls(
                vector, chosen if chosen != features._each(columns) else None
            )
        return features._with_y(estimator, X, y, columns, reset=True)

    def transform_with_y(
        self, estimator: BaseEstimator, X: ArrayLike, y: ArrayLike
    ) -> tuple["Features", Array, Array]:
        """Return the features with any new levels, the rows, and the checked y."""
        columns, features = self._read(estimator, X, reset=False), self
        if self.encodings and columns:
            grown = list(map(encoding.extended, self.encodings, columns))
            features = self._replace(encodings=grown)
        return features._with_y(estimator, X, y, columns, reset=False)

    def transform(self, estimator: BaseEstimator, X: Any) -> Array:
        """Return the rows to predict."""
        if isinstance(X, Encoded):
            return X.rows
        if (
            type(X) is np.ndarray
            and X.dtype == np.float64
            and X.shape[1:] == (getattr(estimator, "n_features_in_", None),)
            and not (self.encodings or hasattr(estimator, "feature_names_in_"))
            and X.size
            and np.isfinite(X).all()
        ):  # For one row, the full check would cost more than the prediction.
            return X
        if columns := self._read(estimator, X, reset=False):
            return check_array(
                self._encode(columns), estimator=estimator, input_name="X"
            )
        return self._widen(validate_data(estimator, X, reset=False, **self._checks()))

    @property
    def categorical(self) -> Array | None:
        """Mark the columns that hold codes of unordered levels, if there are any."""
        marks = np.array([each["kind"] == "category" for each in self.encodings or ()])
        return marks if marks.any() else None

    def _read(
        self, estimator: BaseEstimator, X: Any, reset: bool
    ) -> list[Column] | None:
        """Return X's columns, unless it is a plain array for scikit-learn to check."""
        refuse_masked(X=X)
        if not self.vector:
            return None
        table = X
        if not is_frame(X):
            if self.encodings and isinstance(X, list | tuple):
                table = np.array(X, dtype=object)
            timed = isinstance(table, np.ndarray) and table.dtype.kind in "mM"
            if not (timed or self.encodings) or getattr(table, "ndim", 0) != 2:
                return None
        if 0 in table.shape:
            return None
        named = with_readable_names(X)
        validate_data(estimator, named, reset=reset, skip_check_array=True)
        return [read(series, i) for i, series in enumerate(series_of(table))]

    def _each(self, columns: list[Column]) -> list[encoding.Encoding]:
        return self.encodings or [encoding.NUMBER] * len(columns)

    def _encode(self, columns: list[Column]) -> Array:
        return np.column_stack(list(map(encoding.encode, self._each(columns), columns)))

    def _with_y(
        self, estimator: Any, X: Any, y: Any, columns: list[Column] | None, reset: bool
    ) -> tuple["Features", Array, Array]:
        refuse_masked(y=y)
        if columns:
            rows, y = check_X_y(
                self._encode(columns), y, estimator=estimator, **_Y_CHECKS
            )
        else:
            checks = _Y_CHECKS | self._checks()
            rows, y = validate_data(estimator, X, y, reset=reset, **checks)
        return self, in_memory(self._widen(rows)), in_memory(y)

    def _checks(self) -> dict[str, Any]:
        return {"dtype": "numeric" if self.vector else None, "ensure_2d": self.vector}

    def _widen(self, X: Array) -> Array:
        # Narrow types overflow or lose digits inside kernels.
        return X.astype(np.float64, copy=False) if self.vector else X
