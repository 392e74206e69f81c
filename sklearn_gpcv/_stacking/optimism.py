"""The members' held-out predictions, with errors as large as on new rows."""

from typing import Any

import numpy as np

from .._distribution import Distribution
from .._typing import Array

#: The share of the gain from fitting a member on its held-out errors that is doubted.
_DOUBTED_GAIN = 0.75


def held_out_of(member: Any, marked: Array, optimism: float = 1.0) -> Distribution:
    """Return the distribution on marked rows, with squared errors so much larger."""
    values = member._held_out_values().by_row().of(marked)
    # The hyperparameters were not fitted to the outliers.
    factor = np.where(member.outliers_[values.rows, None], 1.0, np.sqrt(optimism))
    values = values._replace(residual=factor * values.residual)
    return member._readout.held_out(member._Y, values)


def _mean_error(member: Any, marked: Array, Y: Array) -> float:
    mean, _ = held_out_of(member, marked).moments()
    return float(np.nanmean(np.abs(mean - Y))) + 1e-300


def _gain_from_tuning(
    member: Any, members: list[Any], marked: Array, Y: Array
) -> float:
    """Return how many times larger the errors are, fitted by likelihood instead."""
    if not member._criterion.holds_out:
        return 1.0
    for twin in members:
        if twin.kernel == member.kernel and not twin._criterion.holds_out:
            gain = _mean_error(twin, marked, Y) / _mean_error(member, marked, Y)
            return float(np.clip(gain, 1.0, 1e100))
    return 1.0


def wary_held_out(members: list[Any], marked: Array, Y: Array) -> list[Distribution]:
    """Return each default member's distribution on the marked rows, whose y is Y."""
    predicted = []
    for member in members:
        gain = _gain_from_tuning(member, members, marked, Y)
        optimism = member._optimism * gain ** (2 * _DOUBTED_GAIN)
        predicted.append(held_out_of(member, marked, optimism))
    return predicted
