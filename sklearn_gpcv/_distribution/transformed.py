"""A Gaussian prediction, seen through a warp of y or a learned shape of the errors.

A warp is learned on the range of y. Far beyond it, an ordinary error bar can become an
astronomical one. So a prediction is left as it is up to one range beyond the data, and
from there grows only as a logarithm.

A warp also magnifies a guess. So a prediction's centre goes beyond the data only as far
as the model is sure of it.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np
from scipy.special import ndtr

from .._table.target import TargetTransform
from .._utils.caching import cached_property
from .._utils.linalg import blocks
from .._utils.types import Array
from .base import NODES, WEIGHTS, OfNormal, log_normal_density
from .shape import ErrorShape

#: Beyond the limit, each factor of e adds this share of the range.
_GIVE = 0.25
#: This many factors of e are as good as infinity.
_FARTHEST = 200.0


class MonotoneMap(Protocol):
    """One increasing step on the way from a standard normal variable to y.

    Its arrays end with the axes (n, n_targets).
    """

    def forward(self, x: Array, /) -> Array:
        """Go towards y."""

    def backward(self, y: Array, /) -> Array:
        """Undo `forward`."""

    def log_slope(self, y: Array, /) -> Array:
        """Return the logarithm of the derivative of `backward`."""


class _Errors(NamedTuple):
    """Takes normal scores to values in the model's units."""

    centre: Array
    std: Array
    shape: ErrorShape | None

    def forward(self, scores: Array) -> Array:
        if self.shape:
            return self.centre + self.shape.errors(scores, self.std)
        return self.centre + scores * self.std

    def _scores_and_pace(self, values: Array) -> tuple[Array, Array]:
        errors = values - self.centre
        std = np.maximum(self.std, 1e-30 * np.abs(errors) + 1e-150)
        return self.shape.scores(errors, std) if self.shape else (errors / std, std)

    def backward(self, values: Array) -> Array:
        scores, _ = self._scores_and_pace(values)
        return scores

    def log_slope(self, values: Array) -> Array:
        _, pace = self._scores_and_pace(values)
        return -np.log(pace)


class _Units(NamedTuple):
    """Takes values in the model's units to y's, through any warp."""

    target: TargetTransform

    def forward(self, values: Array) -> Array:
        return self.target.inverse(values)

    def backward(self, y: Array) -> Array:
        return self.target.transform(y)

    def log_slope(self, y: Array) -> Array:
        return np.log(self.target.slope_at(y))


class SoftClip(NamedTuple):
    """The range of y that is known, for each target."""

    low: Array
    high: Array
    #: Whether the model has a trend of its own, whose course extends that range.
    follows_trend: bool
    #: The normalised standard deviation of y. None believes every centre.
    spread: Array | None = None

    def believed(self, centre: Array, std: Array, target: TargetTransform) -> Array:
        """Scale a centre's excess over the range by the share of variance explained."""
        if self.spread is None:
            return centre
        within = np.clip(
            centre, target.transform(self.low), target.transform(self.high)
        )
        unexplained = np.minimum(std / self.spread, 1.0) ** 2
        return centre - unexplained * (centre - within)

    def including(self, low: Array, high: Array) -> "SoftClip":
        """Return the clip of a range that also holds another."""
        return self._replace(low=np.fmin(self.low, low), high=np.fmax(self.high, high))

    def _parts(self, y: Array) -> tuple[Array, Array, Array]:
        """Return the part of y within the limits, and the rest with its unit."""
        size = np.maximum(np.abs(self.high), 1.0)
        extent = np.where(self.high > self.low, self.high - self.low, size)
        within = np.clip(y, self.low - extent, self.high + extent)
        unit = _GIVE * extent
        return within, (y - within) / unit, unit

    def forward(self, y: Array) -> Array:
        """Draw in the values that lie beyond the limits."""
        within, excess, unit = self._parts(y)
        if not excess.any():
            return within
        return within + unit * np.sign(excess) * np.log1p(np.abs(excess))

    def backward(self, y: Array) -> Array:
        """Undo `forward`."""
        within, excess, unit = self._parts(y)
        if not excess.any():
            return within
        exponent = np.minimum(np.abs(excess), _FARTHEST)
        with np.errstate(invalid="ignore"):  # NumPy 1.24 warns of NaN.
            return within + unit * np.sign(excess) * np.expm1(exponent)

    def log_slope(self, y: Array) -> Array:
        """Return the logarithm of the derivative of `backward`."""
        _, excess, _ = self._parts(y)
        return np.minimum(np.abs(excess), _FARTHEST)


#: Values whose moments are integrated at once.
_BATCH = 2048


@dataclass(frozen=True, kw_only=True)
class Transformed(OfNormal):
    """A normal variable under a list of maps. `centre` and `std` are normalised."""

    centre: Array
    std: Array
    target: TargetTransform
    shape: ErrorShape | None
    soft_clip: SoftClip | None

    def __len__(self) -> int:
        return len(self.centre)

    def take(self, rows: Array | slice) -> "Transformed":
        return replace(self, centre=self.centre[rows], std=self.std[rows])

    @cached_property
    def _maps(self) -> list[MonotoneMap]:
        maps: list[MonotoneMap] = [
            _Errors(self.centre, self.std, self.shape),
            _Units(self.target),
        ]
        if soft_clip := self.soft_clip:
            if soft_clip.follows_trend:
                course = self.target.inverse(self.centre)
                soft_clip = soft_clip.including(course, course)
            maps.append(soft_clip)
        return maps

    def in_y_units(self, values: Array) -> Array:
        """Take values in the units of `centre` to y's."""
        for each in self._maps[1:]:
            values = each.forward(values)
        return values

    def values(self, scores: Array) -> Array:
        return self.in_y_units(self._maps[0].forward(scores))

    def normal_scores(self, y: Array) -> Array:
        for each in reversed(self._maps):
            y = each.backward(y)
        return y

    def cdf(self, y: Array) -> Array:
        lowest, highest = self.target.limits()
        inside = ndtr(self.normal_scores(y))
        return np.where(y < lowest, 0.0, np.where(y >= highest, 1.0, inside))

    def log_density(self, y: Array) -> Array:
        lowest, highest = self.target.limits()
        possible = (lowest <= y) & (y <= highest)
        log_slope: Array | float = 0.0
        for each in reversed(self._maps):
            log_slope = log_slope + each.log_slope(y)
            y = each.backward(y)
        return np.where(possible, log_normal_density(y) + log_slope, -np.inf)

    def moments(self) -> tuple[Array, Array]:
        n, n_targets = self.centre.shape
        mean = np.empty((n, n_targets))
        std = np.empty((n, n_targets))
        for part in blocks(n, max(1, _BATCH // n_targets)):
            y = self.take(part).values(NODES[:, None, None])
            middle = y[len(y) // 2].copy()  # Keeps the digits of a narrow distribution.
            y -= middle
            shift = np.einsum("k,k...->...", WEIGHTS, y)
            mean[part] = middle + shift
            std[part] = np.sqrt(np.einsum("k,k...->...", WEIGHTS, (y - shift) ** 2))
        # Rounding hides a spread that is far below y itself, but it is still there.
        return mean, np.maximum(std, np.spacing(np.abs(mean)) + 1e-150)
