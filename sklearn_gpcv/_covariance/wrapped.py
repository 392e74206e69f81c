"""Columns, Warped and Rotated: the kernel inside sees rows that move with theta."""

from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.gaussian_process.kernels import Kernel

from .derivatives import Chain, Value
from .family import Binding, Family, Motion, Scales

#: The step in a log hyperparameter, where a kernel can only be differenced.
_STEP = 1e-5


class WrappedFamily(Family):
    """It maps the rows and their motion, and leaves the rest to the kernel inside."""

    operands, always, has_own = ("kernel",), True, True

    def __init__(self, kernel: Kernel, binding: Binding) -> None:
        X, Y, parts = binding.X, binding.Y, []
        own, at = binding.claim(kernel._n_free)
        own = own if at else kernel._log_own
        if outer := binding.motion:
            cause, *moved = kernel._carry(X, own, outer.columns, outer.rates)
            parts.append((outer.at[cause], *moved, outer.steps[cause]))
        if at and binding.eval_gradient:
            cause, *moved = kernel._rates(X, own)
            parts.append((at.start + cause, *moved, np.full(len(cause), _STEP)))
        motion = None
        if any(len(part[0]) for part in parts):
            motion = Motion(*(np.concatenate(each, axis=-1) for each in zip(*parts)))
        Y = None if Y is None else kernel._map(Y, own)
        inner = replace(binding, X=kernel._map(X, own), Y=Y, motion=motion)
        self.inner = inner.bind(kernel.kernel)
        binding.used = inner.used

    def tile(self, rows: slice, cols: slice) -> tuple[Value, Chain]:
        return self.inner.tile(rows, cols)

    @staticmethod
    def start(kernel: Kernel, scales: Scales) -> dict[str, Any]:
        # Columns picks among the spreads; the others keep their units.
        spread = scales.spread if kernel._own else kernel._map(scales.spread, None)
        return {"kernel": scales._replace(spread=spread)}
