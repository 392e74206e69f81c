"""Keep some rows from the tuning, to judge it.

Thousands of hyperparameters fit the leave-one-out errors of their own rows, which then
flatter the model. So the **judges** alone say when to stop, and how wide a band must
be. They are fold 0 of ten. Groups and copies are never split between folds.
"""

import numpy as np

from ..._table.data import TrainingData
from ..._table.order import row_labels
from ..._utils.arrays import fair_order
from ..._utils.types import Array

#: This share of the rows are judges, within the limits below.
_SHARE = 0.1
_FEWEST_JUDGES = 500
_N_FOLDS = 10
MOST_JUDGES = 4000
#: A table was copied if at most this share of its rows are single, and if this share of
#: its different rows differ in X.
_SINGLE = 0.2
_OWN_X = 0.9
#: Of few rows, at most this share are judges.
_LARGEST_SHARE = 0.25


def _n_judges(n: float) -> int:
    """Return how many of n rows should be judges."""
    wanted = np.clip(_SHARE * n, _FEWEST_JUDGES, MOST_JUDGES)
    return int(min(wanted, _LARGEST_SHARE * n + 0.5))


def is_duplicated(data: TrainingData) -> bool:
    """Tell whether the table's copies come from copying it, and not from its source.

    A large table often has copies by nature, and a new row is then as likely to be one.
    Some of its rows are single, though, or else share their X but not their y.
    """
    labels = data.copy_labels
    if labels is None:
        return False
    counts = np.bincount(labels)
    if np.count_nonzero(counts == 1) > _SINGLE * len(data):
        return False
    return bool(row_labels(data.X).max() + 1 > _OWN_X * len(counts))


def folds_of(data: TrainingData, *, copies_together: bool) -> Array:
    """Number each row's fold, whatever the order in which the rows were given."""
    n = len(data)
    labels = data.fold_labels(copies_together=copies_together)
    in_order = np.arange(n) if labels is None else labels[data.order]
    _, firsts, units = np.unique(in_order, return_index=True, return_inverse=True)
    # Shuffled, since a large group is likely to come early in the order.
    shuffled = np.argsort(firsts)[fair_order(len(firsts))]
    sizes = np.bincount(units, data.scored[data.order])[shuffled]
    reached = np.cumsum(sizes)
    is_judge = (reached - sizes < _n_judges(reached[-1])) & (reached < reached[-1])
    of_units = np.empty(len(firsts), dtype=np.uint8)
    of_units[shuffled] = np.where(
        is_judge, 0, 1 + np.arange(len(sizes)) % (_N_FOLDS - 1)
    )
    folds = np.empty(n, dtype=np.uint8)
    folds[data.order] = of_units[units]
    return folds


def extended_folds(folds: Array, data: TrainingData) -> Array:
    """Give further rows their folds. None is a judge, unless its group is."""
    labels = np.arange(len(data)) if data.group_labels is None else data.group_labels
    of_labels = 1 + np.arange(labels.max() + 1) % (_N_FOLDS - 1)
    of_labels[labels[: len(folds)]] = folds
    return of_labels[labels].astype(np.uint8)
