"""ExpSineSquared."""

from typing import Any

import numpy as np
from sklearn.gaussian_process.kernels import Kernel

from .._typing import Array
from .derivatives import Dense, Derivative
from .family import Binding, Scales
from .radial import RadialFamily


class PeriodicFamily(RadialFamily):
    """k = exp(-2 sin(r)^2 / length_scale^2), with r = pi * distance / periodicity."""

    length = None  # Its length_scale has no unit.

    def __init__(self, kernel: Kernel, binding: Binding) -> None:
        width, at = binding.parameter(kernel, "length_scale")
        period, at_period = binding.parameter(kernel, "periodicity")
        self.slope_factor = (4 / width**2).item()
        self.at_width = at if binding.eval_gradient else None
        self._prepare(binding, np.pi / period, at_period)

    def profile(self, r2: Array, spare: Array) -> tuple[Array, Any, Derivative | None]:
        r = np.sqrt(r2, out=r2)
        # One tangent costs far less than a sine and a cosine.
        tangent = np.tan(r, out=spare)
        slope = None
        sine_cosine = tangent / (1 + tangent**2)
        if self.at or self.moves:  # At r = 0, any finite slope does.
            slope = sine_cosine / np.maximum(r, 1e-100, out=r)
        squared = np.multiply(sine_cosine, tangent, out=r)
        exponent = np.multiply(squared, -self.slope_factor / 2, out=spare)
        value = np.exp(exponent, out=spare)
        if slope is not None:
            slope *= value
        if not self.at_width:
            return value, slope, None
        squared *= value
        return value, slope, Dense(self.at_width, squared, self.slope_factor)

    @staticmethod
    def has_closed_form(kernel: Kernel) -> bool:
        return not (np.ndim(kernel.length_scale) or np.ndim(kernel.periodicity))

    @staticmethod
    def start(kernel: Kernel, scales: Scales) -> dict[str, Any]:
        return {}  # The spread of X says nothing of a period.
