"""The transform of y: any monotone warp, and then its centre and scale.

Targets are on the last axis, each with its own parameters.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit

from .._utils.arrays import (
    at_rank,
    count_known,
    extremes_of,
    weighted_centre_and_spread,
)
from .._utils.types import Array

#: An outlier below a warp's domain counts as this share of the lowest value.
_FLOOR = 1e-9
#: A learned power holds this many ranges above the highest value.
_MARGIN = 0.5
#: exp() of this can still be squared.
_LARGEST_LOG = 300.0
#: Where no share is exactly 0 or 1, the logit's offset is this share of the nearest.
_SLIGHT = 1e-3


def _refuse(Y: Array, outside: Array, reason: str) -> None:
    if outside.any():
        raise ValueError(f"y holds the value {Y[outside][0]:.6g}, but {reason}")


def _room_for_ties(ordered: Array) -> Array:
    """Return the distance that holds as many values again as are tied for the least.

    `ordered` holds sorted distances from an end of the range. Ties there stand for
    values that were spread about this widely.
    """
    ties = (ordered == ordered[0]).sum(axis=0)
    return at_rank(ordered, np.minimum(2 * ties, count_known(ordered)) - 1)


class Log(NamedTuple):
    """h = log y."""

    low: Array  # The lowest value seen.

    @classmethod
    def of(cls, Y: Array) -> "Log":
        """Return the warp for some values."""
        warp = cls(low=extremes_of(Y)[0])
        warp.check(Y)
        return warp

    def check(self, Y: Array) -> None:
        """Refuse values outside the domain."""
        reason = (
            'warp_y="log" needs positive values. Use warp_y="auto", which takes any.'
        )
        _refuse(Y, Y <= 0, reason)

    def limits(self) -> tuple[Array | float, float]:
        """Return the lowest and the highest y that `inverse` can approach."""
        return 0.0, np.inf

    def forward(self, y: Array) -> Array:
        """Return h(y)."""
        return np.log(np.where(y <= 0, _FLOOR * self.low, y))

    def slope(self, y: Array) -> Array:
        """Return h'(y)."""
        return np.exp(-self.forward(y))

    def inverse(self, h: Array) -> Array:
        """Return y."""
        ceiling = np.minimum(np.log(self.low) + _LARGEST_LOG, 2 * _LARGEST_LOG)
        return np.exp(np.minimum(h, ceiling))


class Logit(NamedTuple):
    """h = log((y + below) / (1 - y + above)), for shares.

    The offsets give exact 0 and 1 a finite place. The inverse stops at those two.
    """

    below: Array
    above: Array

    @classmethod
    def of(cls, Y: Array) -> "Logit":
        """Return the warp for some values."""
        warp = cls(below=cls._offset(Y), above=cls._offset(1 - Y))
        warp.check(Y)
        return warp

    @staticmethod
    def _offset(distances: Array) -> Array:
        ordered = np.sort(distances, axis=0)
        offset = np.where(
            ordered[0] > 0, _SLIGHT * ordered[0], _room_for_ties(ordered) / 2
        )
        return np.where(offset > 0, offset, 0.5)

    def check(self, Y: Array) -> None:
        """Refuse values outside the domain."""
        reason = 'warp_y="logit" needs shares from 0 to 1. Divide percentages by 100.'
        _refuse(Y, (Y < 0) | (Y > 1), reason)

    def limits(self) -> tuple[Array | float, float]:
        """Return the lowest and the highest y that `inverse` can approach."""
        return 0.0, 1.0

    def _sides(self, y: Array) -> tuple[Array, Array]:
        y = np.clip(y, 0.0, 1.0)
        return y + self.below, (1 - y) + self.above

    def forward(self, y: Array) -> Array:
        """Return h(y)."""
        left, right = self._sides(y)
        return np.log(left) - np.log(right)

    def slope(self, y: Array) -> Array:
        """Return h'(y)."""
        left, right = self._sides(y)
        return 1 / left + 1 / right

    def inverse(self, h: Array) -> Array:
        """Return y."""
        return np.clip((1 + self.below + self.above) * expit(h) - self.below, 0.0, 1.0)


class BoxCox(NamedTuple):
    """The Box-Cox power of 1 + (y - low) / shift, on about the range that was seen.

    Beyond it the data say little, and a negative power would have no finite mean. So it
    goes on as a line, except that positive data stay positive: below `low` it is then a
    logarithm. If `low` is 0, the inverse stops there.
    """

    low: Array
    high: Array
    power: Array
    shift: Array

    def check(self, Y: Array) -> None:
        """Refuse values outside the domain."""
        outside = np.where(self.low > 0, Y <= 0, (self.low == 0) & (Y < 0))
        reason = "the warp that was learned keeps y positive. Call fit on all the rows."
        _refuse(Y, outside, reason)

    def limits(self) -> tuple[Array | float, float]:
        """Return the lowest and the highest y that `inverse` can approach."""
        return np.where(self.low < 0, -np.inf, 0.0), np.inf

    @property
    def _positive_low(self) -> Array:
        return np.where(self.low > 0, self.low, np.inf)

    @property
    def _nonzero_power(self) -> Array:
        return np.where(self.power == 0, 1e-30, self.power)

    def _log(self, y: Array) -> Array:
        return np.log1p((np.clip(y, self.low, self.high) - self.low) / self.shift)

    def _share_of_low(self, y: Array) -> Array:
        share = np.minimum(y / self._positive_low, 1.0)
        return np.where(self.low > 0, np.where(share > 0, share, _FLOOR), 1.0)

    def forward(self, y: Array) -> Array:
        """Return h(y)."""
        log = self._log(y)
        power = self._nonzero_power
        with np.errstate(invalid="ignore"):  # NumPy 1.24 warns of NaN.
            inside = np.expm1(power * log) / power
        if np.all((self.low <= y) & (y <= self.high)):
            return inside
        as_line = np.minimum(y - self.low, 0.0)
        as_logarithm = self.low * np.log(self._share_of_low(y))
        below = np.where(self.low > 0, as_logarithm, as_line)
        above = np.maximum(y - self.high, 0.0) * np.exp((self.power - 1) * log)
        return inside + (below + above) / self.shift

    def slope(self, y: Array) -> Array:
        """Return h'(y)."""
        inside = np.exp((self.power - 1) * self._log(y)) / self.shift
        return inside / self._share_of_low(y)

    def inverse(self, h: Array) -> Array:
        """Return y."""
        top = self.forward(self.high)
        power = self._nonzero_power
        with np.errstate(invalid="ignore"):  # NumPy 1.24 warns of NaN.
            growth = np.expm1(np.log1p(power * h.clip(0.0, top)) / power)
        y = self.low + self.shift * growth
        y += np.maximum(h - top, 0.0) / self.slope(self.high)
        below = np.minimum(h, 0.0) * self.shift
        decay = np.exp(np.maximum(below / self._positive_low, -_LARGEST_LOG))
        return np.where(self.low < 0, y + below, y * decay)

    def widened(self) -> "BoxCox":
        """Carry the power some way past the range, since new values may lie there."""
        down = np.where(self.low < 0, self.shift, np.minimum(self.shift, self.low)) / 2
        high = self.high + _MARGIN * (self.high - self.low)
        return self._replace(low=self.low - down, high=high, shift=self.shift - down)


Warp = Log | Logit | BoxCox
#: The warps that `warp_y` names, which are not learned.
NAMED_WARPS: dict[str | None, type[Log] | type[Logit]] = {"log": Log, "logit": Logit}


def box_cox_range(Y: Array, whole: Array) -> tuple[BoxCox, Array]:
    """Return the straight warp of the `whole`, and the least shift that Y supports."""
    low, high = extremes_of(whole)
    ordered = np.sort(Y, axis=0) - low
    # A smaller shift would reward the likelihood for a spike on the lowest value.
    least = _room_for_ties(ordered)
    usual = np.maximum(at_rank(ordered, count_known(ordered) // 2), least)
    usual = np.where(usual > 0, usual, 1.0)
    straight = BoxCox(low, high, power=np.ones(len(low)), shift=usual)
    return straight, np.fmax(least, 1e-3 * usual)


class TargetTransform(NamedTuple):
    """warp(y) = centre + scale * normalised y. Targets are on the last axis."""

    centre: Array
    scale: Array
    warp: Warp | None = None

    @classmethod
    def of(
        cls,
        Y: Array,
        *,
        normalize: bool,
        warp: Warp | None,
        weights: Array | None = None,
    ) -> "TargetTransform":
        """Return the transform that applies a warp, and then normalises Y if asked."""
        if not normalize and not isinstance(warp, BoxCox):
            return cls(np.zeros(Y.shape[1]), np.ones(Y.shape[1]), warp)
        centre, spread = weighted_centre_and_spread(
            warp.forward(Y) if warp else Y, weights
        )
        varies = spread > 0
        # A constant target has no unit but that of the others.
        scale = np.where(varies, spread, spread[varies].min() if varies.any() else 1.0)
        if not normalize:  # A learned warp changes the shape of y, but not its size.
            mean, std = weighted_centre_and_spread(Y, weights)
            scale = scale / np.where(std > 0, std, 1.0)
            centre = centre - scale * mean
        return cls(centre, scale, warp)

    def check(self, Y: Array) -> None:
        """Refuse values that the transform cannot take."""
        if Y.shape[1] != len(self.scale):
            raise ValueError(
                f"y has {Y.shape[1]} targets, but the model was fitted on "
                f"{len(self.scale)}. Pass the same targets, or call fit."
            )
        if self.warp:
            self.warp.check(Y)

    def limits(self) -> tuple[Array | float, float]:
        """Return the lowest and the highest y that a prediction can approach."""
        return self.warp.limits() if self.warp else (-np.inf, np.inf)

    def transform(self, Y: Array) -> Array:
        """Normalise values."""
        H = self.warp.forward(Y) if self.warp else Y
        return (H - self.centre) / self.scale

    def inverse(self, Z: Array) -> Array:
        """Return normalised values in y's units."""
        H = self.centre + self.scale * Z
        return self.warp.inverse(H) if self.warp else H

    def slope_at(self, Y: Array) -> Array:
        """Return the derivative of `transform`, at values in y's units."""
        of_warp = self.warp.slope(Y) if self.warp else 1.0
        return of_warp / self.scale

    def slope(self, Z: Any) -> Array:
        """Return the derivative of `transform`, at normalised values."""
        return self.slope_at(self.inverse(Z))

    def scale_variance(self, variance: Array, Z: Any = 0.0) -> Array:
        """Normalise variances. Under a warp they are those of small errors near Z."""
        if not np.any(variance):
            return variance
        slope = self.slope(Z)
        return variance * slope * slope
