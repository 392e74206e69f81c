"""Missing values in X: their guesses, the filled rows, and the noise of a guess.

The columns are taken as jointly Gaussian, with a few indicators for each category. The
EM algorithm (Dempster, Laird and Rubin, 1977) fits that law to rows with missing
values. y has no part in that law, so held-out predictions stay honest.

The kernel has a noise for the missing values of each column that had some. In any other
column, a missing value's noise is measured: it is how far the prediction moves when
plausible values take the place of the guess.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from .._utils.arrays import (
    centre_and_spread,
    extremes_of,
    fair_sample,
    quantile_of,
    spread_of,
)
from .._utils.linalg import blocks, svd
from .._utils.types import Array
from .schema import Schema

#: The law is learned from at most this many rows, and levels of each category.
_MOST_ROWS = 2000
_MOST_LEVELS = 10
#: EM ends when no correlation changes by more than this, or after this many steps.
_SETTLED = 3e-3
_MOST_STEPS = 12
#: The penalty of the line that judges an imputer, in rows.
_RIDGE = 0.1
#: Matrix entries in one batch of rows.
_BATCH_ENTRIES = 2**20


class _Batch(NamedTuple):
    """Rows with the same number of missing values."""

    rows: Array  # (n_rows, 1)
    columns: Array  # Their columns, (n_rows, n_missing).
    covariance: Array  # Of the missing values, given the rest of each row.


def _batches(missing: Array, precision: Array) -> Iterator[_Batch]:
    counts = missing.sum(axis=1)
    for count in np.unique(counts[counts > 0]):
        alike = np.flatnonzero(counts == count)
        for part in blocks(len(alike), max(1, _BATCH_ENTRIES // count**2)):
            rows = alike[part]
            columns = np.nonzero(missing[rows])[1].reshape(len(rows), count)
            covariance = np.linalg.inv(precision[columns[:, :, None], columns[:, None]])
            yield _Batch(rows[:, None], columns, covariance)


def _condition(Z: Array, precision: Array) -> tuple[Array, Array, Array]:
    """Return centred rows filled, the guesses' variances, and their summed matrix."""
    missing = np.isnan(Z)
    filled = np.where(missing, 0.0, Z)
    pull = filled @ precision
    variances = np.zeros(Z.shape)
    total = np.zeros(precision.size)
    for rows, columns, covariance in _batches(missing, precision):
        filled[rows, columns] = -np.einsum(
            "rij,rj->ri", covariance, pull[rows, columns]
        )
        variances[rows, columns] = np.einsum("rii->ri", covariance)
        places = columns[:, :, None] * len(precision) + columns[:, None]
        total += np.bincount(places.ravel(), covariance.ravel(), minlength=total.size)
    return filled, variances, total.reshape(precision.shape)


def _gaussian(Z: Array) -> tuple[Array, Array]:
    """Return the mean and the precision of standardised, incomplete rows."""
    n, width = Z.shape
    # The fewer rows there are for each column, the less a correlation is believed.
    shrinkage = (width / (n + width)) ** 2
    mean = np.zeros(width)
    covariance = np.eye(width)
    for _ in range(_MOST_STEPS):
        filled, _, unseen = _condition(Z - mean, np.linalg.inv(covariance))
        shift = filled.mean(axis=0)
        mean = mean + shift
        filled -= shift
        last = covariance
        covariance = (1 - shrinkage) * (filled.T @ filled + unseen) / n
        covariance += shrinkage * np.eye(width)
        if np.abs(covariance - last).max() < _SETTLED:
            break
    return mean, np.linalg.inv(covariance)


def _commonest_levels(X: Array, categorical: Array) -> Array:
    found = []
    for column in np.flatnonzero(categorical):
        codes = X[~np.isnan(X[:, column]), column].astype(int)
        counts = np.bincount(codes)
        left_out = np.sort(counts)[::-1][_MOST_LEVELS:].max(initial=1)
        found += [(column, code) for code in np.flatnonzero(counts > left_out)]
    return np.array(found, dtype=int).reshape(-1, 2)


def _predictors(X: Array, numeric: Array, levels: Array) -> Array:
    codes = X[:, levels[:, 0]]
    indicators = np.where(np.isnan(codes), np.nan, codes == levels[:, 1])
    return np.hstack([X[:, numeric], indicators])


class Imputer(NamedTuple):
    """A Gaussian law of the numeric columns, and then of the indicators."""

    numeric: Array  # The positions of those columns in X.
    levels: Array  # The column and the code of each indicator.
    low: Array  # The range of the numeric columns, which no guess leaves.
    high: Array
    centre: Array
    scale: Array
    precision: Array  # In units of `scale`.

    @classmethod
    def of(cls, X: Array, categorical: Array) -> "Imputer":
        """Learn from rows in which NaN marks the missing values."""
        numeric = np.flatnonzero(~categorical)
        low, high = extremes_of(X[:, numeric])
        # Each column's first value joins the sample, so that none is empty there.
        rows = fair_sample(len(X), _MOST_ROWS)
        sample = X[np.union1d(rows, np.isnan(X).argmin(axis=0))]
        levels = _commonest_levels(sample, categorical)
        predictors = _predictors(sample, numeric, levels)
        centre, spread = centre_and_spread(predictors)
        scale = np.where(spread > 0, spread, np.inf)
        mean, precision = _gaussian((predictors - centre) / scale)
        centre += spread * mean

        # A column with one value, or else none, is a flag. Its blanks stand for 0, or
        # for 1 if that value is 0. Filled with the value, it would be constant.
        flags = np.flatnonzero((low == high) & np.isnan(X[:, numeric]).any(axis=0))
        centre[flags] = np.where(low[flags] == 0, 1.0, 0.0)
        low[flags] = np.minimum(low[flags], centre[flags])
        high[flags] = np.maximum(high[flags], centre[flags])
        return cls(
            numeric=numeric,
            levels=levels,
            low=low,
            high=high,
            centre=centre,
            scale=spread,
            precision=precision,
        )

    def at_medians(self, X: Array) -> "Imputer":
        """Return the imputer whose every guess is its column's median in X."""
        centre = self.centre.copy()
        varying = np.flatnonzero(self.scale[: len(self.numeric)] > 0)
        centre[varying] = quantile_of(X[:, self.numeric[varying]], 0.5)
        return self._replace(centre=centre, precision=np.eye(len(centre)))

    def guess(self, X: Array) -> tuple[Array, Array]:
        """Fill in the missing numbers, and return the variance of each guess.

        A variance is a share of its column's, and is 0 where the value is known.
        """
        count = len(self.numeric)
        predictors = _predictors(X, self.numeric, self.levels)
        predictors[:, :count] = predictors[:, :count].clip(self.low, self.high)
        Z = (predictors - self.centre) / np.where(self.scale > 0, self.scale, np.inf)
        Z, shares, _ = _condition(Z, self.precision)
        guesses = (self.centre + self.scale * Z)[:, :count].clip(self.low, self.high)
        filled = X.copy()
        numbers = X[:, self.numeric]
        filled[:, self.numeric] = np.where(np.isnan(numbers), guesses, numbers)
        variances = np.zeros(X.shape)
        variances[:, self.numeric] = shares[:, :count]
        return filled, variances


def _standardized(A: Array) -> Array:
    centre, spread = centre_and_spread(A)
    return np.nan_to_num((A - centre) / np.where(spread > 0, spread, np.inf))


def linear_error(imputer: Imputer, X: Array, Y: Array) -> float:
    """Return the leave-one-out squared error of a line in the filled rows and marks."""
    rows = fair_sample(len(X), _MOST_ROWS)
    X = X[rows]
    Y = _standardized(Y[rows])
    filled, _ = imputer.guess(X)
    marks = np.isnan(X)
    columns = np.hstack([filled[:, imputer.numeric], marks[:, marks.any(axis=0)]])
    U, strength, _ = svd(_standardized(columns))
    kept = strength**2 / (strength**2 + _RIDGE)
    fitted = U * kept @ (U.T @ Y)
    leverage = (U * U * kept).sum(axis=1, keepdims=True)
    return float(np.mean(((Y - fitted) / (1 - leverage)) ** 2))


def needs_filling(schema: Schema, rows: Array) -> bool:
    """Tell whether a kernel cannot take some rows as they are."""
    return bool(schema.incomplete or (schema.for_recipe and np.isnan(rows).any()))


def fill(schema: Schema, imputer: Imputer, rows: Array) -> Array:
    """Return rows as the kernel sees them. `Schema` describes their columns."""
    missing = np.isnan(rows)
    values = rows.copy()
    variances = np.zeros(rows.shape)
    incomplete = missing.any(axis=1)
    if incomplete.any():
        values[incomplete], variances[incomplete] = imputer.guess(rows[incomplete])
    for c in np.flatnonzero(schema.categorical):
        values[missing[:, c], c] = schema.types[c].missing_code
        variances[:, c] = missing[:, c]
    marks = missing[:, schema.marked]
    return np.hstack([values, marks, variances[:, list(schema.incomplete)]])


def unfill(schema: Schema, filled: Array) -> Array:
    """Undo `fill`, in the columns that were incomplete in `fit`."""
    if not schema.incomplete:
        return filled
    rows = schema.values_of(filled).copy()
    is_guess = filled[:, schema.role == "variance"] > 0
    rows[:, schema.incomplete] = np.where(is_guess, np.nan, rows[:, schema.incomplete])
    return rows


#: Plausible values for each missing value.
_DRAWS = 16
#: Entries in one batch of the rows that hold them.
_DRAWN_ENTRIES = 2**20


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
    size = max(1, _DRAWN_ENTRIES // (_DRAWS * filled.shape[1]))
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
