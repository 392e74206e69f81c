"""Find outlying rows by their held-out errors, and fit around them.

Suspects are set aside, the model is fitted again, and all rows are judged anew until
the list settles. This follows relevance pursuit (Ament et al., 2024).
"""

import numpy as np
from scipy.spatial import KDTree
from scipy.special import pdtrc, stdtrit

from .._arrays import centre_and_spread
from .._covariance.structure import noise_variance
from .._distances import RowDistances
from .._inputs.training import TrainingData
from .._typing import Array
from .fitter import AnyFit, Fit, Fitter
from .warping import fit_warped

#: The chance that Gaussian errors yield any suspect.
_FALSE_ALARM = 0.01
#: Errors are judged against their upper quartile, which is this for N(0, 1), and which
#: is as precise as a standard deviation from this share of the rows.
_QUARTILE, _EFFICIENCY = 1.15, 0.6
#: Errors below this share of y's spread are no outliers, however unexpected.
_NEGLIGIBLE = 1e-3
_MOST_ROUNDS = 4
#: After the first round, a verdict changes only by this factor past the limit.
_MARGIN = 1.4
#: Data count as free of noise if it makes up less than this share of a variance.
_NOISE_FREE = 0.1
#: Setting rows aside may raise the mean held-out error of all rows by this share.
_HARMLESS = 0.01
#: One of this many neighbours agrees if its y is within this share of the error.
_NEAR, _AGREEMENT = 3, 0.25
#: Suspects that lie side by side more often than this chance allows are a real feature.
_COINCIDENCE = 0.03
#: Only suspects whose errors are within this factor count as lying together.
_ALIKE = 30.0
#: Equal values this many ranges away from all others are a code.
_CODE = 100.0
#: Suspects may have spoiled a fit if they hold this share of its squared errors...
_DOMINANT = 0.5
#: ...and this share of them before they are standardised...
_FELT = 0.1
#: ...and have if the other rows' errors fall to this share without them.
_SPOILED = 2 / 3
#: A fit whose errors are below this share of y's spread was not spoiled.
_ACCURATE = 0.03


def _codes(data: TrainingData) -> Array:
    """Mark a repeated extreme that is absurdly far out, as -9999 for "missing" is."""
    marked = np.zeros(len(data), dtype=bool)
    for y in data.given.Y.T:
        for extreme in (y.min(), y.max()):
            rest = y[y != extreme]
            if 1 < len(y) - len(rest) < len(y) / 4:
                marked |= (y == extreme) & (
                    0 < _CODE * np.ptp(rest) < abs(rest[0] - extreme)
                )
    return marked & data.given.informative


def _suspects(fit: Fit) -> Array:
    """Mark the rows whose held-out errors are too large for the others' scatter."""
    data = fit.data
    rows, residual, variance = fit.held_out.of(data.given.informative)
    marked = _codes(data)
    if len(rows) > 4:
        own = np.maximum(variance - data.doubt[rows], 1e-12 * variance)
        z = np.abs(residual) / np.sqrt(own)
        usual = np.sort(z, axis=0)[3 * len(z) // 4] / _QUARTILE
        limit = -stdtrit(_EFFICIENCY * len(z), _FALSE_ALARM / (2 * z.size))
        if data.outliers.any():  # A row on the border is not worth another fit.
            limit *= np.where(data.outliers[rows, None], 1 / _MARGIN, _MARGIN)
        least = _NEGLIGIBLE * centre_and_spread(data.Y[data.trusted])[1]
        marked[rows[((z > limit * usual) & (np.abs(residual) > least)).any(axis=1)]] = (
            True
        )
    return marked


def _noise_free(fit: Fit) -> bool:
    """Tell whether noise is a negligible part of the held-out variances."""
    rows, _, variance = fit.held_out.of(fit.data.trusted)
    noise = noise_variance(fit.kernel, fit.data.X[rows])[:, None] + fit.data.noise[rows]
    return bool(np.median(noise / variance) < _NOISE_FREE)


def _features(fit: Fit, suspects: Array, settled: bool) -> Array:
    """Mark the suspects that look like part of a real peak or jump.

    Such a row has a trusted neighbour with much the same y. Once the outliers no longer
    disturb the fit, so that it is `settled`, there are two more signs. Suspects may lie
    together beyond chance, or the data may have no noise.
    """
    X, Y, rows = fit.data.X, fit.data.given.Y, np.flatnonzero(suspects)
    marked, errors = np.zeros(len(X), dtype=bool), np.abs(Y - _predicted(fit))
    if settled and len(rows) and _noise_free(fit):
        marked = suspects & (errors <= np.ptp(Y[~suspects], axis=0)).all(axis=1)
    if not len(rows) or X.ndim != 2 or X.dtype.kind != "f":
        return marked
    Z = RowDistances.standardized(X, fit.data.schema.categorical).points
    i, j = np.repeat(rows, 1 + _NEAR), KDTree(Z).query(Z[rows], 1 + _NEAR)[1].ravel()
    gap, error = np.abs(Y[i] - Y[j]).max(axis=1), errors.max(axis=1)
    marked[i[(gap < _AGREEMENT * error[i]) & ~suspects[j]]] = True

    # Copies of one row are one suspect, and the errors of a feature are of a like size.
    alike = np.maximum(error[i], error[j]) < _ALIKE * np.minimum(error[i], error[j])
    linked = suspects[j] & alike & ((gap > 0) | (X[i] != X[j]).any(axis=1))
    pairs = np.unique(np.sort([i[linked], j[linked]], axis=0), axis=1)
    # Most rows are among the nearest of their own nearest, so pairs come up twice.
    by_chance = 0.62 * _NEAR * len(rows) * (len(rows) - 1) / (len(X) - 1)
    if settled and pairs.size and pdtrc(pairs.shape[1] - 1, by_chance) < _COINCIDENCE:
        marked[pairs.ravel()] = True
    return marked & ~_codes(fit.data)


def _dominate(fit: Fit, suspects: Array) -> bool:
    rows, residual, variance = fit.held_out.of(fit.data.trusted)
    squares = residual**2 / variance
    held = squares[suspects[rows]].sum(axis=0) > _DOMINANT * squares.sum(axis=0)
    return bool(held.any() or (_codes(fit.data) & fit.data.trusted).any())


def _predicted(fit: Fit) -> Array:
    """Return each row's held-out median in y's units, or its y if it is not tested."""
    (rows, residual, _), values = fit.held_out, fit.data.given.Y.copy()
    values[rows] = fit.data.target.inverse(fit.data.Y[rows] - residual)
    return values


def _errors(fit: Fit, kept: Array) -> Array:
    """Return each target's mean absolute held-out error on some rows, in y's units."""
    return np.abs(_predicted(fit) - fit.data.given.Y)[fit.held_out.of(kept).rows].mean(
        axis=0
    )


def fit_around_outliers(fitter: Fitter[AnyFit], first: AnyFit) -> AnyFit:
    """Return a fit in which outliers have more noise; `first` itself if it has none.

    A fit can hide outliers, by passing through them or by its warp or varying noise. So
    the first suspects come from a stiff `pilot`, if it has any that matter.
    """

    def without(suspects: Array, fit: AnyFit) -> AnyFit:
        if not suspects.any():
            return first
        data = first.data.doubting(suspects, _predicted(fit)[suspects])
        return fit_warped(
            fitter, data, None if _dominate(fit, suspects) else fitter.resume(fit)
        )

    pilot = _pilot(fitter, first)
    fit, cleared = first, np.zeros(len(first.data), dtype=bool)
    if _dominate(pilot, suspects := _suspects(pilot)):
        fit = without(suspects & ~_features(pilot, suspects, False), pilot)
    for _ in range(_MOST_ROUNDS):
        suspects = _suspects(fit)
        settled = fit is not first or not _dominate(fit, suspects)
        features = _features(fit, suspects, settled)
        cleared |= features & settled
        suspects &= ~(features | cleared)
        if np.array_equal(suspects, fit.data.outliers):
            break
        if (fit := without(suspects, fit)) is first:
            break
    # Setting true extremes aside makes the model worse at predicting them.
    everyone = first.data.given.informative & ~_codes(first.data)
    worse = (
        np.mean(_errors(fit, everyone) / (_errors(first, everyone) + 1e-300))
        > 1 + _HARMLESS
    )
    return first if worse else fit


def spoiling_rows(fitter: Fitter[AnyFit], first: AnyFit) -> Array:
    """Return any few rows without which a fit predicts the others far better."""
    data, suspects, nothing = first.data, _suspects(first), np.empty(0, dtype=int)
    if not (suspects.any() and _dominate(first, suspects)):
        return nothing

    rows, residual, _ = first.held_out.of(data.trusted)
    squares, kept = residual**2, data.trusted & ~suspects
    felt = squares[suspects[rows]].sum(axis=0) > _FELT * squares.sum(axis=0)
    large = _errors(first, kept) > _ACCURATE * centre_and_spread(data.given.Y[kept])[1]
    if not (large.any() and (felt.any() or _codes(data).any())):
        return nothing
    robust = fit_around_outliers(fitter, first)
    kept = robust.data.trusted
    spoiled = large & (_errors(robust, kept) < _SPOILED * _errors(first, kept))
    return np.flatnonzero(robust.data.outliers) if spoiled.any() else nothing


def _pilot(fitter: Fitter[AnyFit], first: AnyFit) -> AnyFit:
    data = first.data
    if not data.schema.vector:
        return first
    stiff = fitter.with_settings(fitter.settings.pilot())
    return stiff.fit(data.warped(data.target.warp, normalize=True), None)
