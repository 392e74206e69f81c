"""How much each column matters to a fitted model."""

from collections.abc import Iterable

import numpy as np

from .._model.base import FittedModel
from .._utils.arrays import is_numeric_table
from .._utils.types import Array

#: Pairs of rows on which each column's importance is measured.
_PAIRS = 1000


def _draw_rows(X: Array, rng: np.random.RandomState) -> Array:
    """Draw rows so that each comes up equally often, which steadies the estimate."""
    return X[rng.permutation(np.resize(rng.permutation(len(X)), _PAIRS))]


def changes(model: FittedModel, columns: Iterable[int]) -> Array:
    """Return the mean squared change of each target, as each column is redrawn."""
    X = model.data.unfilled[model.data.order]
    rng = np.random.RandomState(0)
    rows = _draw_rows(X, rng)
    others = _draw_rows(X, rng)
    base = model.centre(rows)
    found = []
    for column in columns:
        changed = rows.copy()
        changed[:, column] = others[:, column]
        found.append(np.mean((model.centre(changed) - base) ** 2, axis=0))
    return np.array(found)


def importances(model: FittedModel) -> Array:
    """Return each column's share of the prediction's change, when it is redrawn."""
    if not is_numeric_table(model.data.X):
        raise AttributeError("feature_importances_ needs X to be a table of columns.")
    first, *others = model.members
    # A stack makes its record anew at each call, but its members stay the same.
    key = model is first, *others, model.weights.tobytes()
    if key not in first.measured:
        first.measured[key] = changes(model, range(len(model.schema.types)))
    of_columns = first.measured[key]
    shares = np.mean(of_columns / (of_columns.sum(axis=0) + 1e-300), axis=1)
    return shares / (shares.sum() or 1.0)
