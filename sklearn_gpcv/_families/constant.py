"""ConstantKernel."""

from typing import Any

from sklearn.gaussian_process.kernels import Kernel

from .derivatives import Chain, Dense, Value, leaf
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
