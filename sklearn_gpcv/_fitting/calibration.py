"""Make error bars as wide as the errors on new rows."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from .._core.held_out import HeldOut
from .._utils.arrays import count_known, mean_of
from .._utils.types import Array
from ..kernels import Coupling
from .fitter import Fit
from .settings import Settings

#: A row counts less if its held-out variance is below this share of the mean one.
_CROWDED = 0.1
#: Each fitted hyperparameter counts as this many, since their own error adds to that
#: of a prediction.
_PER_HYPERPARAMETER = 1.5
#: Together they count as at most this share of the rows.
_MOST_FITTED = 0.6
#: A few large errors leave the scale unsure, so it rises by this many of its sd.
_CAUTION = 0.75
#: Many rows also show the tails. This band must then cover them to within a margin...
_BAND = 0.95
#: ...which is the larger of a fixed one and some standard errors.
_MARGIN = 0.005
_STANDARD_ERRORS = 3.0
#: If nearly all errors vanish, the standard deviation must still tell of the others.
_MOST_NARROWING = 4.0


class Calibration(NamedTuple):
    """Factors on each target's variances."""

    scale: Array
    #: The part of it that the held-out errors do not show, which jackknife+ needs too.
    correction: Array
    #: The part of that which is due to the fitted hyperparameters.
    optimism: float = 1.0

    @classmethod
    def none(cls, n_targets: int) -> "Calibration":
        """Return the factors that change nothing."""
        return cls(np.ones(n_targets), np.ones(n_targets))


def _covering(scale: float, squares: Array, weights: Array) -> float:
    """Return the scale nearest to this one at which the band covers what it should."""
    squares = squares[weights > 0]
    weights = weights[weights > 0]
    if not len(weights):
        return scale
    error = np.sqrt(_BAND * (1 - _BAND) * np.sum(weights**2)) / weights.sum()
    margin = max(_MARGIN, _STANDARD_ERRORS * error)
    order = np.argsort(squares)
    covered = np.cumsum(weights[order]) / weights.sum()
    shares = [_BAND - margin, _BAND + margin]
    edges = np.interp(shares, covered, squares[order], right=np.inf)
    least, most = edges / ndtri((1 + _BAND) / 2) ** 2
    return max(np.clip(scale, least, most), scale / _MOST_NARROWING)


def _row_weights(variance: Array) -> Array:
    """Weigh held-out errors. Rows in a tight cluster say little of those elsewhere."""
    return np.nan_to_num(np.minimum(variance / (_CROWDED * mean_of(variance)), 1.0))


def scale_to_errors(
    held_out: HeldOut, *, fitted_share: Array | float = 0.0, shows_tails: bool = False
) -> Calibration:
    """Scale to held-out errors, given the number of fitted hyperparameters per row.

    If they show the tails, a few wild errors cannot widen the bands of all other rows.
    """
    squares = held_out.residual**2 / held_out.variance
    weights = _row_weights(held_out.variance)
    shown = np.nan_to_num(mean_of(squares))
    squares = np.nan_to_num(squares)  # A missing value has no weight.
    total = np.maximum(weights.sum(axis=0), 1e-300)
    scale = (weights * squares).sum(axis=0) / total
    if np.any(fitted_share):
        spread = np.sqrt(np.sum((weights * (squares - scale)) ** 2, axis=0))
        scale += _CAUTION * spread / total
    # Fitting lowers held-out errors by about as much as it raises those of new rows.
    share = np.minimum(_PER_HYPERPARAMETER * fitted_share, _MOST_FITTED)
    optimism = (1 + share) / (1 - share)
    scale *= optimism
    if shows_tails:
        scale = np.array(list(map(_covering, scale, squares.T, weights.T)))
    # A constant target has no errors to learn a scale from.
    scale = np.where(scale > 0, scale, 1.0)
    correction = scale / np.where(shown > 0, shown, 1.0)
    return Calibration(scale, correction, float(np.mean(optimism)))


def _design_effect(held_out: HeldOut, groups: Array) -> float:
    """Return how many rows are worth one, as a group errs alike (Kish, 1965)."""
    scores = np.nan_to_num(held_out.residual / np.sqrt(held_out.variance))
    totals = np.array([np.bincount(groups, each) for each in scores.T])
    return max(1.0, np.sum(totals**2) / (np.sum(scores**2) + 1e-300))


def _is_wanted(settings: Settings, fit: Fit) -> bool:
    if settings.calibrate is not None:
        return settings.calibrate and len(fit.data) > 1
    return fit.descent is not None and settings.criterion.ignores_variance(fit.data.Y)


def calibrate(settings: Settings, fit: Fit) -> Calibration:
    """Return the factors on a fit's variances; ones, unless calibration is on."""
    held_out = fit.checked()
    if not (len(held_out.rows) and _is_wanted(settings, fit)):
        return Calibration.none(fit.data.Y.shape[1])
    fitted_share: Array | float = 0.0
    if fit.descent:
        n = fit.descent.n
        if fit.shows_tails:
            n = max(n, len(held_out.rows))
        fitted_share = fit.descent.n_effective() / n
        if Coupling._ends(
            fit.kernel
        ):  # A rare target has as many of them as the others.
            counts = np.maximum(count_known(held_out.residual), 1)
            fitted_share *= counts.mean() / counts
        if (labels := fit.data.given.group_labels) is not None:
            fitted_share *= _design_effect(held_out, labels[held_out.rows])
    return scale_to_errors(
        held_out, fitted_share=fitted_share, shows_tails=fit.shows_tails
    )
