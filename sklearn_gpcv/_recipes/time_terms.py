"""The terms of a recipe that follow time.

Variances are relative to y's, and times to an eighth of the span or to a season's
period. The priors were chosen on the series of the M3 competition.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from sklearn.gaussian_process.kernels import Kernel

from .._table.timeline import Period, Timeline, is_seen_once
from .._utils.arrays import mean_square, mean_variance
from .._utils.types import Array
from ..kernels import Columns, Drift, Memory, MixedMatern, Season
from .coordinates import Block, Hyperprior
from .geometry import Geometry
from .terms import EvenNoise

#: The mean and the standard deviation of each hyperparameter's logarithm.
PRIORS = {
    "bend": (1.3, 1.5),
    "slope": (-3.9, 1.2),
    "walk": (-3.0, 1.8),
    "long_length": (1.6, 0.7),
    "long_variance": (-2.1, 1.0),
    "short_length": (0.3, 1.2),
    "short_variance": (-3.0, 2.0),
    "decay": (4.0, 1.0),
    "inner_smoothness": (0.0, 1.0),
    "smoothness": (0.0, 1.0),
    "variance": (-2.3, 2.5),
    "noise": (-2.5, 2.0),
    "levels": (0.5, 1.5),
    # A season that was seen only once is expected to hold most of the variance.
    "first variance": (0.0, 0.5),
    "first smoothness": (-1.0, 0.5),
}
_UNITS_IN_SPAN = 8.0
#: A steady series expects this share of the usual drift and memory.
_STEADY = 1e-4
#: This share is expected beside a season that was seen only once.
_BESIDE_FIRST_YEAR = 0.1
#: What repeats by the month is mostly a day or two wide, such as a pay day.
_MONTHLY_WIDTH = 0.25
#: A hyperparameter stays within this many of its prior's standard deviations.
_FARTHEST = 10.0


def _block(owner: str, name: str, unit: float, size: int = 1) -> Block:
    mean, width = PRIORS[name]
    low, start, high = np.exp(mean + width * np.array([-_FARTHEST, 0.0, _FARTHEST]))
    restarts = (math.exp(mean - 2 * width), math.exp(mean + 2 * width))
    hyperprior = Hyperprior(bounds=(low, high), restarts=restarts, width=width)
    return Block(
        f"{owner} {name}", hyperprior, tie=np.eye(size), unit=unit, start=start
    )


class TimeTerm:
    """A kernel on time. With text columns, each level partly follows its own course."""

    def __init__(
        self,
        name: str,
        build: Callable[..., Kernel],
        own: dict[str, Block],
        geometry: Geometry,
    ) -> None:
        """`own` holds the free hyperparameters that `build` takes, in theta's order."""
        self.build = build
        self.own = own
        self.text = np.flatnonzero(geometry.categorical & geometry.varying)
        self.levels = _block(name, "levels", unit=1.0, size=len(self.text))
        self.blocks = list(own.values())
        if len(self.text):
            self.blocks.append(self.levels)

    def kernel(self) -> Kernel:
        """Return the term at its start."""
        values: dict[str, Any] = {}
        for name, block in self.own.items():
            values[name] = block.value
            values[f"{name}_bounds"] = tuple(block.bounds[0])
        kernel = self.build(**values)
        if not len(self.text):
            return kernel
        all_text = np.ones(len(self.text), dtype=bool)
        alike = MixedMatern(self.levels.value, self.levels.bounds, np.inf, all_text)
        return kernel * Columns(alike, self.text)


class _Builder:
    """Builds the terms for some rows."""

    def __init__(
        self, timeline: Timeline, geometry: Geometry, X: Array, Y: Array
    ) -> None:
        self.timeline = timeline
        self.geometry = geometry
        self.extent = timeline.extent(X)
        self.unit = self.extent.span / _UNITS_IN_SPAN
        self.origin = self.extent.first + self.extent.span / 2
        self.level = mean_square(Y)
        self.variance = mean_variance(Y)
        self.wander = self.variance  # The unit of the drift and the memory.
        if timeline.is_steady:
            self.wander *= _STEADY
        elif any(is_seen_once(each, self.extent) for each in timeline.periods or ()):
            self.wander *= _BESIDE_FIRST_YEAR

    def all(self) -> list[TimeTerm]:
        """List the drift, the memory and the seasons."""
        seasons = map(self._season, self.timeline.periods or ())
        return [self._drift(), self._memory(), *seasons]

    def _term(self, name: str, build: Any, own: dict[str, Block]) -> TimeTerm:
        build = partial(build, column=self.timeline.column, origin=self.origin)
        return TimeTerm(name, build, own, self.geometry)

    def _drift(self) -> TimeTerm:
        build = partial(Drift, unit=self.unit, level=self.level, level_bounds="fixed")
        names = ("bend", "slope", "walk")
        own = {name: _block("drift", name, self.wander) for name in names}
        return self._term("drift", build, own)

    def _memory(self) -> TimeTerm:
        units = {
            "long_length": self.unit,
            "long_variance": self.wander,
            "short_length": self.unit,
            "short_variance": self.wander,
        }
        own = {name: _block("memory", name, unit) for name, unit in units.items()}
        return self._term("memory", Memory, own)

    def _season(self, period: Period) -> TimeTerm:
        name = f"season of {period.length!r}"
        by_calendar = period.name in ("month", "year") and self.timeline.kind == "date"
        length = 1.0 if by_calendar else period.length
        days = [p.length for p in self.timeline.periods or () if p.name == "day"]
        inner_period = days[0] if days and period.name == "week" else None

        own = {"decay": _block(name, "decay", length)}
        if inner_period:
            own["inner_smoothness"] = _block(name, "inner_smoothness", 1.0)
        if period.found:
            own["period"] = self._found_period(name, length)
        width = _MONTHLY_WIDTH if period.name == "month" else 1.0
        prefix = "first " if is_seen_once(period, self.extent) else ""
        own["smoothness"] = _block(name, f"{prefix}smoothness", width)
        own["variance"] = _block(name, f"{prefix}variance", self.variance)
        build = partial(
            Season,
            date_unit=self.timeline.unit if by_calendar else None,
            inner_period=inner_period,
            inner_smoothness=1.0,
            inner_smoothness_bounds="fixed",
            period=length,
            period_bounds="fixed",
            by_month=by_calendar and period.name == "month",
            clock=self._clock if period.name else None,
        )
        return self._term(name, build, own)

    @property
    def _clock(self) -> tuple[str, int] | None:
        zone = self.timeline.zone
        unit = self.timeline.unit
        return (zone, unit) if zone and unit else None

    def _found_period(self, name: str, length: float) -> Block:
        """It may move as far as shifts the pattern by one cycle over the span."""
        reach = length / self.extent.span
        box = (math.exp(-reach), math.exp(reach))
        hyperprior = Hyperprior(bounds=box, restarts=box, width=reach / 3)
        return Block(f"{name} period", hyperprior, unit=length)


class NoiseOfSeries(EvenNoise):
    """White noise beside time. Its coordinate is its ratio to the variance of y."""

    def __init__(self, Y: Array) -> None:
        self.ratio = _block("series", "noise", mean_variance(Y))
        self.blocks = [self.ratio]
        self.level = self.ratio.value
        self.level_bounds = tuple(self.ratio.bounds[0])


class TermsOfTime(NamedTuple):
    """A timeline's part in a recipe."""

    timeline: Timeline

    @property
    def column(self) -> int:
        """The position of time."""
        return self.timeline.column

    def terms(self, geometry: Geometry, X: Array, Y: Array) -> list[TimeTerm]:
        """List the terms that follow time."""
        return _Builder(self.timeline, geometry, X, Y).all()

    def noise(self, Y: Array) -> EvenNoise:
        """Return the noise that goes with them."""
        return NoiseOfSeries(Y)
