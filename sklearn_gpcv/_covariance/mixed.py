"""MixedMatern: different levels of a category are one length unit apart.

A column with few levels is spread into indicator columns, which cost next to nothing in
the matrix products. One with many is compared code by code, in no extra memory.
"""

from dataclasses import replace

import numpy as np
from sklearn.gaussian_process.kernels import Kernel

from .._typing import Array
from .derivatives import OnDemand
from .family import Binding
from .matern import MaternFamily
from .radial import Close

#: Up to this many levels, indicators are faster: for all rows, and for small sets.
_FEW_LEVELS, _FEW_IN_SETS = 48, 8


class MixedFamily(MaternFamily):
    """A Matern whose distance also counts the categories in which two rows differ."""

    def __init__(self, kernel: Kernel, binding: Binding) -> None:
        if not self.has_closed_form(kernel):
            raise ValueError(
                "With categorical columns, nu must be 0.5, 1.5, 2.5 or inf. Got "
                f"{kernel.nu}."
            )
        length_scale, at = binding.parameter(kernel, "length_scale")
        inverse = self._choose_profile(kernel.nu) / length_scale
        marked = np.asarray(kernel.categorical, dtype=bool)
        sides = [binding.X] if binding.Y is None else [binding.X, binding.Y]
        parts, owners = [[A * ~marked] for A in sides], list(range(len(marked)))
        self.compared = []
        for c in np.flatnonzero(marked).tolist():
            codes = [np.rint(A[..., c]) for A in sides]
            levels = np.unique(np.concatenate([code.ravel() for code in codes]))
            if len(levels) > (_FEW_LEVELS if binding.X.ndim == 2 else _FEW_IN_SETS):
                self.compared.append((c, codes[0], codes[-1], inverse[c] ** 2))
                continue
            owners += [c] * len(levels)
            for part, code in zip(parts, codes):
                part.append((code[..., None] == levels) / np.sqrt(2))
        X, *Y = (np.concatenate(part, axis=-1) for part in parts)
        self.first = at.start if at and binding.eval_gradient else None
        place = at and at.start + np.array(owners)
        self._prepare(
            replace(binding, X=X, Y=Y[0] if Y else None), inverse[owners], place
        )

    def _apart(self, j: int, rows: slice, cols: slice) -> Array:
        """Return what the j-th compared column adds to r^2."""
        _, mine, other, weight = self.compared[j]
        return (mine[..., rows, None] != other[..., None, cols]) * weight

    def _distances(self, r2: Array, rows: slice, cols: slice) -> Close | None:
        close = super()._distances(r2, rows, cols)
        for j in range(len(self.compared)):
            r2 += self._apart(j, rows, cols)
        return close

    def _derivatives(self, slope: Array, rows: slice, cols: slice) -> list[OnDemand]:
        if self.first is None or not self.compared:
            return []

        def matrix(j: int) -> Array:
            return self._apart(j, rows, cols) * (self.slope_factor * slope)

        at = self.first + np.array([column for column, *_ in self.compared])
        return [OnDemand(at, len(at), matrix)]
