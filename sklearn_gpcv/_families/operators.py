"""Sums, products and powers of kernels."""

from typing import Any

import numpy as np
from sklearn.gaussian_process.kernels import Kernel

from .derivatives import Chain, Value, times
from .fallback import check_finite
from .family import Binding, Family, Scales


def _unit(scales: Scales) -> Scales:
    return Scales(1.0, scales.noise / scales.signal, scales.spread)


class SumFamily(Family):
    """k1 + k2."""

    operands = ("k1", "k2")
    always = True

    def __init__(self, kernel: Kernel, binding: Binding) -> None:
        self.k1 = binding.bind(kernel.k1)
        self.k2 = binding.bind(kernel.k2)

    def tile(self, rows: slice, cols: slice) -> tuple[Value, Chain]:
        a, chain_a = self.k1.tile(rows, cols)
        b, chain_b = self.k2.tile(rows, cols)
        value = a if isinstance(b, float) and b == 0 else a + b
        return value, lambda weight: chain_a(weight) + chain_b(weight)

    @staticmethod
    def start(kernel: Kernel, scales: Scales) -> dict[str, Any]:
        return {"k1": scales, "k2": scales}


class ProductFamily(SumFamily):
    """k1 * k2."""

    def tile(self, rows: slice, cols: slice) -> tuple[Value, Chain]:
        a, chain_a = self.k1.tile(rows, cols)
        b, chain_b = self.k2.tile(rows, cols)

        def chain(weight: Value) -> Any:
            return chain_a(times(weight, b)) + chain_b(times(weight, a))

        return a * b, chain

    @staticmethod
    def start(kernel: Kernel, scales: Scales) -> dict[str, Any]:
        # One factor carries the amplitude, and the other is left at unit size.
        if any("constant_value" in name for name in kernel.k1.get_params()):
            return {"k1": scales, "k2": _unit(scales)}
        return {"k1": _unit(scales), "k2": scales}


class PowerFamily(Family):
    """kernel ** exponent."""

    operands = ("kernel",)
    always = True

    def __init__(self, kernel: Kernel, binding: Binding) -> None:
        self.kernel = kernel
        self.base = binding.bind(kernel.kernel)

    def tile(self, rows: slice, cols: slice) -> tuple[Value, Chain]:
        base, chain = self.base.tile(rows, cols)
        power = float(self.kernel.exponent)
        with np.errstate(all="ignore"):
            value = np.power(base, power)
        check_finite(value, self.kernel, "value")

        def slope() -> Value:
            with np.errstate(all="ignore"):
                slope = power * np.power(base, power - 1)
            # Where the base underflowed, so did its derivative: the limit is 0.
            if power < 1:
                slope = np.where(abs(base) < 1e-290, 0.0, slope)[()]
            return slope

        return value, lambda weight: chain(times(weight, slope()))

    @staticmethod
    def start(kernel: Kernel, scales: Scales) -> dict[str, Any]:
        return {"kernel": _unit(scales)}
