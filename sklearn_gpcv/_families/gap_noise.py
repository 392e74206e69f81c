"""GapNoise."""

from sklearn.gaussian_process.kernels import Kernel

from .family import Binding
from .varying_noise import VaryingNoiseFamily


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
