"""Kernels that give another kernel what trees see in a table: ranks, parts of dates."""

from typing import Any

import numpy as np
from sklearn.gaussian_process.kernels import Kernel

from .._families.composite import WrappedFamily
from .._families.structure import belongs_to
from .._utils.calendar import date_part
from .._utils.knots import Curve, smooth_ranks
from .._utils.types import Array
from ._wrappers import Rates, Wrapper


@belongs_to(WrappedFamily)
class Ranked(Wrapper):
    """The kernel that AutoKernel builds for ``warp="ranks"``.

    Each of `columns` has a row of `knots`, which are its training values at evenly
    spaced ranks. The kernel inside sees a value's place among them, times the column's
    entry of `spacing`. So it sees no difference between values beyond the data.
    """

    def __init__(
        self, kernel: Kernel, columns: Array, knots: Array, spacing: Array
    ) -> None:
        self.kernel = kernel
        self.columns = columns
        self.knots = knots
        self.spacing = spacing

    def _ranks(self, X: Array) -> Curve:
        if not len(self.columns):
            return Curve(X[..., :0], X[..., :0])
        return smooth_ranks(X[..., self.columns], np.asarray(self.knots))

    def _map(self, X: Array, own: Array) -> Array:
        mapped = X.copy()
        mapped[..., self.columns] = self.spacing * self._ranks(X).value
        return mapped

    def _carry(self, X: Array, own: Array, columns: Array, rates: Array) -> Rates:
        slope = np.ones(X.shape)
        slope[..., self.columns] = self.spacing * self._ranks(X).slope
        return np.arange(len(columns)), columns, rates * slope[..., columns]

    def is_stationary(self) -> bool:
        """Return False: the length scales are shorter where the rows are dense."""
        return False

    def __repr__(self) -> str:
        return f"Ranked({self.kernel})"


@belongs_to(WrappedFamily)
class DateParts(Wrapper):
    """The kernel that AutoKernel builds for ``date_parts=True``.

    The kernel inside sees further columns, from `position` on. Each is described by an
    entry of `parts`: the position of a column of dates, the name of the part, the
    dates' unit in nanoseconds, and their time zone.
    """

    def __init__(self, kernel: Kernel, parts: Any, position: int) -> None:
        self.kernel = kernel
        self.parts = parts
        self.position = position

    def _sources(self, d: int) -> Array:
        dates = [column for column, *_ in self.parts]
        return np.insert(np.arange(d), self.position, dates)

    def _map(self, X: Array, own: Array) -> Array:
        mapped = X[..., self._sources(X.shape[-1])]
        for place, (column, *part) in enumerate(self.parts, self.position):
            mapped[..., place], _ = date_part(X[..., column], *part)
        return mapped

    def _carry(self, X: Array, own: Array, columns: Array, rates: Array) -> Rates:
        sources = self._sources(X.shape[-1])
        slope = np.ones((*X.shape[:-1], len(sources)))
        for place, (column, *part) in enumerate(self.parts, self.position):
            _, slope[..., place] = date_part(X[..., column], *part)
        cause, inner = np.nonzero(columns[:, None] == sources)
        return cause, inner, rates[..., cause] * slope[..., inner]

    def is_stationary(self) -> bool:
        """Return False: it matters on which weekday a stretch of time begins."""
        return False

    def __repr__(self) -> str:
        names = [name for _, name, *_ in self.parts]
        return f"DateParts({self.kernel}, parts={names})"
