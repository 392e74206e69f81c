"""Warn when a model that knows nothing of time is asked to forecast."""

from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from ._arrays import mean_of
from ._importance import changes
from ._typing import Array
from ._warn import warn

#: A date is well beyond the data by this share of their span, and by this many of their
#: mean gaps, which a row from among them hardly ever is.
_SHARE_OF_SPAN = 0.05
_GAPS = 5.0
#: Time matters if its effect has this share of the held-out errors' variance.
_MATTERS = 0.25
_MOST_ROWS = 1000

#: For each model, the kernel whose forecasts were judged. `predict` changes no model.
_judged: WeakKeyDictionary[Any, Any] = WeakKeyDictionary()


def _is_well_beyond(known: Array, asked: Array) -> bool:
    ahead = np.fmax.reduce(asked) - known.max()
    span = np.ptp(known)
    if not ahead > _SHARE_OF_SPAN * span:
        return False
    return bool(ahead > _GAPS * span / len(np.unique(known)))


def warn_if_forecasting(model: Any, rows: Array) -> None:
    """Warn once a fit, if rows lie well beyond the last date and that date matters."""
    schema = model._schema
    kernel = getattr(model, "kernel_", None)  # A stack has none.
    follows_time = model._timeline or getattr(model, "trend", None) is not None
    if follows_time or not schema.for_recipe or _judged.get(model) is kernel:
        return
    beyond = [
        c for c in schema.dates if _is_well_beyond(model.X_train_[:, c], rows[:, c])
    ]
    if not beyond:
        return
    _judged[model] = kernel
    errors = mean_of(model._held_out_values(_MOST_ROWS).residual ** 2)
    effects = changes(model, beyond) / 2
    matters = (effects > _MATTERS * errors).any(axis=1)
    if not matters.any():
        return
    column = beyond[matters.argmax()]
    name = getattr(model, "feature_names_in_", range(len(schema.types)))[column]
    warn(
        f"Some rows lie well beyond the last date of column {name!r}, where this model "
        "knows no trend or season and sinks back to the mean. To forecast, use "
        f"CVGaussianProcessRegressor(AutoKernel(time={name!r})) or "
        "StackedGaussianProcessRegressor()."
    )
