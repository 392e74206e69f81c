"""RBF and Matern."""

from typing import Any

import numpy as np
from sklearn.gaussian_process.kernels import Kernel

from .._utils.types import Array
from .family import Binding
from .radial import RadialFamily

#: The exponential of anything lower is exactly 0.
_UNDERFLOW = -746.0


def _decay(r: Array, out: Array | None = None) -> Array:
    out = np.negative(r, out=out)
    return np.exp(out, out=out)


# A profile takes 2 nu r^2 (r^2 for RBF) and a spare array, and overwrites them with k
# and the slope in those units, short of the constant factor listed in _PROFILES.
def _matern_12(r2: Array, spare: Array) -> tuple[Array, Array]:
    r = np.sqrt(r2, out=r2)
    value = _decay(r, spare)
    # Where r = 0 the slope multiplies a zero difference, so any finite value does.
    return value, np.divide(value, np.maximum(r, 1e-100, out=r), out=r)


def _matern_32(r2: Array, spare: Array) -> tuple[Array, Array]:
    r = np.sqrt(r2, out=r2)
    slope = _decay(r, spare)
    r += 1.0
    r *= slope
    return r, slope


def _matern_52(r2: Array, spare: Array) -> tuple[Array, Array]:
    slope = np.sqrt(r2, out=spare)
    decay = _decay(slope)
    slope += 1.0
    slope *= decay
    decay *= 1 / 3
    r2 *= decay
    r2 += slope
    return r2, slope


def _rbf(r2: Array, spare: Array) -> tuple[Array, Array]:
    exponent = np.multiply(r2, -0.5, out=r2)
    value = spare
    # Most tiles of a long series underflow for a short scale, and exp is slowest there.
    if (exponent < _UNDERFLOW).all():
        value[...] = 0.0
    else:
        np.exp(exponent, out=value)
    return value, value


#: nu -> (profile, factor on r, factor on the slope)
_PROFILES = {
    0.5: (_matern_12, 1.0, 1.0),
    1.5: (_matern_32, np.sqrt(3), 1.0),
    2.5: (_matern_52, np.sqrt(5), 1 / 3),
    np.inf: (_rbf, 1.0, 1.0),
}


class MaternFamily(RadialFamily):
    """An RBF is a Matern with an infinite nu."""

    def __init__(self, kernel: Kernel, binding: Binding) -> None:
        length_scale, at = binding.parameter(kernel, "length_scale")
        d = binding.X.shape[-1]
        if length_scale.size not in (1, d):
            raise ValueError(
                f"The kernel {kernel} has {length_scale.size} length scales, but X has "
                f"{d} columns. Give one per column, or a single one."
            )
        stretch = self._choose_profile(getattr(kernel, "nu", np.inf))
        self._prepare(binding, stretch / length_scale, at)

    def _choose_profile(self, nu: float) -> float:
        self.function, stretch, self.slope_factor = _PROFILES[nu]
        return stretch

    def profile(self, r2: Array, spare: Array) -> tuple[Array, Any, None]:
        value, slope = self.function(r2, spare)
        return value, slope, None

    @staticmethod
    def has_closed_form(kernel: Kernel) -> bool:
        return getattr(kernel, "nu", np.inf) in _PROFILES
