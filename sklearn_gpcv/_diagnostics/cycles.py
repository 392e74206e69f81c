"""Tell whether the held-out errors depend on the hour or the weekday of a date."""

import numpy as np
from scipy.special import fdtrc

from .._core.held_out import HeldOut
from .._data.observations import Observations
from .._missing.filling import unfill
from .._utils.date_parts import local_days, weekday_of
from .._utils.types import Array

#: The chance of a false alarm, for each date and cycle.
_FALSE_ALARM = 1e-5
#: A smaller share of the squared errors leaves too little to gain.
_SIZEABLE = 0.1
#: Standardised errors are clipped here, so that none rules the test.
_CLIP = 3.0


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


def missed_cycle(
    given: Observations, held_out: HeldOut, columns: list[int]
) -> str | None:
    """Say if one of some date columns has parts that would explain the errors."""
    schema = given.schema
    rows = unfill(schema, given.X)[held_out.rows]
    scores = held_out.residual / np.sqrt(held_out.variance)
    findings = []
    for column in columns:
        kind = schema.types[column]
        assert kind.unit
        for errors in scores.T:
            known = ~np.isnan(rows[:, column] + errors)
            days, of_day = local_days(rows[known, column], kind.unit, kind.zone)
            span = np.ptp(days + of_day) if known.any() else 0.0
            cycles = [
                ("hour", 1, np.floor(24 * of_day)),
                ("weekday", 7, weekday_of(days)),
            ]
            clipped = errors[known].clip(-_CLIP, _CLIP)
            for name, length, classes in cycles:
                if span > 2 * length:  # Or else they only follow the date itself.
                    findings.append((_clear_share(clipped, classes), name, column))
    share, name, column = max(findings, default=(0.0, "", 0))
    if share < _SIZEABLE:
        return None
    return (
        f"The held-out errors depend on the {name} of column "
        f"{schema.name_of(column)!r}, which explains {share:.0%} of their variance. "
        "The kernel sees a date as one number. Set kernel=AutoKernel(date_parts=True), "
        "or use StackedGaussianProcessRegressor."
    )
