"""What a model does not know of a new row, because `fit` saw nothing like it.

The kernel has a noise for the gaps of each column that had some. In any other column, a
gap's noise is measured: it is how far the prediction moves when plausible values take
the place of the guess.
"""

from typing import Any

import numpy as np

from ._arrays import spread_of
from ._inputs.guessing import Guesser
from ._inputs.schema import Schema
from ._linalg import blocks
from ._typing import Array

#: Plausible values for each gap.
_DRAWS = 16
#: Entries in one batch of the rows that hold them.
_BATCH_ENTRIES = 2**20


def _plausible(
    schema: Schema, guesser: Guesser, rows: Array, filled: Array, donors: Array
) -> Array:
    """Return filled rows with other values in their gaps, (n, n_donors, d).

    A donor is a training row. It lends its level, or the error that the guess would
    make of its number, so that the values of several gaps suit each other.
    """
    missing = np.isnan(rows)[:, None]
    hidden = np.where(missing, np.nan, donors)
    guesses, shares = guesser.guess(hidden.reshape(-1, rows.shape[1]))
    errors = (donors - guesses.reshape(hidden.shape))[..., guesser.numeric]
    # A few donors give the shape of the errors, but all rows give their size.
    size = np.sqrt(shares.reshape(hidden.shape)[..., guesser.numeric])
    size *= guesser.scale[: len(guesser.numeric)]
    errors *= size / (np.sqrt(np.mean(errors**2, axis=1, keepdims=True)) + 1e-300)
    values = np.broadcast_to(donors, hidden.shape).copy()
    numbers = schema.values_of(filled)[:, None, guesser.numeric] + errors
    values[..., guesser.numeric] = numbers
    return values


def _of_gaps(model: Any, schema: Schema, rows: Array, filled: Array) -> Array:
    unlearned = np.isnan(rows)
    unlearned[:, list(schema.gapped)] = False
    variance = np.zeros((len(rows), model._Y.shape[1]))
    concerned = np.flatnonzero(unlearned.any(axis=1))
    if not len(concerned):
        return variance
    training = model.X_train_
    guesser = schema.guesser_for(training)
    picks = np.random.default_rng(0).permutation(len(training))[:_DRAWS]
    donors = schema.values_of(training[picks])
    size = max(1, _BATCH_ENTRIES // (_DRAWS * filled.shape[1]))
    for part in blocks(len(concerned), size):
        at = concerned[part]
        values = _plausible(schema, guesser, rows[at], filled[at], donors)
        varied = np.repeat(filled[at, None], len(donors), axis=1)
        np.copyto(varied[..., : rows.shape[1]], values, where=unlearned[at, None])
        centres = model._centre_of_filled(varied.reshape(-1, filled.shape[1]))
        changes = centres.reshape(len(at), len(donors), -1)
        changes -= model._centre_of_filled(filled[at])[:, None]
        variance[at] = np.mean(changes**2, axis=1)
    return variance


def _of_first_other_levels(model: Any, rows: Array) -> Array | float:
    """A column with one level has shown no effect, so it counts as an average one."""
    types = model._schema.types
    single = [
        column
        for column, each in enumerate(types)
        if each.kind == "category" and len(each.levels) == 1
    ]
    count = np.count_nonzero(rows[:, single] > 0, axis=1)
    if not count.any():
        return 0.0
    return np.outer(count / len(types), spread_of(model._Y) ** 2)


def unlearned_noise(model: Any, rows: Array, filled: Array) -> Any:
    """Return each row's further noise variance, normalised and before calibration."""
    schema = model._schema
    if not schema.for_recipe:
        return 0.0
    variance: Any = 0.0
    if filled is not rows:
        variance += _of_gaps(model, schema, rows, filled)
    if not schema.only_numbers:
        variance += _of_first_other_levels(model, rows)
    return variance / model.variance_scale_
