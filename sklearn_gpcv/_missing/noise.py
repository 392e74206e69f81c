"""What a model does not know of a new row, because `fit` saw nothing like it.

The kernel has a noise for the missing values of each column that had some. In any other
column, a missing value's noise is measured: it is how far the prediction moves when
plausible values take the place of the guess.
"""

from collections.abc import Callable

import numpy as np

from .._inputs.schema import Schema
from .._utils.arrays import spread_of
from .._utils.linalg import blocks
from .._utils.types import Array
from .imputer import Imputer

#: Plausible values for each missing value.
_DRAWS = 16
#: Entries in one batch of the rows that hold them.
_BATCH_ENTRIES = 2**20


def _donors(schema: Schema, training: Array, column: int) -> Array:
    """Return rows at evenly spaced quantiles of a column, which so span its values."""
    values = training[:, column]
    if schema.categorical[
        column
    ]:  # Codes are arbitrary, so a level goes by its first row.
        _, firsts, levels = np.unique(values, return_index=True, return_inverse=True)
        values = firsts[levels]
    places = (np.arange(_DRAWS) + 0.5) / _DRAWS * len(values)
    return training[np.argsort(values, kind="stable")[places.astype(int)]]


def _plausible(
    schema: Schema, imputer: Imputer, rows: Array, filled: Array, donors: Array
) -> Array:
    """Return filled rows with other values for their guesses, (n, n_donors, d).

    A donor is a training row. It lends its level, or the error that the guess would
    make of its number, so that several such values suit each other.
    """
    missing = np.isnan(rows)[:, None]
    hidden = np.where(missing, np.nan, donors)
    guesses, shares = imputer.guess(hidden.reshape(-1, rows.shape[1]))
    errors = (donors - guesses.reshape(hidden.shape))[..., imputer.numeric]
    # A few donors give the shape of the errors, but all rows give their size.
    size = np.sqrt(shares.reshape(hidden.shape)[..., imputer.numeric])
    size *= imputer.scale[: len(imputer.numeric)]
    errors *= size / (np.sqrt(np.mean(errors**2, axis=1, keepdims=True)) + 1e-300)
    values = np.broadcast_to(donors, hidden.shape).copy()
    numbers = schema.values_of(filled)[:, None, imputer.numeric] + errors
    values[..., imputer.numeric] = numbers
    return values


def variance_of_guesses(
    centre_at: Callable[[Array], Array],
    rows: Array,
    filled: Array,
    *,
    schema: Schema,
    imputer: Imputer,
    training: Array,
    n_targets: int,
) -> Array | float:
    """Return the mean squared change of a prediction, over each row's plausible values.

    `centre_at` predicts at filled rows, such as those of `training`.
    """
    unlearned = np.isnan(rows)
    unlearned[:, list(schema.incomplete)] = False
    concerned = np.flatnonzero(unlearned.any(axis=1))
    if not len(concerned):
        return 0.0
    training = schema.values_of(training)
    first_missing = unlearned[concerned].argmax(axis=1)
    size = max(1, _BATCH_ENTRIES // (_DRAWS * filled.shape[1]))
    variance = np.zeros((len(rows), n_targets))
    for column in np.unique(first_missing).tolist():
        donors = _donors(schema, training, column)
        alike = concerned[first_missing == column]
        for part in blocks(len(alike), size):
            at = alike[part]
            values = _plausible(schema, imputer, rows[at], filled[at], donors)
            varied = np.repeat(filled[at, None], len(donors), axis=1)
            np.copyto(varied[..., : rows.shape[1]], values, where=unlearned[at, None])
            centres = centre_at(varied.reshape(-1, filled.shape[1]))
            changes = centres.reshape(len(at), len(donors), -1)
            changes -= centre_at(filled[at])[:, None]
            variance[at] = np.mean(changes**2, axis=1)
    return variance


def variance_of_second_levels(schema: Schema, rows: Array, Y: Array) -> Array | float:
    """Count a column that has had one level, and so no effect, as an average one."""
    single = [
        column
        for column, each in enumerate(schema.types)
        if each.kind == "category" and len(each.levels) == 1
    ]
    count = np.count_nonzero(rows[:, single] > 0, axis=1)
    if not count.any():
        return 0.0
    return np.outer(count / len(schema.types), spread_of(Y) ** 2)
