"""DotProduct."""

import numpy as np
from sklearn.gaussian_process.kernels import Kernel

from .._linalg import matmul
from .._typing import Array
from .derivatives import Chain, Dense, OnDemand, Value, leaf
from .family import Binding, Family


class DotProductFamily(Family):
    """k = sigma_0^2 + x . x'."""

    def __init__(self, kernel: Kernel, binding: Binding) -> None:
        sigma, self.at = binding.parameter(kernel, "sigma_0")
        self.offset, self.binding = (sigma**2).item(), binding

    def tile(self, rows: slice, cols: slice) -> tuple[Value, Chain]:
        X, Y, motion = self.binding.X, self.binding.Y, self.binding.motion
        A, B = X[..., rows, :], (X if Y is None else Y)[..., cols, :]
        value = self.binding.workspace.empty((*A.shape[:-1], B.shape[-2]))
        matmul(A, B.swapaxes(-1, -2), out=value)
        value += self.offset

        def moved(j: int) -> Array:
            assert motion
            rate, c = motion.rates[..., j], motion.columns[j]
            D = rate[..., rows, None] * B[..., None, :, c]
            return D + A[..., c, None] * rate[..., None, cols] if Y is None else D

        return value, leaf(
            self.at and Dense(self.at, 2 * self.offset),
            motion and OnDemand(motion.at, len(motion.at), moved),
        )

    @staticmethod
    def has_closed_form(kernel: Kernel) -> bool:
        return not np.ndim(kernel.sigma_0)
