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
        """Return the features, the training rows, and y checked against them."""
        refuse_masked(X=X, y=y)
        features = cls(vector)
        rows, target = validate_data(
            estimator, X, y, multi_output=True, y_numeric=True, **features._checks()
        )
        return features, in_memory(features._widen(rows)), in_memory(target)

    def transform(self, estimator: BaseEstimator, X: ArrayLike) -> Array:
        """Return the rows to predict."""
        refuse_masked(X=X)
        return self._widen(validate_data(estimator, X, reset=False, **self._checks()))

    def _checks(self) -> dict[str, Any]:
        return {"dtype": "numeric" if self.vector else None, "ensure_2d": self.vector}

    def _widen(self, X: Array) -> Array:
        # Narrow types overflow or lose digits inside kernels.
        return X.astype(np.float64, copy=False) if self.vector else X
