"""Noise: even, varying with the columns, or due to gaps."""

from typing import Any

import numpy as np
from sklearn.gaussian_process.kernels import Kernel

from .._utils.linalg import diagonal
from .._utils.types import Array
from .derivatives import Chain, Diagonal, Place, Value, leaf
from .family import Binding, Family, Motion, Scales


class WhiteFamily(Family):
    """A variance on the diagonal of kernel(X), and nothing in kernel(X, Y)."""

    noise = "noise_level"

    def __init__(self, kernel: Kernel, binding: Binding) -> None:
        level, self.at = binding.parameter(kernel, "noise_level")
        if level.size != 1:
            raise ValueError(
                f"WhiteKernel has {level.size} noise levels, but new rows need "
                "one. For a level in each row, pass noise_variance to fit."
            )
        self.level = level.item()
        self.symmetric = binding.Y is None

    def tile(self, rows: slice, cols: slice) -> tuple[Value, Chain]:
        if not self.symmetric or rows != cols:
            return 0.0, leaf([])
        size = rows.stop - rows.start
        value = np.zeros((size, size))
        value.ravel()[:: size + 1] = self.level
        derivative = Diagonal(self.at, self.level, size) if self.at else None
        return value, leaf([derivative])

    @staticmethod
    def start(kernel: Kernel, scales: Scales) -> dict[str, Any]:
        return {"noise_level": scales.noise}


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


class GapNoiseFamily(VaryingNoiseFamily):
    """A variance for each row, which is linear in some of its columns."""

    def __init__(self, kernel: Kernel, binding: Binding) -> None:
        level, at = binding.parameter(kernel, "noise_level")
        self.symmetric = binding.Y is None
        if not self.symmetric:
            return
        parts = level * binding.X[..., kernel.columns]
        self.variance = parts.sum(axis=-1)
        self.rates = []
        if binding.eval_gradient:
            self._add_rates(at, parts / (self.variance[..., None] + 1e-300))
