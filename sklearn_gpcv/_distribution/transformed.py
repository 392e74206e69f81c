"""A Gaussian prediction, seen through a warp of y or a learned shape of the errors."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from .._data.target import TargetTransform
from .._utils.linalg import blocks
from .._utils.types import Array
from .base import NODES, WEIGHTS, OfNormal, log_normal_density
from .shape import ErrorShape
from .soft_clip import SoftClip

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
