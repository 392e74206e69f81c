"""The members' held-out predictions, with errors as large as on new rows."""

import numpy as np

from .._distribution.base import Distribution
from .._exact.model import ExactModel
from .._utils.types import Array

#: This share of the gain from fitting a member on its held-out errors is discounted.
_DISCOUNT = 0.75


def held_out_of(
    member: ExactModel, marked: Array, optimism: float = 1.0
) -> Distribution:
    """Return the distribution on marked rows, with squared errors so much larger."""
    values = member.held_out_values().by_row().of(marked)
    # The hyperparameters were not fitted to the outliers.
    factor = np.where(
        member.training.outliers_[values.rows, None], 1.0, np.sqrt(optimism)
    )
    values = values._replace(residual=factor * values.residual)
    return member.observation.held_out(member.Y, values)


def _mean_error(member: ExactModel, marked: Array, Y: Array) -> float:
    mean, _ = held_out_of(member, marked).moments()
    return float(np.nanmean(np.abs(mean - Y))) + 1e-300


def _gain_from_tuning(
    member: ExactModel, members: list[ExactModel], marked: Array, Y: Array
) -> float:
    """Return how many times larger the errors are, fitted by likelihood instead."""
    if not member.criterion.holds_out:
        return 1.0
    for twin in members:
        is_alike = twin.parameters.kernel == member.parameters.kernel
        if is_alike and not twin.criterion.holds_out:
            gain = _mean_error(twin, marked, Y) / _mean_error(member, marked, Y)
            return float(np.clip(gain, 1.0, 1e100))
    return 1.0


def wary_held_out(
    members: list[ExactModel], marked: Array, Y: Array
) -> list[Distribution]:
    """Return each default member's distribution on the marked rows, whose y is Y."""
    predicted = []
    for member in members:
        gain = _gain_from_tuning(member, members, marked, Y)
        optimism = member.optimism * gain ** (2 * _DISCOUNT)
        predicted.append(held_out_of(member, marked, optimism))
    return predicted
