"""Tell whether the bands fail on one level, on the latest rows, or on all."""

import numpy as np
from scipy.special import bdtrc, ndtri

from .._distribution.base import Distribution
from .._table.data import Observations
from .._table.schema import Schema
from .._utils.arrays import count_known, spread_of
from .._utils.types import Array
from .warn import warn

#: The band that is checked fails on some rows if it covers less than this share...
_BAND = 0.95
_POOR = 0.8
#: ...and a sound band would do so badly with no more than this chance.
_FALSE_ALARM = 1e-3
#: A miss by less than this share of y's spread does no harm.
_HARMLESS = 1e-3
#: The latest rows are looked at in windows of these sizes, after each `partial_fit`.
_WINDOWS = (10, 30, 100, 300)
#: That is many looks, so each gets this share of the chance of a false alarm.
_PER_LOOK = 1e-3
#: The remedy for a level, where the model can already give it its own noise.
FIT_APART = "Check those rows, or fit them with a model of their own."


def misses_of(Y: Array, predicted: Distribution, spread: Array) -> Array:
    """Return 1 for a value outside its band, 0 for one inside, and NaN for none.

    `spread` is that of all y.
    """
    outside = np.abs(predicted.normal_scores(Y)) > ndtri((1 + _BAND) / 2)
    # Whether the median is that far away, without the search for a mixture's.
    slack = _HARMLESS * spread
    harmful = (predicted.cdf(Y - slack) > 0.5) | (predicted.cdf(Y + slack) < 0.5)
    return np.where(np.isnan(Y), np.nan, outside & harmful)


def _chance(n_misses: Array, n_rows: Array | int) -> Array:
    """Return the chance that a sound band misses so often; 1 if that is not poor."""
    chance = bdtrc(np.maximum(n_misses - 1, 0), n_rows, 1 - _BAND)
    return np.where(n_misses > (1 - _POOR) * n_rows, chance, 1.0)


def _worst_target(misses: Array) -> tuple[float, float]:
    """Return the least `_chance` of any target, and the share that its bands cover."""
    n_misses = np.count_nonzero(misses == 1, axis=0)
    n_rows = count_known(misses)
    chances = _chance(n_misses, n_rows)
    worst = chances.argmin()
    return chances[worst], 1 - n_misses[worst] / max(n_rows[worst], 1)


def failing_overall(misses: Array) -> str | None:
    """Say if the bands fail on the rows as a whole."""
    chance, covered = _worst_target(misses)
    if chance >= _FALSE_ALARM / misses.shape[1]:
        return None
    return (
        f"The 95% bands cover only {covered:.0%} of the held-out "
        "rows. Check for rows with extreme values in X, which can mislead the "
        "calibration, or use StackedGaussianProcessRegressor."
    )


def failing_level(schema: Schema, X: Array, misses: Array, remedy: str) -> str | None:
    """Name the level of a category on which the bands fail most surely, if any."""
    findings = []
    n_tests = 0
    for column in np.flatnonzero(schema.categorical):
        column_type = schema.types[column]
        codes = X[:, column].astype(int)
        for of_target in misses.T:
            n_rows = np.bincount(codes[~np.isnan(of_target)], minlength=1)
            n_misses = np.bincount(codes[of_target == 1], minlength=len(n_rows))
            chances = _chance(n_misses, n_rows)
            worst = chances.argmin()
            covered = 1 - n_misses[worst] / max(n_rows[worst], 1)
            level = column_type.levels[worst]
            text = (
                f"The 95% bands cover only {covered:.0%} of the {n_rows[worst]} "
                f"held-out rows whose {column_type.name!r} is "
                f"{repr(level) if level else 'missing'}. {remedy}"
            )
            findings.append((chances[worst], text))
            n_tests += int(np.count_nonzero(n_rows))
    if not findings:
        return None
    chance, text = min(findings)
    return text if chance < _FALSE_ALARM / n_tests else None


def failing_lately(misses: Array) -> str | None:
    """Say if the bands fail on the last of the rows that `partial_fit` has added."""
    for window in _WINDOWS:
        latest = misses[-window:]
        chance, covered = _worst_target(latest)
        if chance < _PER_LOOK * _FALSE_ALARM:
            return (
                f"The 95% bands cover only {covered:.0%} of the "
                f"latest {len(latest)} rows. The data may have changed, and "
                "partial_fit keeps the kernel and the noise: call fit again, perhaps "
                "on the recent rows alone."
            )
    return None


def warn_about_levels(
    given: Observations, rows: Array, predicted: Distribution
) -> None:
    """Warn if a stack's held-out bands, on some rows, fail on a level."""
    if not given.schema.categorical.any():
        return
    Y = given.Y[rows]
    misses = misses_of(Y, predicted, spread_of(Y))
    if message := failing_level(given.schema, given.X[rows], misses, FIT_APART):
        warn(message)
