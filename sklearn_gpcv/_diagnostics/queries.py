"""Warn when a model that knows nothing of time is asked to forecast."""

from weakref import WeakKeyDictionary

import numpy as np
from sklearn.gaussian_process.kernels import Kernel

from .._fitted.kernel_model import KernelModel
from .._fitted.model import FittedModel
from .._report.importance import changes
from .._utils.arrays import mean_of
from .._utils.types import Array
from .warn import warn

#: A date is well beyond the data by this share of their span, and by this many of their
#: mean steps, which a row from among them hardly ever is.
_SHARE_OF_SPAN = 0.05
_STEPS = 5.0
#: Time matters if its effect has this share of the held-out errors' variance.
_MATTERS = 0.25
_MOST_ROWS = 1000

#: For each estimator, the kernel whose forecasts were judged. `predict` sets nothing.
_judged: WeakKeyDictionary[object, Kernel] = WeakKeyDictionary()


def _is_well_beyond(known: Array, asked: Array) -> bool:
    ahead = np.fmax.reduce(asked) - known.max()
    span = np.ptp(known)
    if not ahead > _SHARE_OF_SPAN * span:
        return False
    return bool(ahead > _STEPS * span / len(np.unique(known)))


def warn_if_forecasting(model: FittedModel, rows: Array, *, key: object) -> None:
    """Warn once a fit, if rows lie well beyond the last date and that date matters.

    `key` is the model's estimator.
    """
    if not isinstance(model, KernelModel) or model.timeline or model.trend_found:
        return
    schema = model.schema
    if not schema.for_recipe or _judged.get(key) is model.kernel_:
        return
    beyond = [c for c in schema.dates if _is_well_beyond(model.X[:, c], rows[:, c])]
    if not beyond:
        return
    _judged[key] = model.kernel_

    errors = mean_of(model.held_out_values(_MOST_ROWS).residual ** 2)
    effects = changes(model, beyond) / 2
    matters = (effects > _MATTERS * errors).any(axis=1)
    if not matters.any():
        return
    name = schema.name_of(beyond[matters.argmax()])
    warn(
        f"Some rows lie well beyond the last date of column {name!r}, where this model "
        "knows no trend or season and sinks back to the mean. To forecast, use "
        f"CVGaussianProcessRegressor(AutoKernel(time={name!r})) or "
        "StackedGaussianProcessRegressor()."
    )
