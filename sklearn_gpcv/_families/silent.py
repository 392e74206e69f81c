"""Terms that add nothing to a covariance, yet keep their place in theta."""

from sklearn.gaussian_process.kernels import Kernel

from .derivatives import Chain, Value, leaf
from .family import Binding, Family


class SilentFamily(Family):
    """It claims the kernel's hyperparameters, and is 0."""

    always = True

    def __init__(self, kernel: Kernel, binding: Binding) -> None:
        if binding.theta is not None:
            free = [spec for spec in kernel.hyperparameters if not spec.fixed]
            binding.claim(sum(spec.n_elements for spec in free))

    def tile(self, rows: slice, cols: slice) -> tuple[Value, Chain]:
        return 0.0, leaf([])
