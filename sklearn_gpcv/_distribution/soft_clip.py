"""Keep a warp from running away.

A warp is learned on the range of y. Far beyond it, an ordinary error bar can become an
astronomical one. So a prediction is left as it is up to one range beyond the data, and
from there grows only as a logarithm.

A warp also magnifies a guess. So a prediction's centre goes beyond the data only as far
as the model is sure of it.
"""

from typing import NamedTuple

import numpy as np

from .._data.target import TargetTransform
from .._utils.types import Array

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
