"""The kernels that AutoKernel builds for a time column, which is all they read."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.gaussian_process.kernels import Hyperparameter

from .._families.structure import belongs_to
from .._families.temporal import DriftFamily, MemoryFamily, SeasonFamily
from .._utils.calendar import calendar_months, calendar_years, on_local_clock
from .._utils.linalg import FAR
from .._utils.types import Array
from ._base import ClosedFormKernel, as_rows, show


class TimeKernel(ClosedFormKernel):
    """A kernel on the time x - origin, where x is one column."""

    column: int
    origin: float
    _NAMES: tuple[str, ...]  # Of the hyperparameters, in the order of theta.

    @property
    def hyperparameters(self) -> list[Hyperparameter]:
        """The specification of each."""
        return list(map(self._hyperparameter, self._NAMES))

    def _clock(self, X: Array) -> tuple[Array, Array | float]:
        """Return the time of each row, and its derivative in the column."""
        if self.column >= X.shape[-1]:
            raise ValueError(
                f"{type(self).__name__} reads the time from column {self.column}, but "
                f"X has {X.shape[-1]} columns. Pass the columns that it was fitted on."
            )
        return np.clip(X[..., self.column] - self.origin, -FAR, FAR), 1.0

    def is_stationary(self) -> bool:
        """Return False, which is always safe."""
        return False

    def __repr__(self) -> str:
        values = ", ".join(
            f"{name}={show(getattr(self, name))}" for name in self._NAMES
        )
        return f"{type(self).__name__}({values})"


@belongs_to(DriftFamily)
class Drift(TimeKernel):
    """A level, a line, a slow bend and a random walk, which return to no mean.

    `slope` and `walk` are the variances that the line and the walk reach in the time
    `unit` from `origin`. `bend` is that of an RBF with a length scale of 12 units.
    """

    _NAMES = ("bend", "level", "slope", "walk")

    def __init__(
        self,
        column: int,
        origin: float,
        unit: float,
        bend: float,
        bend_bounds: Any,
        level: float,
        level_bounds: Any,
        slope: float,
        slope_bounds: Any,
        walk: float,
        walk_bounds: Any,
    ) -> None:
        self.column = column
        self.origin = origin
        self.unit = unit
        self.bend = bend
        self.bend_bounds = bend_bounds
        self.level = level
        self.level_bounds = level_bounds
        self.slope = slope
        self.slope_bounds = slope_bounds
        self.walk = walk
        self.walk_bounds = walk_bounds

    def _clock(self, X: Array) -> tuple[Array, Array | float]:
        time, _ = super()._clock(X)
        return time / self.unit, 1 / self.unit

    def diag(self, X: ArrayLike) -> Array:
        """Return the variance at each row."""
        time, _ = self._clock(as_rows(X))
        return self.level + self.bend + self.slope * time**2 + self.walk * np.abs(time)


@belongs_to(MemoryFamily)
class Memory(TimeKernel):
    """Departures that fade: a long and smooth one, and a short and rough one.

    They are Matern kernels of smoothness 3/2 and 1/2. Lengths are in the column's unit.
    """

    _NAMES = ("long_length", "long_variance", "short_length", "short_variance")

    def __init__(
        self,
        column: int,
        origin: float,
        long_length: float,
        long_length_bounds: Any,
        long_variance: float,
        long_variance_bounds: Any,
        short_length: float,
        short_length_bounds: Any,
        short_variance: float,
        short_variance_bounds: Any,
    ) -> None:
        self.column = column
        self.origin = origin
        self.long_length = long_length
        self.long_length_bounds = long_length_bounds
        self.long_variance = long_variance
        self.long_variance_bounds = long_variance_bounds
        self.short_length = short_length
        self.short_length_bounds = short_length_bounds
        self.short_variance = short_variance
        self.short_variance_bounds = short_variance_bounds

    def diag(self, X: ArrayLike) -> Array:
        """Return the variance at each row."""
        return np.full(len(as_rows(X)), self.long_variance + self.short_variance)


@belongs_to(SeasonFamily)
class Season(TimeKernel):
    """A pattern that repeats, and changes over the time `decay`.

    It is scikit-learn's ExpSineSquared, whose length scale is `smoothness`, times an
    exponential decay. An `inner_period` lets a shorter pattern vary along this one, as
    a day does along the week. If the column holds dates in units of `date_unit`
    nanoseconds, then times are calendar years, whose months count alike; or, with
    `by_month`, calendar months. `clock` is a time zone and that unit, if the pattern
    follows local time.
    """

    _NAMES = ("decay", "inner_smoothness", "period", "smoothness", "variance")
    # For pickles of format 3, which lack these.
    by_month = False
    clock: tuple[str, int] | None = None

    def __init__(
        self,
        column: int,
        origin: float,
        date_unit: int | None,
        inner_period: float | None,
        decay: float,
        decay_bounds: Any,
        inner_smoothness: float,
        inner_smoothness_bounds: Any,
        period: float,
        period_bounds: Any,
        smoothness: float,
        smoothness_bounds: Any,
        variance: float,
        variance_bounds: Any,
        by_month: bool = False,
        clock: tuple[str, int] | None = None,
    ) -> None:
        self.column = column
        self.origin = origin
        self.date_unit = date_unit
        self.inner_period = inner_period
        self.decay = decay
        self.decay_bounds = decay_bounds
        self.inner_smoothness = inner_smoothness
        self.inner_smoothness_bounds = inner_smoothness_bounds
        self.period = period
        self.period_bounds = period_bounds
        self.smoothness = smoothness
        self.smoothness_bounds = smoothness_bounds
        self.variance = variance
        self.variance_bounds = variance_bounds
        self.by_month = by_month
        self.clock = clock

    def _clock(self, X: Array) -> tuple[Array, Array | float]:
        time, pace = super()._clock(X)
        local = X[..., self.column]
        if self.clock:
            zone, unit = self.clock
            local = on_local_clock(local, zone, unit)
            time = time + (local - X[..., self.column])
        if self.date_unit is None:
            return time, pace
        in_calendar = calendar_months if self.by_month else calendar_years
        return in_calendar(local, self.date_unit)

    def diag(self, X: ArrayLike) -> Array:
        """Return the variance at each row."""
        return np.full(len(as_rows(X)), float(self.variance))
