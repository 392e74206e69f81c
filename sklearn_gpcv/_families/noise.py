"""Noise: even, varying with the columns, or due to gaps.

It is a variance on the diagonal of kernel(X), and nothing in kernel(X, Y).
"""

from typing import Any

import numpy as np
from sklearn.gaussian_process.kernels import Kernel

from .._utils.types import Array
from .family import Binding, Family, Motion, Scales
from .terms import Noise, Place, Term

#: Derivatives of the logarithm of each row's variance.
_Rates = list[tuple[Place, Array]]


def _of_parameter(at: slice | None, rates: Array) -> _Rates:
    if at is None:
        return []
    if at.stop - at.start == 1:  # One value serves all columns.
        rates = rates.sum(axis=-1, keepdims=True)
    return [(at, rates)]


def _of_motion(motion: Motion | None, along_X: Array) -> _Rates:
    return [(motion.at, along_X[..., motion.columns] * motion.rates)] if motion else []


class WhiteFamily(Family):
    """One variance for all rows."""

    noise = "noise_level"

    @staticmethod
    def terms(kernel: Kernel, binding: Binding) -> list[Term]:
        level, at = binding.parameter(kernel, "noise_level")
        if level.size != 1:
            raise ValueError(
                f"WhiteKernel has {level.size} noise levels, but new rows need "
                "one. For a level in each row, pass noise_variance to fit."
            )
        if binding.Y is not None:
            return []
        is_stack = binding.X.ndim == 3
        ones = np.ones((binding.X.shape[1 if is_stack else 0], 1))
        return [Noise(level * ones[:, 0], [(at, ones)] if at else [])]

    @staticmethod
    def start(kernel: Kernel, scales: Scales) -> dict[str, Any]:
        return {"noise_level": scales.noise}


def _varying(kernel: Kernel, binding: Binding) -> Noise | None:
    level, at_level = binding.parameter(kernel, "noise_level")
    slope, at_slope = binding.parameter(kernel, "noise_slope")
    square, at_square = binding.parameter(kernel, "noise_square")
    if binding.Y is not None:
        return None
    variance, t, along_X = kernel._variance(binding.X, level, slope, square)
    rates = _of_parameter(at_level, np.ones_like(t[..., :1]))
    rates += _of_parameter(at_slope, t)
    rates += _of_parameter(at_square, t * t)
    rates += _of_motion(binding.motion, along_X)
    return Noise(variance, rates)


class VaryingNoiseFamily(WhiteFamily):
    """A variance for each row."""

    @staticmethod
    def terms(kernel: Kernel, binding: Binding) -> list[Term]:
        noise = _varying(kernel, binding)
        return [noise] if noise else []


class MixedNoiseFamily(WhiteFamily):
    """A varying noise, times a factor for each level of a row, and each profile."""

    @staticmethod
    def terms(kernel: Kernel, binding: Binding) -> list[Term]:
        noise = _varying(kernel, binding)
        relative_noise, at = binding.parameter(kernel, "relative_noise")
        if noise is None:
            return []
        factor, share, along_X = kernel._factor(binding.X, relative_noise)
        rates = noise.of_logarithm + _of_parameter(at, share)
        if kernel.profiled:
            rates += _of_motion(binding.motion, along_X)
        return [Noise(noise.variance * factor, rates)]


class GapNoiseFamily(WhiteFamily):
    """A variance for each row, which is linear in some of its columns."""

    @staticmethod
    def terms(kernel: Kernel, binding: Binding) -> list[Term]:
        level, at = binding.parameter(kernel, "noise_level")
        if binding.Y is not None:
            return []
        parts = level * binding.X[..., kernel.columns]
        variance = parts.sum(axis=-1)
        shares = parts / (variance[..., None] + 1e-300)
        return [Noise(variance, _of_parameter(at, shares))]
