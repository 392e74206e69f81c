"""Kernels that are made of others, and any kernel through its `eval_gradient`."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from sklearn.gaussian_process.kernels import Kernel

from .._utils.types import Array
from .derivatives import Chain, Place, Side, Value, leaf, times
from .family import Binding, Family, Motion, Scales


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


#: The step in a log hyperparameter, where a kernel can only be differenced.
_STEP = 1e-5


def _joined(motions: list[Motion]) -> Motion | None:
    if not any(len(motion.at) for motion in motions):
        return None
    return Motion(
        at=np.concatenate([motion.at for motion in motions]),
        columns=np.concatenate([motion.columns for motion in motions]),
        rates=np.concatenate([motion.rates for motion in motions], axis=-1),
        steps=np.concatenate([motion.steps for motion in motions]),
    )


class WrappedFamily(Family):
    """It maps the rows and their motion, and leaves the rest to the kernel inside."""

    operands = ("kernel",)
    always = True
    has_own = True

    def __init__(self, kernel: Kernel, binding: Binding) -> None:
        X = binding.X
        own, at = binding.claim(kernel._n_free)
        if not at:
            own = kernel._log_own

        motions = []
        if outer := binding.motion:
            cause, columns, rates = kernel._carry(X, own, outer.columns, outer.rates)
            motions.append(Motion(outer.at[cause], columns, rates, outer.steps[cause]))
        if at and binding.eval_gradient:
            cause, columns, rates = kernel._rates(X, own)
            steps = np.full(len(cause), _STEP)
            motions.append(Motion(at.start + cause, columns, rates, steps))

        Y = None if binding.Y is None else kernel._map(binding.Y, own)
        inner = replace(binding, X=kernel._map(X, own), Y=Y, motion=_joined(motions))
        self.inner = inner.bind(kernel.kernel)
        binding.used = inner.used

    def tile(self, rows: slice, cols: slice) -> tuple[Value, Chain]:
        return self.inner.tile(rows, cols)

    @staticmethod
    def start(kernel: Kernel, scales: Scales) -> dict[str, Any]:
        spread = scales.spread[kernel._sources(len(scales.spread))]
        return {"kernel": scales._replace(spread=spread)}
