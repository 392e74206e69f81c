"""Any kernel, through its own `__call__`."""

from typing import Any, NamedTuple

import numpy as np
from sklearn.gaussian_process.kernels import Kernel

from .._utils.types import Array
from .derivatives import Chain, Place, Side, Value, leaf, times
from .family import Binding, Family, Motion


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
    at: Place
    J: Array
    kernel: Kernel

    def contract(self, G: Array, weight: Value) -> Value:
        axes = "bij"[-G.ndim :]
        gradient = np.einsum(f"{axes},{axes}q->q", G * weight, self.J)
        return check_finite(gradient, self.kernel, "gradient")

    def apply(self, weight: Value, sides: list[Side]) -> list[Array]:
        if not isinstance(weight, float):
            weight = weight[..., None]
        J = times(weight, self.J)
        parts = []
        for A, transpose in sides:
            turned = J.swapaxes(-2, -3) if transpose else J
            V = A.swapaxes(-1, -2)[..., None, :, :] @ turned
            parts.append(check_finite(V, self.kernel, "gradient"))
        return parts

    def written_out(self) -> Value:
        return self.J


class Fallback(Family):
    """Takes K, and J_Gamma from `eval_gradient`, for all rows at once."""

    def __init__(self, kernel: Kernel, binding: Binding) -> None:
        X = binding.X
        Y = binding.Y
        self.tensors: list[tuple[Place, Array]] = []
        with np.errstate(all="ignore"):  # NaN gets an error that names the kernel.
            theta, at = binding.claim(0 if binding.theta is None else kernel.n_dims)
            if at:
                kernel = kernel.clone_with_theta(theta)
            self.kernel = kernel
            if at and binding.eval_gradient:
                K, J = _call_with_gradient(kernel, X)
                self.tensors.append((at, J))
            else:
                K = _call(kernel, X, Y)
            if motion := binding.motion:
                self.tensors.append((motion.at, _differences(kernel, X, Y, motion)))
        self.K = check_finite(np.asarray(K, dtype=np.float64), kernel, "value")

    def tile(self, rows: slice, cols: slice) -> tuple[Value, Chain]:
        parts = [
            _Tensor(at, J[..., rows, cols, :], self.kernel) for at, J in self.tensors
        ]
        return self.K[..., rows, cols], leaf(parts)


def _call(kernel: Kernel, X: Array, Y: Array | None) -> Array:
    if Y is not None:
        return kernel(X, Y)
    return kernel(X) if X.ndim < 3 else np.array([kernel(rows) for rows in X])


def _call_with_gradient(kernel: Kernel, X: Array) -> Any:
    if X.ndim < 3:
        return kernel(X, eval_gradient=True)
    pairs = [kernel(rows, eval_gradient=True) for rows in X]
    return np.array([K for K, _ in pairs]), np.array([J for _, J in pairs])


def _differences(kernel: Kernel, X: Array, Y: Array | None, motion: Motion) -> Array:
    """Return the derivatives as X moves, by central differences."""
    slopes = []
    for j, (column, step) in enumerate(zip(motion.columns, motion.steps)):
        shift = np.zeros(X.shape)
        shift[..., column] = step * motion.rates[..., j]
        change = _call(kernel, X + shift, Y) - _call(kernel, X - shift, Y)
        slopes.append(change / (2 * step))
    return np.stack(slopes, axis=-1)
