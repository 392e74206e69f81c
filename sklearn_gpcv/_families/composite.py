"""Kernels that are made of others, and any kernel through its `eval_gradient`."""

from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.gaussian_process.kernels import Kernel

from .._utils.types import Array
from .family import Binding, Family, Motion, Scales
from .terms import Constant, Place, Power, Product, Term, WrittenOut, check_finite


class Fallback(Family):
    """Takes K, and J_Gamma from `eval_gradient`, for all rows at once."""

    @staticmethod
    def terms(kernel: Kernel, binding: Binding) -> list[Term]:
        tensors: list[tuple[Place, Array]] = []
        with np.errstate(all="ignore"):  # NaN gets an error that names the kernel.
            theta, at = binding.claim(0 if binding.theta is None else kernel.n_dims)
            if at:
                kernel = kernel.clone_with_theta(theta)
            if at and binding.eval_gradient:
                K, J = _call_with_gradient(kernel, binding.X)
                tensors.append((at, J))
            else:
                K = _call(kernel, binding.X, binding.Y)
            if motion := binding.motion:
                tensors.append((motion.at, _differences(kernel, binding, motion)))
        K = check_finite(np.asarray(K, dtype=np.float64), kernel, "value")
        return [WrittenOut(kernel, K, tensors)]


def _call(kernel: Kernel, X: Array, Y: Array | None) -> Array:
    if Y is not None:
        return kernel(X, Y)
    return kernel(X) if X.ndim < 3 else np.array([kernel(rows) for rows in X])


def _call_with_gradient(kernel: Kernel, X: Array) -> Any:
    if X.ndim < 3:
        return kernel(X, eval_gradient=True)
    pairs = [kernel(rows, eval_gradient=True) for rows in X]
    return np.array([K for K, _ in pairs]), np.array([J for _, J in pairs])


def _differences(kernel: Kernel, binding: Binding, motion: Motion) -> Array:
    """Return the derivatives as the rows move, by central differences."""

    def moved(shift: Array) -> Array:
        if binding.Y is None:
            return _call(kernel, binding.X + shift, None)
        return _call(kernel, binding.X, binding.Y + shift)

    slopes = []
    for j, (column, step) in enumerate(zip(motion.columns, motion.steps)):
        shift = np.zeros(binding.moving.shape)
        shift[..., column] = step * motion.rates[..., j]
        slopes.append((moved(shift) - moved(-shift)) / (2 * step))
    return np.stack(slopes, axis=-1)


def _unit(scales: Scales) -> Scales:
    return Scales(1.0, scales.noise / scales.signal, scales.spread)


class SumFamily(Family):
    """k1 + k2."""

    operands = ("k1", "k2")
    always = True

    @staticmethod
    def terms(kernel: Kernel, binding: Binding) -> list[Term]:
        return binding.bind(kernel.k1) + binding.bind(kernel.k2)

    @staticmethod
    def start(kernel: Kernel, scales: Scales) -> dict[str, Any]:
        return {"k1": scales, "k2": scales}


class ProductFamily(SumFamily):
    """k1 * k2."""

    @staticmethod
    def terms(kernel: Kernel, binding: Binding) -> list[Term]:
        first = binding.bind(kernel.k1)
        second = binding.bind(kernel.k2)
        for factor, terms in (first, second), (second, first):
            if len(factor) == 1 and isinstance(factor[0], Constant):
                return [term.times(factor[0]) for term in terms]
        return [Product(first, second)] if first and second else []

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

    @staticmethod
    def terms(kernel: Kernel, binding: Binding) -> list[Term]:
        return [Power(kernel, binding.bind(kernel.kernel))]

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

    @staticmethod
    def terms(kernel: Kernel, binding: Binding) -> list[Term]:
        rows = binding.moving
        own, at = binding.claim(kernel._n_free)
        if not at:
            own = kernel._log_own

        motions = []
        if outer := binding.motion:
            cause, columns, rates = kernel._carry(rows, own, outer.columns, outer.rates)
            motions.append(Motion(outer.at[cause], columns, rates, outer.steps[cause]))
        if at and binding.eval_gradient:
            cause, columns, rates = kernel._rates(rows, own)
            steps = np.full(len(cause), _STEP)
            motions.append(Motion(at.start + cause, columns, rates, steps))

        Y = None if binding.Y is None else kernel._map(binding.Y, own)
        X = kernel._map(binding.X, own)
        inner = replace(binding, X=X, Y=Y, motion=_joined(motions))
        terms = inner.bind(kernel.kernel)
        binding.used = inner.used
        return terms

    @staticmethod
    def start(kernel: Kernel, scales: Scales) -> dict[str, Any]:
        spread = scales.spread[kernel._sources(len(scales.spread))]
        return {"kernel": scales._replace(spread=spread)}
