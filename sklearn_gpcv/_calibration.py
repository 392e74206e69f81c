"""Make error bars as wide as the held-out errors."""

import numpy as np

from ._held_out import HeldOut
from ._typing import Array


def variance_scale(held_out: HeldOut, wanted: bool) -> Array:
    """Return the factor on each target's predictive variances."""
    scale = np.mean(held_out.residual**2 / held_out.variance, axis=0)
    # A constant target has no errors to learn a scale from.
    return np.where(wanted & (scale > 0), scale, 1.0)
