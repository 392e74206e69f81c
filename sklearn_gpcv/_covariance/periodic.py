"""ExpSineSquared."""

from functools import cached_property
from typing import Any

import numpy as np
from sklearn.gaussian_process.kernels import Kernel

from .._typing import Array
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

    @cached_property
    def _phases(self) -> tuple[Array, Array]:
        """Each row's z, its sine and its cosine: down for X, and across for Y."""
        down = np.array([self.Z, np.sin(self.Z), np.cos(self.Z)])
        across = down
        if not self.symmetric:
            Z = self.Z_other
            across = np.array([Z, np.sin(Z), np.cos(Z)])
        return down, across.swapaxes(-1, -2)

    def _tile_of_one_column(self, rows: slice, cols: slice) -> tuple[Value, Chain]:
        """Expand sin(a - b) and cos(a - b), so that no pair needs its own."""
        down, across = self._phases
        a, sin_a, cos_a = down[..., rows, :]
        b, sin_b, cos_b = across[..., cols]
        shape = *a.shape[:-1], b.shape[-1]
        sine, value = self.workspace.empty((2, *shape))
        np.multiply(sin_a, cos_b, out=sine)
        sine -= cos_a * sin_b
        np.square(sine, out=value)
        value *= -self.slope_factor / 2
        np.exp(value, out=value)

        derivatives = []
        if self.at:
            of_period = np.multiply(cos_a, cos_b, out=self.workspace.empty(shape))
            of_period += sin_a * sin_b
            of_period *= sine
            of_period *= a - b
            of_period *= value
            derivatives.append(Dense(self.at, of_period, self.slope_factor))
        if self.at_width:
            of_width = np.square(sine, out=sine)
            of_width *= value
            derivatives.append(Dense(self.at_width, of_width, self.slope_factor))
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
