"""Wrappers, such as Warped: the kernel inside sees rows that may move with theta."""

from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.gaussian_process.kernels import Kernel

from .derivatives import Chain, Value
from .family import Binding, Family, Motion, Scales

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
