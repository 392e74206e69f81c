"""Guess the gaps of a row from its other columns.

The columns are taken as jointly Gaussian, with a few indicators for each category. The
EM algorithm (Dempster, Laird and Rubin, 1977) fits that law to rows with gaps. y has no
part in that law, so held-out predictions stay honest.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._arrays import centre_and_spread, extremes_of, quantile_of
from .._linalg import blocks, matmul, svd
from .._typing import Array

#: The law is learned from at most this many rows, and levels of each category.
_MOST_ROWS = 2000
_MOST_LEVELS = 10
#: EM ends when no correlation changes by more than this, or after this many steps.
_SETTLED = 3e-3
_MOST_STEPS = 12
#: Medians replace the guesses if a line then has this share of the squared error.
_FAR_BETTER = 0.5
#: That line's penalty, in rows.
_RIDGE = 0.1
#: Matrix entries in one batch of rows.
_BATCH_ENTRIES = 2**20


class _Batch(NamedTuple):
    """Rows with the same number of gaps."""

    rows: Array  # (n_rows, 1)
    gaps: Array  # Their columns, (n_rows, n_gaps).
    covariance: Array  # Of the gaps, given the rest of each row.


def _batches(missing: Array, precision: Array) -> Iterator[_Batch]:
    counts = missing.sum(axis=1)
    for count in np.unique(counts[counts > 0]):
        alike = np.flatnonzero(counts == count)
        for part in blocks(len(alike), max(1, _BATCH_ENTRIES // count**2)):
            rows = alike[part]
            gaps = np.nonzero(missing[rows])[1].reshape(len(rows), count)
            covariance = np.linalg.inv(precision[gaps[:, :, None], gaps[:, None]])
            yield _Batch(rows[:, None], gaps, covariance)


def _condition(Z: Array, precision: Array) -> tuple[Array, Array, Array]:
    """Return centred rows filled, the gaps' variances, and their summed covariance."""
    missing = np.isnan(Z)
    filled = np.where(missing, 0.0, Z)
    pull = matmul(filled, precision)
    variances = np.zeros(Z.shape)
    total = np.zeros(precision.size)
    for rows, gaps, covariance in _batches(missing, precision):
        filled[rows, gaps] = -np.einsum("rij,rj->ri", covariance, pull[rows, gaps])
        variances[rows, gaps] = np.einsum("rii->ri", covariance)
        places = gaps[:, :, None] * len(precision) + gaps[:, None]
        total += np.bincount(places.ravel(), covariance.ravel(), minlength=total.size)
    return filled, variances, total.reshape(precision.shape)


def _gaussian(Z: Array) -> tuple[Array, Array]:
    """Return the mean and the precision of standardised rows with gaps."""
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
        covariance = (1 - shrinkage) * (matmul(filled.T, filled) + unseen) / n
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


class Guesser(NamedTuple):
    """A Gaussian law of the numeric columns, and then of the indicators."""

    numeric: Array  # The positions of those columns in X.
    levels: Array  # The column and the code of each indicator.
    low: Array  # The range of the numeric columns, which no guess leaves.
    high: Array
    centre: Array
    scale: Array
    precision: Array  # In units of `scale`.

    @classmethod
    def of(cls, X: Array, categorical: Array) -> "Guesser":
        """Learn from rows in which NaN marks the gaps."""
        numeric = np.flatnonzero(~categorical)
        low, high = extremes_of(X[:, numeric])
        # Each column's first value joins the sample, so that none is empty there.
        rows = np.random.default_rng(0).permutation(len(X))[:_MOST_ROWS]
        sample = X[np.union1d(rows, np.isnan(X).argmin(axis=0))]
        levels = _commonest_levels(sample, categorical)
        predictors = _predictors(sample, numeric, levels)
        centre, spread = centre_and_spread(predictors)
        scale = np.where(spread > 0, spread, np.inf)
        mean, precision = _gaussian((predictors - centre) / scale)
        return cls(
            numeric=numeric,
            levels=levels,
            low=low,
            high=high,
            centre=centre + spread * mean,
            scale=spread,
            precision=precision,
        )

    def at_medians(self, X: Array) -> "Guesser":
        """Return the guesser that fills every gap with its column's median in X."""
        centre = self.centre.copy()
        centre[: len(self.numeric)] = quantile_of(X[:, self.numeric], 0.5)
        return self._replace(centre=centre, precision=np.eye(len(centre)))

    def guess(self, X: Array) -> tuple[Array, Array]:
        """Fill the gaps among the numbers, and return the variance of each guess.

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


def _linear_error(guesser: Guesser, X: Array, Y: Array) -> float:
    """Return the leave-one-out squared error of a line in the filled rows and marks."""
    filled, _ = guesser.guess(X)
    marks = np.isnan(X)
    columns = np.hstack([filled[:, guesser.numeric], marks[:, marks.any(axis=0)]])
    U, strength, _ = svd(_standardized(columns))
    kept = strength**2 / (strength**2 + _RIDGE)
    fitted = matmul(U * kept, matmul(U.T, Y))
    leverage = (U * U * kept).sum(axis=1, keepdims=True)
    return float(np.mean(((Y - fitted) / (1 - leverage)) ** 2))


def best_guesser(X: Array, y: Array, categorical: Array) -> Guesser:
    """Learn guesses; or take medians, where a gap stands for one value such as 0."""
    learned = Guesser.of(X, categorical)
    constant = learned.at_medians(X)
    rows = slice(None, None, math.ceil(len(X) / _MOST_ROWS))
    Y = _standardized(y.reshape(len(y), -1)[rows].astype(np.float64))
    of_learned = _linear_error(learned, X[rows], Y)
    of_constant = _linear_error(constant, X[rows], Y)
    return constant if of_constant < _FAR_BETTER * of_learned else learned
