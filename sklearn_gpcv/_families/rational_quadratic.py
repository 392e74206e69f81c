"""RationalQuadratic."""

from typing import Any

import numpy as np
from sklearn.gaussian_process.kernels import Kernel

from .._utils.types import Array
from .derivatives import Dense, Derivative
from .family import Binding
from .radial import RadialFamily


class RationalQuadraticFamily(RadialFamily):
    """k = (1 + r^2)^-alpha, with r in units of sqrt(2 alpha) length scales."""

    def __init__(self, kernel: Kernel, binding: Binding) -> None:
        alpha, at = binding.parameter(kernel, "alpha")
        length_scale, at_length = binding.parameter(kernel, "length_scale")
        self.alpha = alpha.item()
        self.at_alpha = at if binding.eval_gradient else None
        self.slope_factor = 2 * self.alpha
        self._prepare(binding, 1 / (np.sqrt(2 * alpha) * length_scale), at_length)

    def profile(self, r2: Array, spare: Array) -> tuple[Array, Any, Derivative | None]:
        log_base = np.log1p(r2)
        value = np.exp(np.multiply(log_base, -self.alpha, out=spare), out=spare)
        if not (self.at or self.at_alpha or self.moves):
            return value, None, None
        slope = value / (1 + r2)
        log_base *= value
        r2 *= slope
        r2 -= log_base
        of_alpha = Dense(self.at_alpha, r2, self.alpha) if self.at_alpha else None
        return value, slope, of_alpha

    @staticmethod
    def has_closed_form(kernel: Kernel) -> bool:
        return not np.ndim(kernel.length_scale)
