"""A candidate is a fit made into a model of y: calibrated, shaped and clipped."""

from dataclasses import replace
from typing import Generic

import numpy as np

from .._core.held_out import HeldOut
from .._distribution.base import HeldOutPredictions
from .._distribution.observation_model import ObservationModel
from .._distribution.shape import ErrorShape
from .._distribution.transformed import SoftClip
from .._table.data import TrainingData
from .._table.timeline import Timeline
from .._utils.arrays import extremes_of, is_all_zero, spread_of
from .._utils.types import Array
from .calibration import Calibration, calibrate
from .fitter import AnyFit, Fitter
from .settings import is_recipe
from .support import learn_support

#: Up to this many outliers are mistakes. More are a part of the distribution.
_MOST_MISTAKES = 11
#: Where y has a bound, an error bar is at most this many of its standard deviations.
_LARGEST_STD = 2.0


def are_many(outliers: Array) -> bool:
    """Tell whether the marked outliers are too many to be mistakes."""
    return bool(outliers.sum() > _MOST_MISTAKES)


def typical_rows(data: TrainingData) -> Array:
    """Mark the rows that new ones will resemble."""
    return data.given.informative if are_many(data.outliers) else data.trusted


def learn_shape(
    data: TrainingData, values: HeldOut, scale: Array | float
) -> ErrorShape | None:
    """Return the shape of the errors, from the held-out values of a fair sample."""
    values = values.of(typical_rows(data))
    if is_all_zero(values.residual):
        return None
    residual = values.residual + (data.uncapped - data.Y)[values.rows]
    shape = ErrorShape.of(residual, np.sqrt(scale * values.variance))
    # The mean of the rows that it learned from is the Gaussian process's to predict.
    return shape if data.outliers[values.rows].any() else shape.centred()


def with_support(
    observation: ObservationModel,
    data: TrainingData,
    values: HeldOut,
    timeline: Timeline | None,
) -> ObservationModel:
    """Return the model with the support of y that some held-out values show."""
    continuous = replace(observation, support=None, largest_std=None)
    predicted = continuous.held_out(data.Y, values)
    support = learn_support(
        data.given,
        HeldOutPredictions(values.rows, data.given.Y[values.rows], predicted),
        typical=typical_rows(data),
        time=timeline.column if timeline else None,
    )
    if support is None:
        return continuous
    is_bounded = np.isfinite(support.limits()).any(axis=0)
    largest = _LARGEST_STD * spread_of(data.Y[typical_rows(data)])
    largest_std = np.where(is_bounded, largest, np.inf)
    return replace(observation, support=support, largest_std=largest_std)


def observation_model(data: TrainingData, calibration: Calibration) -> ObservationModel:
    """Return the observation model of some data, with no shape or soft clip yet."""
    scale = calibration.scale
    # Only noise that is the same for every row can be assumed of a new one.
    alpha = data.given.alpha
    known = data.given.noise_variance
    return ObservationModel(
        target=data.target,
        variance_scale_=scale.item() if scale.size == 1 else scale,
        new_alpha=alpha.item() if len(alpha) == 1 else 0.0,
        new_noise_variance=known.copy() if len(known) == 1 else np.zeros((1, 1)),
    )


def _soft_clip(fitter: Fitter, data: TrainingData) -> SoftClip:
    settings = fitter.settings
    typical = typical_rows(data)
    low, high = extremes_of(data.given.Y[typical])
    if fitter.trend is not None or not is_recipe(settings.kernel):
        return SoftClip(low, high, follows_trend=True)
    spread = np.fmax(spread_of(data.Y[typical]), 1e-300)
    return SoftClip(low, high, follows_trend=bool(settings.timeline), spread=spread)


class Candidate(Generic[AnyFit]):
    """A fit, with all that it takes to predict y."""

    def __init__(self, fitter: Fitter[AnyFit], fit: AnyFit) -> None:
        settings = fitter.settings
        data = fit.data
        self.fit = fit
        self.settings = settings
        self.calibration = calibrate(settings, fit)

        shape = None
        if settings.learns_shape:
            shape = learn_shape(data, fit.representative(), self.calibration.scale)
        self.observation = replace(
            observation_model(data, self.calibration),
            shape=shape,
            soft_clip=_soft_clip(fitter, data) if data.target.warp else None,
        )

    def final_observation(self) -> ObservationModel:
        """Return `observation` with any support of y, which only the winner needs."""
        if not self.settings.learns_shape:
            return self.observation
        values = self.fit.representative()
        timeline = self.settings.timeline
        return with_support(self.observation, self.fit.data, values, timeline)
