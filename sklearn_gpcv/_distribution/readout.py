"""From a Gaussian process's means and variances to a distribution of y."""

from typing import NamedTuple

import numpy as np

from .._held_out import HeldOut
from .._inputs.target import TargetTransform
from .._typing import Array
from .base import OfNormal
from .gaussian import Gaussian
from .reach import Reach
from .shape import ErrorShape
from .transformed import Transformed

#: Relative steps of the central differences in `moment_slopes`.
_CENTRE_STEP = 1e-6
_STD_STEP = 1e-4


class Readout(NamedTuple):
    """All that lies between normalised moments and a prediction."""

    target: TargetTransform
    scale: Array | float  # The calibration's factor on the variances.
    shape: ErrorShape | None = None
    reach: Reach | None = None

    @property
    def is_gaussian(self) -> bool:
        """Whether predictions are Gaussian in y's units."""
        return self.target.warp is None and self.shape is None

    def without_shape(self) -> "Readout":
        """Return the readout of the function beneath the errors."""
        return self._replace(shape=None)

    def std(self, variance: Array, known: Array | float = 0.0) -> Array:
        """Return the calibrated std. `known` is noise that needs no calibration."""
        return np.sqrt(self.scale * variance + known)

    def transformed(self, centre: Array, std: Array) -> Transformed:
        """Return the distribution in its most general form."""
        return Transformed(
            centre=centre,
            std=np.broadcast_to(std, centre.shape),
            target=self.target,
            shape=self.shape,
            reach=self.reach,
        )

    def distribution(self, centre: Array, std: Array) -> OfNormal:
        """Return the distribution for a normalised mean and calibrated std."""
        if self.is_gaussian:
            return Gaussian(self.target.inverse(centre), self.target.scale * std)
        return self.transformed(centre, std)

    def held_out(self, Y: Array, values: HeldOut) -> OfNormal:
        """Return the distribution of held-out values, given all of the normalised Y."""
        centre = Y[values.rows] - values.residual
        absent = np.isnan(centre)  # Any distribution will do, since none is scored.
        std = self.std(np.where(absent, 1.0, values.variance))
        return self.distribution(np.where(absent, 0.0, centre), std)

    def moment_slopes(
        self, centre: Array, std: Array, unit: Array
    ) -> tuple[Array, Array]:
        """Differentiate the (mean, std) of y in the centre, and in the std.

        `unit` is the size of a typical change of the centre.
        """
        if self.is_gaussian:
            slope = np.broadcast_to(self.target.scale, centre.shape)
            flat = np.zeros(centre.shape)
            return np.array([slope, flat]), np.array([flat, slope])

        def change(centre_step: Array | float, std_step: Array | float) -> Array:
            above = self.transformed(centre + centre_step, std + std_step).moments()
            below = self.transformed(centre - centre_step, std - std_step).moments()
            return np.subtract(above, below) / 2

        centre_step = _CENTRE_STEP * (unit + std) + 1e-300
        std_step = _STD_STEP * std + 1e-300
        return change(centre_step, 0.0) / centre_step, change(0.0, std_step) / std_step
