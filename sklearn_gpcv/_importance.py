"""How much each column matters to a fitted model."""

from typing import Any

import numpy as np

from ._arrays import is_numeric_table
from ._typing import Array

#: Pairs of rows on which each column's importance is measured.
_PAIRS = 1000


def _draw_rows(X: Array, rng: np.random.RandomState) -> Array:
    """Draw rows so that each comes up equally often, which steadies the estimate."""
    return X[rng.permutation(np.resize(rng.permutation(len(X)), _PAIRS))]


def importances(model: Any) -> Array:
    """Return each column's share of the prediction's change, when it is redrawn."""
    X = model._schema.unfilled(model.X_train_)
    if not is_numeric_table(X):
        raise AttributeError("feature_importances_ needs X to be a table of columns.")
    rng = np.random.RandomState(0)
    rows = _draw_rows(X, rng)
    others = _draw_rows(X, rng)
    base = model._centre(rows)
    changes = []
    for marked in np.eye(X.shape[1], dtype=bool):
        centre = model._centre(np.where(marked, others, rows))
        changes.append(np.mean((centre - base) ** 2, axis=0))
    shares = np.mean(changes / (np.sum(changes, axis=0) + 1e-300), axis=1)
    return shares / (shares.sum() or 1.0)
