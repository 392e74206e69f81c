"""A Gaussian prediction, seen through a warp of y or a learned shape of the errors.

A warp is learned on the range of y. Far beyond it, an ordinary error bar can become an
astronomical one. So a prediction is left as it is up to one range beyond the data, and
from there grows only as a logarithm.

A warp also magnifies a guess. So a prediction's centre goes beyond the data only as far
as the model is sure of it.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from .._table.target import TargetTransform
from .._utils.linalg import blocks
from .._utils.types import Array
from .base import NODES, WEIGHTS, OfNormal, log_normal_density
from .shape import ErrorShape

#: Beyond the limit, each factor of e adds this share of the range.
_GIVE = 0.25
#: This many factors of e are as good as infinity.
_FARTHEST = 200.0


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

    def limit(self, y: Array) -> Array:
        """Draw in the values that lie beyond the limits."""
        within, excess, unit = self._parts(y)
        if not excess.any():
            return within
        return within + unit * np.sign(excess) * np.log1p(np.abs(excess))

    def release(self, y: Array) -> tuple[Array, Array]:
        """Undo `limit`. Also return the logarithm of this map's derivative."""
        within, excess, unit = self._parts(y)
        if not excess.any():
            return within, excess
        exponent = np.minimum(np.abs(excess), _FARTHEST)
        with np.errstate(invalid="ignore"):  # NumPy 1.24 warns of NaN.
            return within + unit * np.sign(excess) * np.expm1(exponent), exponent


#: Values whose moments are integrated at once.
_BATCH = 2048


@dataclass(frozen=True, kw_only=True)
class Transformed(OfNormal):
    """y = soft_clip(target^-1(centre + error)). `centre` and `std` are normalised."""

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
    def _soft_clip(self) -> SoftClip | None:
        if self.soft_clip and self.soft_clip.follows_trend:
            course = self.target.inverse(self.centre)
            return self.soft_clip.including(course, course)
        return self.soft_clip

    def in_y_units(self, normalized: Array) -> Array:
        """Take values in the units of `centre` to y's."""
        y = self.target.inverse(normalized)
        return self._soft_clip.limit(y) if self._soft_clip else y

    def values(self, scores: Array) -> Array:
        if self.shape:
            return self.in_y_units(self.centre + self.shape.errors(scores, self.std))
        return self.in_y_units(self.centre + scores * self.std)

    def _scores(self, released: Array) -> tuple[Array, Array]:
        """Undo `values`, from before any soft clip. Also return the errors' slope."""
        errors = self.target.transform(released) - self.centre
        std = np.maximum(self.std, 1e-30 * np.abs(errors) + 1e-150)
        return self.shape.scores(errors, std) if self.shape else (errors / std, std)

    def _released(self, y: Array) -> tuple[Array, Array]:
        """Undo any soft clip. Also return the logarithm of this map's derivative."""
        return self._soft_clip.release(y) if self._soft_clip else (y, np.zeros(()))

    def normal_scores(self, y: Array) -> Array:
        released, _ = self._released(y)
        scores, _ = self._scores(released)
        return scores

    def cdf(self, y: Array) -> Array:
        lowest, highest = self.target.limits()
        inside = ndtr(self.normal_scores(y))
        return np.where(y < lowest, 0.0, np.where(y >= highest, 1.0, inside))

    def log_density(self, y: Array) -> Array:
        released, log_slope = self._released(y)
        scores, std = self._scores(released)
        log_slope = log_slope + np.log(self.target.slope_at(released)) - np.log(std)
        lowest, highest = self.target.limits()
        possible = (lowest <= y) & (y <= highest)
        return np.where(possible, log_normal_density(scores) + log_slope, -np.inf)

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
