"""Tell whether the held-out errors depend on the hour or the weekday of a date."""

import numpy as np
from scipy.special import fdtrc

from .._core.held_out import HeldOut
from .._fitted.kernel_model import KernelModel
from .._fitting.settings import is_recipe
from .._table.missing import unfill
from .._utils.calendar import local_days, weekday_of
from .._utils.types import Array
from .warn import warn

#: The chance of a false alarm, for each date and cycle.
_FALSE_ALARM = 1e-5
#: A smaller share of the squared errors leaves too little to gain.
_SIZEABLE = 0.1
#: Standardised errors are clipped here, so that none rules the test.
_CLIP = 3.0
#: More rows would not change the verdict.
_MOST_ROWS = 2000


def _clear_share(errors: Array, classes: Array) -> float:
    """Return the share of the errors' variance that is surely between some classes."""
    _, labels, counts = np.unique(classes, return_inverse=True, return_counts=True)
    n_between = len(counts) - 1
    n_within = len(errors) - len(counts)
    if not (n_between > 0 and n_within > 0):
        return 0.0
    means = np.bincount(labels, errors) / counts
    between = counts @ (means - errors.mean()) ** 2 / n_between
    within = np.sum((errors - means[labels]) ** 2) / n_within
    if fdtrc(n_between, n_within, between / (within + 1e-30)) > _FALSE_ALARM:
        return 0.0
    return 1 - within / errors.var(ddof=1)


def _shares(model: KernelModel, held_out: HeldOut, column: int) -> dict[str, float]:
    """Return the clear share of each cycle, for the target that shows it most."""
    kind = model.schema.types[column]
    assert kind.unit
    times = unfill(model.schema, model.X)[held_out.rows, column]
    scores = held_out.residual / np.sqrt(held_out.variance)
    shares = {"hour": 0.0, "weekday": 0.0}
    for errors in scores.T:
        known = ~np.isnan(times + errors)
        if not known.any():
            continue
        clipped = errors[known].clip(-_CLIP, _CLIP)
        days, of_day = local_days(times[known], kind.unit, kind.zone)
        cycles = [("hour", 1, np.floor(24 * of_day)), ("weekday", 7, weekday_of(days))]
        for name, length, classes in cycles:
            if np.ptp(days) > 2 * length:  # Or else they only follow the date itself.
                shares[name] = max(shares[name], _clear_share(clipped, classes))
    return shares


def warn_about_cycles(model: KernelModel) -> None:
    """Warn if a recipe sees a date as one number, though its parts would tell more."""
    kernel = model.parameters.kernel
    if not is_recipe(kernel) or getattr(kernel, "date_parts", False):
        return
    time = model.timeline.column if model.timeline else None
    columns = [column for column in model.schema.dates if column != time]
    if not columns:
        return
    trusted = model.training.informative & ~model.training.outliers_
    held_out = model.held_out_values(_MOST_ROWS).of(trusted)
    held_out = held_out.scaled(model.observation.variance_scale_)
    share, name, column = max(
        (share, name, column)
        for column in columns
        for name, share in _shares(model, held_out, column).items()
    )
    if share >= _SIZEABLE:
        warn(
            f"The held-out errors depend on the {name} of column "
            f"{model.schema.name_of(column)!r}, which explains {share:.0%} of their "
            "variance. The kernel sees a date as one number. Set "
            "kernel=AutoKernel(date_parts=True), or use "
            "StackedGaussianProcessRegressor."
        )
