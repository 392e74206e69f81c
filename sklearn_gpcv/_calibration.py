"""Make error bars as wide as the errors on new rows."""

from typing import NamedTuple

import numpy as np

from ._held_out import HeldOut
from ._typing import Array

#: A row counts less if its held-out variance is below this share of the mean one.
_CROWDED = 0.1
#: Each fitted hyperparameter counts as this many, since their own error adds to that
#: of a prediction. Together they count as at most this share of the rows.
_PER_HYPERPARAMETER, _MOST_FITTED = 1.5, 0.6
#: A few large errors leave the scale unsure, so it rises by this many of its sd.
_CAUTION = 0.75


class Calibration(NamedTuple):
    """Factors on each target's variances."""

    scale: Array
    #: The part of it that the held-out errors do not show, which jackknife+ needs too.
    correction: Array


def calibrate(held_out: HeldOut, n_fitted: float, n: int, wanted: bool) -> Calibration:
    """Scale to the held-out errors, given the hyperparameters fitted on n rows."""
    squares, variance = held_out.residual**2 / held_out.variance, held_out.variance
    if not (wanted and len(squares)):
        return Calibration(*np.ones((2, squares.shape[1])))
    # Rows in a tight cluster say little of the errors elsewhere, however many they are.
    weights = np.minimum(variance / (_CROWDED * variance.mean(axis=0)), 1.0)
    # Fitting lowers held-out errors by about as much as it raises those of new rows.
    share = min(_PER_HYPERPARAMETER * n_fitted / n, _MOST_FITTED)
    scale = np.average(squares, 0, weights)
    if n_fitted:
        spread = np.sqrt(np.sum((weights * (squares - scale)) ** 2, axis=0))
        scale += _CAUTION * spread / weights.sum(axis=0)
    scale *= (1 + share) / (1 - share)
    # A constant target has no errors to learn a scale from.
    plain, scale = (np.where(scale > 0, s, 1.0) for s in (squares.mean(axis=0), scale))
    return Calibration(scale, scale / plain)
