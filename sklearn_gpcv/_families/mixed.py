"""MixedMatern: different levels of a category are one length unit apart.

A column with few levels is spread into indicator columns, which cost next to nothing in
the matrix products. One with many is compared code by code, in no extra memory.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from sklearn.gaussian_process.kernels import Kernel

from .._utils.types import Array
from .cancellation import Close
from .derivatives import OnDemand
from .family import Binding
from .matern import MaternFamily

#: Up to this many levels, indicators are faster: for all rows, and for small sets.
_FEW_LEVELS = 48
_FEW_IN_SETS = 8
#: Two levels differ in two indicators, and so are 1 apart.
_INDICATOR = 1 / np.sqrt(2)


class _Compared(NamedTuple):
    """A column whose codes are compared one by one."""

    column: int
    of_X: Array
    of_Y: Array
    weight: float  # What a difference adds to r^2.


def _levels_among(codes: list[Array], few: int) -> Array:
    """Return values that include all of some codes."""
    every = np.concatenate([code.ravel() for code in codes])
    highest = every.max()
    if every.min() >= 0 and highest < min(few, _FEW_IN_SETS):  # Quicker than sorting.
        return np.arange(highest + 1)
    return np.unique(every)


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
        few = _FEW_LEVELS if binding.X.ndim == 2 else _FEW_IN_SETS

        # For each side, its numbers and then indicators; for each of these, its column.
        pieces = [[np.where(marked, 0.0, rows)] for rows in sides]
        owners = list(range(len(marked)))
        self.compared: list[_Compared] = []
        for c in np.flatnonzero(marked).tolist():
            codes = [np.rint(rows[..., c]) for rows in sides]
            levels = _levels_among(codes, few)
            if len(levels) > few:
                self.compared.append(_Compared(c, codes[0], codes[-1], inverse[c] ** 2))
                continue
            owners += [c] * len(levels)
            for own_pieces, code in zip(pieces, codes):
                own_pieces.append(np.where(code[..., None] == levels, _INDICATOR, 0.0))

        X = np.concatenate(pieces[0], axis=-1)
        Y = None if binding.Y is None else np.concatenate(pieces[1], axis=-1)
        self.first = at.start if at and binding.eval_gradient else None
        places = at.start + np.array(owners) if at else None
        self._prepare(replace(binding, X=X, Y=Y), inverse[owners], places)

    def _apart(self, j: int, rows: slice, cols: slice) -> Array:
        """Return what the j-th compared column adds to r^2."""
        compared = self.compared[j]
        differ = compared.of_X[..., rows, None] != compared.of_Y[..., None, cols]
        return np.where(differ, compared.weight, 0.0)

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

        at = self.first + np.array([each.column for each in self.compared])
        return [OnDemand(at, len(at), matrix)]
