"""Make error bars as wide as the errors on new rows."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from .._core.held_out import HeldOut
from .._distribution.observation_model import GroupMargin, Widening
from .._model.model import KernelModel, Trace
from .._solvers.base import Process
from .._utils.arrays import is_all_zero, mean_of, quantile_of
from .._utils.types import Array

#: Each fitted hyperparameter counts as this many, since their own error adds to that
#: of a prediction.
_PER_HYPERPARAMETER = 1.5
#: Together they count as at most this share of the rows.
_MOST_FITTED = 0.6
#: A few large errors leave the scale unsure, so it rises by this many of its sd.
_CAUTION = 0.75
#: More rows than this also show the tails.
_SHOWS_TAILS = 800
#: This band must then cover them to within a margin.
_BAND = 0.95
#: That margin is the larger of a fixed one and some standard errors.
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
    #: With groups, `scale` lacks this factor. The other two have it.
    group_margin: GroupMargin | None = None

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


def _optimism(fitted_share: Array | float) -> Array | float:
    """Fitting lowers held-out errors by about as much as it raises new rows'."""
    share = np.minimum(_PER_HYPERPARAMETER * fitted_share, _MOST_FITTED)
    return (1 + share) / (1 - share)


def scale_to_errors(
    held_out: HeldOut, *, fitted_share: Array | float = 0.0, shows_tails: bool = False
) -> Calibration:
    """Scale to held-out errors, given the number of fitted hyperparameters per row.

    If they show the tails, a few wild errors cannot widen the bands of all other rows.
    """
    squares = held_out.residual**2 / held_out.variance
    weights = held_out.row_weights()
    shown = np.nan_to_num(mean_of(squares))
    squares = np.nan_to_num(squares)  # A missing value has no weight.
    total = np.maximum(weights.sum(axis=0), 1e-300)
    scale = (weights * squares).sum(axis=0) / total
    if np.any(fitted_share):
        spread = np.sqrt(np.sum((weights * (squares - scale)) ** 2, axis=0))
        scale += _CAUTION * spread / total
    optimism = _optimism(fitted_share)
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


def _for_few_groups(
    calibration: Calibration,
    process: Process,
    held_out: HeldOut,
    fitted_share: Array | float,
) -> Calibration:
    """Add the optimism that comes of rows that err alike, and so count as fewer."""
    data = process.data
    assert data.group_labels is not None
    groups = data.group_labels[held_out.rows]
    effect = _design_effect(held_out, groups)
    factor = np.atleast_1d(_optimism(effect * fitted_share) / _optimism(fitted_share))

    # The design effect is 1 + (size - 1) * the correlation within a group.
    size = np.bincount(groups)[groups].mean()
    correlation = min(1.0, (effect - 1) / max(size - 1, 1e-300))
    unshared = (1 - correlation) * quantile_of(held_out.variance, 0.5)
    _, noise = process.signal_and_noise(data.X[held_out.rows])
    noise = noise / data.all_weights[held_out.rows, None]
    # A kernel that cannot tell the groups apart takes their effects for noise.
    within = np.fmin(np.median(noise, axis=0), unshared)
    return calibration._replace(
        correction=calibration.correction * factor,
        optimism=calibration.optimism * float(np.mean(factor)),
        group_margin=GroupMargin(factor, within),
    )


def calibrate(trace: Trace, process: Process, held_out: HeldOut) -> Calibration:
    """Return the factors on the variances, given held-out values of rows that teach."""
    data = process.data
    settings = trace.settings
    descent = trace.learned.descent
    if settings.calibrate is None:
        is_wanted = descent is not None and settings.criterion.ignores_variance(data.Y)
    else:
        is_wanted = settings.calibrate and len(data) > 1
    if not (is_wanted and len(held_out.rows)):
        return Calibration.none(data.Y.shape[1])

    evened = held_out
    if data.weights is not None:  # Beside light rows, all others would seem crowded.
        shares = np.minimum(data.weights[held_out.rows, None], 1.0)
        evened = held_out.scaled(shares)._replace(
            residual=held_out.residual * shares**0.5
        )
    shows_tails = settings.calibrates_tails and len(held_out.rows) > _SHOWS_TAILS
    fitted_share: Array | float = 0.0
    if descent:
        n = max(descent.n, len(held_out.rows)) if shows_tails else descent.n
        fitted_share = descent.n_effective() / n * trace.learned.scarcity
    calibration = scale_to_errors(
        evened, fitted_share=fitted_share, shows_tails=shows_tails
    )
    if descent and data.group_labels is not None:
        return _for_few_groups(calibration, process, held_out, fitted_share)
    return calibration


def with_widening(model: KernelModel) -> KernelModel:
    """Calibrate the forecasts of a model, if it has enough times for a backtest."""
    data = model.data
    origins = model.origins()
    if origins is None or is_all_zero(data.Y):
        return model
    forecasts = model.process.forecast(origins)
    ignored = np.broadcast_to(
        ~data.teaches[origins.rows, None], forecasts.residual.shape
    )
    widening = Widening.of(
        forecasts.without(ignored),
        horizons=origins.horizons,
        starts=origins.starts,
        scale=np.atleast_1d(model.observation.variance_scale),
    )
    return replace(model, observation=replace(model.observation, widening=widening))
