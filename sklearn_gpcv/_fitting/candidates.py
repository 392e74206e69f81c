"""Make one candidate for the final model, and compare two of them.

A **candidate** is a whole model: learned, conditioned and calibrated. Candidates are
judged on their held-out rows, outliers included, and in y's units.
"""

from dataclasses import replace

import numpy as np

from .._core.held_out import HeldOut
from .._distribution.observation_model import ObservationModel
from .._distribution.scoring import mean_losses
from .._distribution.shape import ErrorShape
from .._distribution.transformed import SoftClip
from .._model.model import KernelModel, Trace
from .._model.settings import Settings
from .._optimize.search import WarmStart
from .._solvers.base import Process, Solver
from .._table.data import TrainingData
from .._table.parameters import is_recipe
from .._utils.arrays import extremes_of, is_all_zero, mean_of, of_rows, spread_of
from .._utils.types import Array
from ..scoring_rules import CRPS, SquaredError
from .calibration import calibrate

#: Up to this many outliers are mistakes. More are a part of the distribution.
_MOST_MISTAKES = 11
#: A model is clearly worse if its CRPS or its RMSE is this many times its rival's.
_CLEARLY = 1.1


def typical_rows(data: TrainingData) -> Array:
    """Mark the rows that new ones will resemble."""
    return data.scored if data.outliers.sum() > _MOST_MISTAKES else data.teaches


def learn_shape(
    data: TrainingData,
    values: HeldOut,
    scale: Array | float,
    *,
    is_unseen: bool = False,
) -> ErrorShape | None:
    """Return the shape of the errors, from the held-out values of a fair sample."""
    values = values.of(typical_rows(data))
    if is_all_zero(values.residual):
        return None
    residual = values.residual + (data.uncapped - data.Y)[values.rows]
    shape = ErrorShape.of(
        residual, np.sqrt(scale * values.variance), is_unseen=is_unseen
    )
    # The mean of the rows that it learned from is the Gaussian process's to predict.
    return shape if data.outliers[values.rows].any() else shape.centred()


def observation_model(data: TrainingData, scale: Array) -> ObservationModel:
    """Return a calibrated observation model, with no shape or soft clip yet."""
    # Only noise that is the same for every row can be assumed of a new one.
    alpha = data.alpha
    known = data.noise_variance
    return ObservationModel(
        target=data.target,
        variance_scale=scale.item() if scale.size == 1 else scale,
        new_alpha=alpha.item() if len(alpha) == 1 else 0.0,
        new_noise_variance=known if len(known) == 1 else np.zeros((1, 1)),
    )


def _soft_clip(settings: Settings, data: TrainingData) -> SoftClip:
    typical = typical_rows(data)
    low, high = extremes_of(data.observed[typical])
    if settings.trend is not None or not is_recipe(settings.kernel):
        return SoftClip(low, high, follows_trend=True)
    spread = np.fmax(spread_of(data.Y[typical]), 1e-300)
    return SoftClip(low, high, follows_trend=bool(settings.timeline), spread=spread)


def candidate_of(process: Process, trace: Trace) -> KernelModel:
    """Give a process its error bars."""
    settings, solver, learned = trace
    data = process.data
    held_out = process.held_out(process.sample(solver.sample_size))
    calibration = calibrate(trace, process, held_out.of(data.teaches))
    observation = observation_model(data, calibration.scale)
    observation = replace(observation, group_margin=calibration.group_margin)
    if settings.learns_shape:
        shape = learn_shape(
            data, held_out, calibration.scale, is_unseen=process.has_judges
        )
        observation = replace(observation, shape=shape)
    if data.target.warp:
        observation = replace(observation, soft_clip=_soft_clip(settings, data))
    return KernelModel(
        process=process,
        observation=observation,
        timeline=settings.timeline,
        asked=settings.asked,
        robust=settings.robust,
        n_iter=learned.descent.n_iter if learned.descent else 0,
        n_dims=len(learned.space.origin),
        correction=calibration.correction,
        optimism=calibration.optimism,
        sample_size=solver.sample_size,
        n_fitted=len(data),
        trace=trace,
    )


def fit_candidate(
    data: TrainingData, settings: Settings, solver: Solver, start: WarmStart | None
) -> KernelModel:
    """Learn a kernel, with y in the units that it has, and condition on the rows."""
    learned = solver.learn(settings, data, start)
    process = learned.process or solver.condition(settings, data, learned.kernel)
    return candidate_of(process, Trace(settings, solver, learned))


def _errors(model: KernelModel, marked: Array) -> Array:
    """Return the CRPS and the RMSE, (2, n_targets). The first alone guards no mean."""
    rows, Y, predicted = model.predictions_of(model.sampled(marked))
    weights = of_rows(model.data.votes, rows)
    crps = mean_losses(CRPS(), predicted, Y, weights)
    rmse = np.sqrt(mean_losses(SquaredError(), predicted, Y, weights))
    return np.array([crps, rmse]) + 1e-300


def is_clearly_better(
    challenger: KernelModel, incumbent: KernelModel, *, ignored: Array | None = None
) -> bool:
    """Compare two models of the same rows, by their CRPS and by their RMSE."""
    marked = incumbent.data.scored
    if ignored is not None:
        marked = marked & ~ignored
    if not len(incumbent.sampled(marked).rows):
        return False
    ratios = _errors(incumbent, marked) / _errors(challenger, marked)
    return bool(np.fmax.reduce(mean_of(ratios.T)) > _CLEARLY)
