"""Constants, dot products, and terms that are 0 between rows."""

from typing import Any

import numpy as np
from sklearn.gaussian_process.kernels import Kernel

from . import loops
from .family import Binding, Family, Scales
from .terms import Constant, ProfileTerm, Term


class ConstantFamily(Family):
    """k(x, x') = c."""

    @staticmethod
    def terms(kernel: Kernel, binding: Binding) -> list[Term]:
        return [Constant.of(*binding.parameter(kernel, "constant_value"))]

    @staticmethod
    def start(kernel: Kernel, scales: Scales) -> dict[str, Any]:
        return {"constant_value": scales.signal}


class DotProductFamily(Family):
    """k = sigma_0^2 + x . x'."""

    @staticmethod
    def terms(kernel: Kernel, binding: Binding) -> list[Term]:
        sigma, at = binding.parameter(kernel, "sigma_0")
        motion = binding.motion
        ones = np.ones(binding.X.shape[-1])
        product = ProfileTerm.of(
            binding.X,
            binding.Y,
            profile=loops.LINEAR,
            metrics=loops.PRODUCT,
            derivatives=[motion.of_scaled(ones)] if motion else [],
            single=binding.single,
        )
        return [Constant.of(sigma, at, power=2.0), product]

    @staticmethod
    def has_closed_form(kernel: Kernel) -> bool:
        return not np.ndim(kernel.sigma_0)


class SilentFamily(Family):
    """It claims the kernel's hyperparameters, and is 0."""

    always = True

    @staticmethod
    def terms(kernel: Kernel, binding: Binding) -> list[Term]:
        if binding.theta is not None:
            free = [spec for spec in kernel.hyperparameters if not spec.fixed]
            binding.claim(sum(spec.n_elements for spec in free))
        return []
