"""The owner of X's columns: it turns users' tables into the rows that kernels see."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils.validation import validate_data

from .._typing import Array
from .arrays import in_memory, refuse_masked


class Features(NamedTuple):
    """What X is like. scikit-learn keeps the columns' names on the estimator."""

    vector: bool  # False for kernels on strings and other objects.

    @classmethod
    def fit_transform(
        cls, estimator: BaseEstimator, X: ArrayLike, y: ArrayLike, vector: bool
    ) -> tuple["Features", Array, Array]:
        """Note X's columns on the estimator, and then `transform_with_y`."""
        return cls(vector).transform_with_y(estimator, X, y, reset=True)

    def transform_with_y(
        self, estimator: BaseEstimator, X: ArrayLike, y: ArrayLike, reset: bool = False
    ) -> tuple["Features", Array, Array]:
        """Return the features, the rows to learn from, and y checked against them."""
        refuse_masked(X=X, y=y)
        checks = {"multi_output": True, "y_numeric": True, **self._checks()}
        rows, target = validate_data(estimator, X, y, reset=reset, **checks)
        return self, in_memory(self._widen(rows)), in_memory(target)

    def transform(self, estimator: BaseEstimator, X: ArrayLike) -> Array:
        """Return the rows to predict."""
        if (
            type(X) is np.ndarray
            and X.dtype == np.float64
            and X.shape[1:] == (getattr(estimator, "n_features_in_", None),)
            and not hasattr(estimator, "feature_names_in_")
            and X.size
            and np.isfinite(X).all()
        ):  # For one row, the full check would cost more than the prediction.
            return X
        refuse_masked(X=X)
        return self._widen(validate_data(estimator, X, reset=False, **self._checks()))

    def _checks(self) -> dict[str, Any]:
        return {"dtype": "numeric" if self.vector else None, "ensure_2d": self.vector}

    def _widen(self, X: Array) -> Array:
        # Narrow types overflow or lose digits inside kernels.
        return X.astype(np.float64, copy=False) if self.vector else X
