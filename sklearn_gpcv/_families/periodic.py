"""ExpSineSquared."""

from typing import Any

import numpy as np
from sklearn.gaussian_process.kernels import Kernel

from .._utils.types import Array
from .angles import versine, versine_slope
from .derivatives import Chain, Dense, Derivative, Value, leaf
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

    def tile(self, rows: slice, cols: slice) -> tuple[Value, Chain]:
        if self.X.shape[-1] == 1 and not self.moves:
            return self._tile_of_one_column(rows, cols)
        return super().tile(rows, cols)

    def _tile_of_one_column(self, rows: slice, cols: slice) -> tuple[Value, Chain]:
        """Take z for a time, whose period is pi. Then 2 sin(r)^2 is 1 - cos."""
        s = self.Z[..., rows, :]
        t = self.Z_other[..., cols, :].swapaxes(-1, -2)
        inverse_square = self.slope_factor / 4  # Of the length_scale.
        apart = versine(s, t, period=np.pi)
        value = np.exp(-inverse_square * apart, out=self.workspace.empty(apart.shape))

        derivatives = []
        if self.at:
            of_period = np.subtract(s, t, out=self.workspace.empty(apart.shape))
            of_period *= versine_slope(s, t, period=np.pi)
            of_period *= value
            derivatives.append(Dense(self.at, of_period, inverse_square))
        if self.at_width:
            of_width = np.multiply(apart, value, out=self.workspace.empty(apart.shape))
            derivatives.append(Dense(self.at_width, of_width, 2 * inverse_square))
        return value, leaf(derivatives)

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
