"""Monotone warps of y. Targets are on the last axis, each with its own parameters."""

from typing import NamedTuple

import numpy as np
from scipy.special import exprel, softmax

from .._typing import Array

#: A rule for means over N(0, 1). Even steps cope with the joins of a warp's pieces.
_NODES = np.linspace(-7, 7, 71)
_WEIGHTS = softmax(-(_NODES**2) / 2)
#: A doubted value below a warp's domain counts as this share of the lowest value.
_FLOOR = 1e-9
#: A learned power holds this many ranges above the highest value.
_MARGIN = 0.5


class Log(NamedTuple):
    """h = log y."""

    low: Array  # The lowest value seen.

    def forward(self, y: Array) -> Array:
        """Return h(y)."""
        return np.log(np.where(y > 0, y, _FLOOR * self.low))

    def slope(self, y: Array) -> Array:
        """Return h'(y)."""
        return np.exp(-self.forward(y))

    def inverse(self, h: Array) -> Array:
        """Return y."""
        return np.exp(h)

    def moments(self, mean: Array, std: Array) -> tuple[Array, Array]:
        """Return the mean and std of y, given those of h."""
        first = np.exp(mean + std**2 / 2)
        return first, first * np.sqrt(np.expm1(std**2))

    def moment_slopes(self, mean: Array, std: Array) -> Array:
        """Differentiate `moments`: [of mean or std, in mean or std, ...]."""
        first, second = self.moments(mean, std)
        growth = 1 - 1 / np.expm1(-(std**2))
        return np.array([[first, first * std], [second, second * std * growth]])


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

    def _log(self, y: Array) -> Array:
        return np.log1p((np.clip(y, self.low, self.high) - self.low) / self.shift)

    def _share_of_low(self, y: Array) -> Array:
        share = np.minimum(y / np.where(self.low > 0, self.low, np.inf), 1.0)
        return np.where(self.low > 0, np.where(share > 0, share, _FLOOR), 1.0)

    def forward(self, y: Array) -> Array:
        """Return h(y)."""
        log = self._log(y)
        below = np.minimum(y - self.low, 0.0)
        below = np.where(self.low > 0, self.low * np.log(self._share_of_low(y)), below)
        above = np.maximum(y - self.high, 0.0) * np.exp((self.power - 1) * log)
        return log * exprel(self.power * log) + (below + above) / self.shift

    def slope(self, y: Array) -> Array:
        """Return h'(y)."""
        inside = np.exp((self.power - 1) * self._log(y)) / self.shift
        return inside / self._share_of_low(y)

    def inverse(self, h: Array) -> Array:
        """Return y."""
        top = self.forward(self.high)
        power = np.where(self.power == 0, 1e-30, self.power)
        y = self.low + self.shift * np.expm1(np.log1p(power * h.clip(0.0, top)) / power)
        y += np.maximum(h - top, 0.0) / self.slope(self.high)
        below = np.minimum(h, 0.0) * self.shift
        decay = np.exp(
            np.maximum(below / np.where(self.low > 0, self.low, np.inf), -600)
        )
        return np.where(self.low < 0, y + below, y * decay)

    def widened(self) -> "BoxCox":
        """Carry the power some way past the range, since new values may lie there."""
        down = np.where(self.low < 0, self.shift, np.minimum(self.shift, self.low)) / 2
        high = self.high + _MARGIN * (self.high - self.low)
        return BoxCox(self.low - down, high, self.power, self.shift - down)

    def _at_nodes(self, mean: Array, std: Array) -> Array:
        return self.inverse(mean + np.multiply.outer(_NODES, std))

    def moments(self, mean: Array, std: Array) -> tuple[Array, Array]:
        """Return the mean and std of y, given those of h."""
        y = self._at_nodes(mean, std)
        middle = y[len(y) // 2].copy()  # Keeps the digits of a narrow distribution.
        y -= middle
        first = np.einsum("k,k...->...", _WEIGHTS, y)
        second = np.einsum("k,k...->...", _WEIGHTS, (y - first) ** 2)
        return middle + first, np.sqrt(second)

    def moment_slopes(self, mean: Array, std: Array) -> Array:
        """Differentiate `moments`: [of mean or std, in mean or std, ...]."""
        y = self._at_nodes(mean, std)
        first, second = self.moments(mean, std)
        stopped = (self.low >= 0) & (y <= _FLOOR * self.low)
        rate = np.where(stopped, 0.0, 1 / self.slope(y))
        of = np.array([rate, rate * (y - first) / (second + 1e-300)])
        return np.einsum("jk,ik...->ij...", [_WEIGHTS, _WEIGHTS * _NODES], of)


Warp = Log | BoxCox


def box_cox_range(Y: Array, whole: Array) -> tuple[BoxCox, Array]:
    """Return the straight warp of the `whole`, and the least shift that Y supports."""
    low = whole.min(axis=0)
    columns = np.arange(Y.shape[1])
    gaps = np.sort(Y, axis=0) - low
    # A smaller shift would reward the likelihood for a spike on the lowest value. Ties
    # there stand for as wide a range as holds as many values again.
    ties = (gaps == gaps[0]).sum(axis=0)
    least = gaps[np.minimum(2 * ties - 1, len(Y) - 1), columns]
    usual = np.maximum(gaps[len(Y) // 2], least)
    usual = np.where(usual > 0, usual, 1.0)
    least = np.maximum(least, 1e-3 * usual)
    return BoxCox(low, whole.max(axis=0), np.ones(len(low)), usual), least
