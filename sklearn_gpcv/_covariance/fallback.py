"""Any kernel, through its own `__call__`."""

from typing import Any, NamedTuple

import numpy as np
from sklearn.gaussian_process.kernels import Kernel

from .._typing import Array
from .family import Binding, Chain, Family, Value, leaf


class NonFiniteKernelError(ValueError):
    """A kernel's value or gradient is NaN or infinite."""


def check_finite(values: Value, kernel: Kernel, what: str) -> Value:
    """Return the values, unless one is NaN or infinite."""
    if not np.isfinite(np.sum(values)):
        raise NonFiniteKernelError(
            f"The kernel {kernel} has a NaN or infinite {what} on these data. Change "
            "its parameters or rescale X. For Matern with a large nu, use nu=np.inf; "
            "a fractional power needs a kernel that is never negative."
        )
    return values


class _Tensor(NamedTuple):
    at: slice
    J: Array
    kernel: Kernel

    def contract(self, G: Array, weight: Value) -> Value:
        axes = "bij"[-G.ndim :]
        gradient = np.einsum(f"{axes},{axes}q->q", G * weight, self.J)
        return check_finite(gradient, self.kernel, "gradient")


class Fallback(Family):
    """Takes K, and J_Gamma from `eval_gradient`, for all rows at once."""

    def __init__(self, kernel: Kernel, binding: Binding) -> None:
        with np.errstate(divide="ignore"):  # A hyperparameter may be 0.
            theta, at = binding.claim(kernel.n_dims)
            self.kernel = kernel = kernel.clone_with_theta(theta) if at else kernel
        self.at = at if binding.eval_gradient else None

        def square(X: Array) -> tuple[Array, Any]:
            return kernel(X, eval_gradient=True) if self.at else (kernel(X), None)

        with np.errstate(all="ignore"):  # NaN gets an error that names the kernel.
            if binding.Y is not None:
                K = kernel(binding.X, binding.Y)
            elif binding.X.ndim < 3:
                K, self.J = square(binding.X)
            else:
                K, self.J = map(np.array, zip(*map(square, binding.X)))
        self.K = check_finite(np.asarray(K, dtype=np.float64), kernel, "value")

    def tile(self, rows: slice, cols: slice) -> tuple[Value, Chain]:
        tensor = self.at and _Tensor(self.at, self.J[..., rows, cols, :], self.kernel)
        return self.K[..., rows, cols], leaf(tensor)
