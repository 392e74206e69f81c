"""The step that turns a fit into a model of y: its calibration, shape and reach."""

from typing import Generic

import numpy as np

from .._arrays import extremes_of, is_all_zero
from .._distribution import ErrorShape, Reach, Readout
from .._held_out import HeldOut
from .._inputs.training import TrainingData
from .._typing import Array
from .calibration import calibrate
from .fitter import AnyFit, Fitter
from .settings import is_recipe

#: Up to this many outliers are mistakes. More are a part of the distribution.
_MOST_MISTAKES = 11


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
    shape = ErrorShape.of(values.residual, np.sqrt(scale * values.variance))
    # The mean of the rows that it learned from is the Gaussian process's to predict.
    return shape if data.outliers[values.rows].any() else shape.centred()


class Outcome(Generic[AnyFit]):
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
        reach = None
        if data.target.warp:
            low, high = extremes_of(data.given.Y[typical_rows(data)])
            has_trend = fitter.trend is not None or not is_recipe(settings.kernel)
            has_trend |= settings.timeline is not None
            reach = Reach(low, high, follows_trend=has_trend)
        self.readout = Readout(data.target, self.calibration.scale, shape, reach)
