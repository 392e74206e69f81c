"""Tell whether a user's bounds stand in the way of a fit.

Resting on a bound is often right: a column is irrelevant, or there is no noise. It
matters if the loss still falls steeply there, or the scale of the data calls for values
far beyond it.
"""

import numpy as np

from .._core.held_out import HeldOut
from .._families.structure import theta_names
from .._optimize.problem import Iterate
from .._optimize.user_space import UserSpace
from .._utils.arrays import mean_variance
from .._utils.types import Array

#: A fit is exact, or poor, if it leaves less or more than these shares of the variance.
_EXACT = 1e-4
_POOR = 0.8
#: It is also poor if its errors are this many times as large as it claims.
_OVERCONFIDENT = 3.0
#: A log hyperparameter this close to a bound rests on it.
_RESTING = 1e-3
#: The slope of log(error) at which a bound holds a hyperparameter back.
_STEEP = 0.1
#: The data want a value beyond, or far beyond, a bound if by these factors.
_BEYOND = 5.0
_FAR_BEYOND = 100.0


def blocking_bounds(
    space: UserSpace, end: Iterate, Y: Array, held_out: HeldOut
) -> str | None:
    """Name the bounds that prevent a good fit, if any do."""
    squares = held_out.residual**2
    unexplained = np.nanmean(squares) / mean_variance(Y)
    if unexplained < _EXACT:
        return None
    overconfident = np.nanmean(squares / held_out.variance) > _OVERCONFIDENT**2
    poor = unexplained > _POOR or overconfident

    lower, upper = space.bounds.T
    wanted_below = lower - space.suited.max(axis=0)
    wanted_above = space.suited.min(axis=0) - upper
    far_beyond = np.maximum(wanted_below, wanted_above) > np.log(_FAR_BEYOND)
    suspect = poor | (space.is_length & far_beyond)

    def blocks(resting: Array, outward_slope: Array, wanted_beyond: Array) -> Array:
        held_back = resting & (outward_slope < -_STEEP)
        misplaced = (resting | suspect) & (wanted_beyond > np.log(_BEYOND))
        return (held_back | misplaced) & (lower < upper)  # Else it is pinned.

    lower_blocks = blocks(end.point < lower + _RESTING, -end.gradient, wanted_below)
    upper_blocks = blocks(end.point > upper - _RESTING, end.gradient, wanted_above)
    faults = []
    for i in np.flatnonzero(lower_blocks | upper_blocks):
        name, position = theta_names(space.kernel)[i]
        if position is not None:
            name += f"[{position}]"
        if lower_blocks[i]:
            faults.append(f"the lower bound {np.exp(lower[i]):.3g} of {name}")
        else:
            faults.append(f"the upper bound {np.exp(upper[i]):.3g} of {name}")
    if not faults:
        return None
    return (
        f"The kernel's bounds prevent a good fit: {', '.join(faults)}. Widen the "
        "bounds, rescale X, set normalize_y=True, or leave kernel=None to have "
        "them set from the data."
    )
