"""How much each column matters to a fitted model."""

from collections.abc import Sequence

import numpy as np

from .._model.base import FittedModel
from .._utils.arrays import is_numeric_table
from .._utils.linalg import blocks
from .._utils.types import Array

#: Pairs of rows on which each column's importance is measured.
_PAIRS = 1000
#: If each prediction takes a solve, all columns together get about this many pairs,
#: and each no fewer than this.
_PAIRS_IN_ALL = 4000
_FEWEST_PAIRS = 100


def _count_pairs(model: FittedModel) -> int:
    is_dear = any(member.process.solves_to_predict for member in model.members)
    if not is_dear or len(model.data) <= _PAIRS:
        return _PAIRS
    each = _PAIRS_IN_ALL // len(model.schema.types)
    return int(np.clip(each, _FEWEST_PAIRS, _PAIRS))


def _draw_rows(X: Array, count: int, rng: np.random.RandomState) -> Array:
    """Draw rows so that each comes up equally often, which steadies the estimate."""
    return X[rng.permutation(np.resize(rng.permutation(len(X)), count))]


def _with_column(rows: Array, others: Array, column: int) -> Array:
    changed = rows.copy()
    changed[:, column] = others[:, column]
    return changed


def changes(model: FittedModel, columns: Sequence[int]) -> Array:
    """Return the mean squared change of each target, as each column is redrawn."""
    X = model.data.unfilled[model.data.order]
    rng = np.random.RandomState(0)
    count = _count_pairs(model)
    rows = _draw_rows(X, count, rng)
    others = _draw_rows(X, count, rng)
    base = model.centre(rows)
    found = []
    # Several columns share a call, since each call has a cost of its own.
    for part in blocks(len(columns), _PAIRS_IN_ALL // count):
        tables = [_with_column(rows, others, column) for column in columns[part]]
        centres = model.centre(np.vstack(tables))
        for centre in np.split(centres, len(tables)):
            found.append(np.mean((centre - base) ** 2, axis=0))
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
