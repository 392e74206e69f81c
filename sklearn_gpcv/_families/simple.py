"""Constants, dot products, and terms that are 0 between rows."""

from typing import Any

import numpy as np
from sklearn.gaussian_process.kernels import Kernel

from .._utils.linalg import matmul
from .._utils.types import Array
from .derivatives import Chain, Dense, OnDemand, Value, leaf
from .family import Binding, Family, Scales


class ConstantFamily(Family):
    """k(x, x') = c, which is also its derivative in log c."""

    def __init__(self, kernel: Kernel, binding: Binding) -> None:
        value, self.at = binding.parameter(kernel, "constant_value")
        self.value = value.item()

    def tile(self, rows: slice, cols: slice) -> tuple[Value, Chain]:
        derivative = Dense(self.at, self.value) if self.at else None
        return self.value, leaf([derivative])

    @staticmethod
    def start(kernel: Kernel, scales: Scales) -> dict[str, Any]:
        return {"constant_value": scales.signal}


class DotProductFamily(Family):
    """k = sigma_0^2 + x . x'."""

    def __init__(self, kernel: Kernel, binding: Binding) -> None:
        sigma, self.at = binding.parameter(kernel, "sigma_0")
        self.offset = (sigma**2).item()
        self.binding = binding

    def tile(self, rows: slice, cols: slice) -> tuple[Value, Chain]:
        X = self.binding.X
        Y = self.binding.Y
        motion = self.binding.motion
        A = X[..., rows, :]
        B = (X if Y is None else Y)[..., cols, :]
        value = self.binding.workspace.empty((*A.shape[:-1], B.shape[-2]))
        matmul(A, B.swapaxes(-1, -2), out=value)
        value += self.offset

        def moved(j: int) -> Array:
            assert motion
            rate = motion.rates[..., j]
            c = motion.columns[j]
            D = rate[..., rows, None] * B[..., None, :, c]
            if Y is None:  # Both rows of a pair move.
                D = D + A[..., c, None] * rate[..., None, cols]
            return D

        of_offset = Dense(self.at, 2 * self.offset) if self.at else None
        of_motion = OnDemand(motion.at, len(motion.at), moved) if motion else None
        return value, leaf([of_offset, of_motion])

    @staticmethod
    def has_closed_form(kernel: Kernel) -> bool:
        return not np.ndim(kernel.sigma_0)


class SilentFamily(Family):
    """It claims the kernel's hyperparameters, and is 0."""

    always = True

    def __init__(self, kernel: Kernel, binding: Binding) -> None:
        if binding.theta is not None:
            free = [spec for spec in kernel.hyperparameters if not spec.fixed]
            binding.claim(sum(spec.n_elements for spec in free))

    def tile(self, rows: slice, cols: slice) -> tuple[Value, Chain]:
        return 0.0, leaf([])
