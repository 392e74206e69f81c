"""Put any loss on the scale of log(error), whatever the units of y.

A CRPS of 1e-4 would meet an optimiser's absolute tolerances far from the optimum, and
a penalty can only be weighed against a loss with no units. How a rule grows with the
size of the errors is found by trying it, so users' rules are treated as ours are.
"""

from typing import NamedTuple

import numpy as np

from .._utils.arrays import mean_variance
from .._utils.types import Array
from ..scoring_rules import ScoringRule, _mean_loss, _MeanLoss


def try_rule(rule: ScoringRule, Y: Array, size: float) -> _MeanLoss:
    """Score forecasts whose errors and standard deviation are of a given size."""
    sample = np.nan_to_num(Y[:: 1 + len(Y) // 100])
    y = np.repeat(sample.reshape(-1, 1), 4, axis=1)
    mean = y + size * np.array([-0.3, 0.3, -1.2, 1.2])
    return _mean_loss(rule, y, mean, np.array(size**2))


class LossScale(NamedTuple):
    """The map loss -> gain * asinh((loss - floor) / unit); linear with no unit."""

    gain: float = 1.0
    floor: float = 0.0
    unit: float | None = None

    @classmethod
    def of(cls, rule: ScoringRule, Y: Array) -> "LossScale":
        """Find the map for a rule."""
        size = np.sqrt(mean_variance(Y))
        wide = try_rule(rule, Y, size).loss
        middle = try_rule(rule, Y, size / 8).loss
        narrow = try_rule(rule, Y, size / 64).loss
        if not wide > middle > narrow:
            largest = max(abs(wide), abs(middle), abs(narrow))
            return cls(gain=1 / (largest or 1.0))
        power = np.log((wide - middle) / (middle - narrow)) / np.log(8)
        if power > 0.1:  # As CRPS: log(loss), counted from a perfect forecast's loss.
            floor = try_rule(rule, Y, size * 1e-30).loss
            return cls(floor=floor, unit=1e-20 * (wide - floor))
        if power < -0.1:  # As the quadratic score: -log(-loss), continued through 0.
            return cls(gain=-1 / power, unit=(wide - middle) / (8**-power - 1) / 10)
        return cls(gain=np.log(8) / (wide - middle))  # As the log score.

    def value(self, loss: float) -> float:
        """Return the mapped loss."""
        if self.unit is None:
            return self.gain * loss
        return self.gain * np.arcsinh((loss - self.floor) / self.unit)

    def slope(self, loss: float) -> float:
        """Return the map's derivative."""
        if self.unit is None:
            return self.gain
        return self.gain / np.hypot(loss - self.floor, self.unit)
