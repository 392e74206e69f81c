"""VaryingNoise and MixedNoise."""

import numpy as np
from sklearn.gaussian_process.kernels import Kernel

from .._utils.linalg import diagonal
from .._utils.types import Array
from .derivatives import Chain, Diagonal, Place, Value, leaf
from .family import Binding, Motion
from .white import WhiteFamily


class VaryingNoiseFamily(WhiteFamily):
    """A variance for each row, on the diagonal of kernel(X)."""

    def __init__(self, kernel: Kernel, binding: Binding) -> None:
        level, at_level = binding.parameter(kernel, "noise_level")
        slope, at_slope = binding.parameter(kernel, "noise_slope")
        square, at_square = binding.parameter(kernel, "noise_square")
        self.symmetric = binding.Y is None
        if not self.symmetric:
            return
        self.variance, t, along_X = kernel._variance(binding.X, level, slope, square)

        # The derivatives of the variance's logarithm.
        self.rates: list[tuple[Place, Array]] = []
        if binding.eval_gradient:
            self._add_rates(at_level, np.ones_like(t[..., :1]))
            self._add_rates(at_slope, t)
            self._add_rates(at_square, t * t)
        self._add_motion(binding.motion, along_X)

    def _add_motion(self, motion: Motion | None, along_X: Array) -> None:
        if motion:
            self.rates.append((motion.at, along_X[..., motion.columns] * motion.rates))

    def _add_rates(self, at: slice | None, rates: Array) -> None:
        if at is None:
            return
        if at.stop - at.start == 1:  # One value serves all columns.
            rates = rates.sum(axis=-1, keepdims=True)
        self.rates.append((at, rates))

    def tile(self, rows: slice, cols: slice) -> tuple[Value, Chain]:
        if not self.symmetric or rows != cols:
            return 0.0, leaf([])
        variance = self.variance[..., rows]
        size = variance.shape[-1]
        value = np.zeros((*variance.shape, size))
        diagonal(value)[...] = variance
        derivatives = [
            Diagonal(at, variance[..., None] * rates[..., rows, :], size)
            for at, rates in self.rates
        ]
        return value, leaf(derivatives)


class MixedNoiseFamily(VaryingNoiseFamily):
    """The same, times a factor for each level that a row has, and each profile."""

    def __init__(self, kernel: Kernel, binding: Binding) -> None:
        super().__init__(kernel, binding)
        relative_noise, at = binding.parameter(kernel, "relative_noise")
        if not self.symmetric:
            return
        factor, share, along_X = kernel._factor(binding.X, relative_noise)
        self.variance *= factor
        if binding.eval_gradient:
            self._add_rates(at, share)
        if kernel.profiled:
            self._add_motion(binding.motion, along_X)
