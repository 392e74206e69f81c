"""WhiteKernel."""

from typing import Any

import numpy as np
from sklearn.gaussian_process.kernels import Kernel

from .derivatives import Chain, Diagonal, Value, leaf
from .family import Binding, Family, Scales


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
