"""DotProduct."""

import numpy as np
from sklearn.gaussian_process.kernels import Kernel

from .._utils.linalg import matmul
from .._utils.types import Array
from .derivatives import Chain, Dense, OnDemand, Value, leaf
from .family import Binding, Family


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
