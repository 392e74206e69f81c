"""The warning for a model that the rows of `partial_fit` have outgrown."""

import numpy as np

from .._core.held_out import HeldOut
from .._fitted.kernel_model import KernelModel
from .._fitting.settings import is_recipe
from .._table.data import TrainingData
from .._utils.arrays import spread_of
from .._utils.types import Array
from .coverage import failing_lately, misses_of
from .fit import failing_error_bars
from .warn import warn

_REFIT = "partial_fit keeps the kernel and the scaling of y: call fit again."


def _ignored_column(model: KernelModel, X: Array, n_fitted: int) -> str | None:
    """Name a column that has begun to vary, after a recipe saw it as constant."""
    if not is_recipe(model.parameters.kernel):
        return None
    values = model.schema.values_of(X)
    varied = spread_of(values[:n_fitted]) > 0
    ignored = ~varied & (spread_of(values) > 0)
    if not (varied.any() and ignored.any()):  # A recipe on one point ignores nothing.
        return None
    name = model.schema.name_of(int(ignored.argmax()))
    return (
        f"Column {name!r} of X had a single value in fit, so the kernel ignores it, "
        f"but the new rows have others. {_REFIT}"
    )


def _failing_bands(
    model: KernelModel, data: TrainingData, values: HeldOut, n_fitted: int
) -> str | None:
    """Say if the bands fail on all the rows, or on the latest."""
    calibrated = values.scaled(model.observation.variance_scale_)
    gross = failing_error_bars(data.Y, calibrated, _REFIT)
    added = values.of(np.arange(len(data)) >= n_fitted).by_row()
    if gross or not len(added.rows):
        return gross
    # A shape that is learned anew would hide the change, so the earlier one judges.
    predicted = model.observation.held_out(data.Y, added)
    spread = spread_of(data.given.Y[data.trusted])
    return failing_lately(misses_of(data.given.Y[added.rows], predicted, spread))


def warn_if_outgrown(
    model: KernelModel, data: TrainingData, values: HeldOut, *, n_fitted: int
) -> bool:
    """Advise a new fit, if need be, and tell whether that was done.

    The kernel was fitted on the first `n_fitted` of the rows that the model now gets.
    """
    message = _ignored_column(model, data.X, n_fitted)
    message = message or _failing_bands(model, data, values, n_fitted)
    if message:
        warn(message)
    return message is not None
