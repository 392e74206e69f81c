"""VaryingNoise."""

import numpy as np
from sklearn.gaussian_process.kernels import Kernel

from .._linalg import diagonal
from .._typing import Array
from .derivatives import Chain, Diagonal, Place, Value, leaf
from .family import Binding
from .white import WhiteFamily


class VaryingNoiseFamily(WhiteFamily):
    """A variance for each row, on the diagonal of kernel(X)."""

    def __init__(self, kernel: Kernel, binding: Binding) -> None:
        names = "noise_level", "noise_slope", "noise_square"
        values, places = zip(*(binding.parameter(kernel, name) for name in names))
        self.symmetric = binding.Y is None
        if not self.symmetric:
            return
        self.variance, t, along_X = kernel._variance(binding.X, *values)
        # The derivatives of the variance's logarithm.
        self.rates: list[tuple[Place, Array]] = [
            (at, rate if len(value) > 1 else rate.sum(axis=-1, keepdims=True))
            for at, value, rate in zip(places, values, (t[..., :1] ** 0, t, t * t))
            if at and binding.eval_gradient
        ]
        if motion := binding.motion:
            self.rates.append((motion.at, along_X[..., motion.columns] * motion.rates))

    def tile(self, rows: slice, cols: slice) -> tuple[Value, Chain]:
        if not self.symmetric or rows != cols:
            return 0.0, leaf(None)
        variance = self.variance[..., rows]
        size = variance.shape[-1]
        value = np.zeros((*variance.shape, size))
        diagonal(value)[...] = variance
        parts = ((at, variance[..., None] * r[..., rows, :]) for at, r in self.rates)
        return value, leaf(*(Diagonal(at, values, size) for at, values in parts))
