"""Put any loss on the scale of log(error), whatever the units of y.

A CRPS of 1e-4 would meet an optimiser's absolute tolerances far from the optimum, and
a penalty can only be weighed against a loss with no units. How a rule grows with the
size of the errors is found by trying it, so users' rules are treated as ours are.
"""

from typing import NamedTuple

import numpy as np

from .._inputs.arrays import target_variance
from .._typing import Array
from ..scoring_rules import LogScore, ScoringRule, _mean_loss


def _trial(rule: ScoringRule, Y: Array, size: float) -> tuple[float, Array, Array]:
    """Score forecasts whose errors and standard deviation are of a given size."""
    y = np.repeat(Y[:: 1 + len(Y) // 100].reshape(-1, 1), 4, axis=1)
    mean = y + size * np.array([-0.3, 0.3, -1.2, 1.2])
    return _mean_loss(rule, y, mean, np.array(size**2))


def ignores_variance(rule: ScoringRule | None, Y: Array) -> bool:
    """Tell whether a rule, like "press", cannot identify the variance."""
    size = np.sqrt(target_variance(Y, centred=True))
    return rule is not None and not _trial(rule, Y, size)[2].any()


def flat_loss(rule: ScoringRule | None, Y: Array) -> float:
    """Return the loss of a model that knows only the mean and variance of Y."""
    variance = np.array(target_variance(Y, centred=True))
    return _mean_loss(rule or LogScore(), Y, Y.mean(axis=0), variance)[0]


class LossScale(NamedTuple):
    """The map loss -> gain * asinh((loss - floor) / unit); linear with no unit."""

    gain: float = 1.0
    floor: float = 0.0
    unit: float | None = None

    @classmethod
    def of(cls, rule: ScoringRule | None, Y: Array) -> "LossScale":
        """Find the map for a rule; the likelihood (None) needs none."""
        if rule is None:
            return cls()
        size = np.sqrt(target_variance(Y, centred=True))
        wide, middle, narrow = (_trial(rule, Y, size / k)[0] for k in (1, 8, 64))
        if not wide > middle > narrow:
            return cls(gain=1 / (max(abs(wide), abs(middle), abs(narrow)) or 1.0))
        power = np.log((wide - middle) / (middle - narrow)) / np.log(8)
        if power > 0.1:  # As CRPS: log(loss), counted from a perfect forecast's loss.
            floor = _trial(rule, Y, size * 1e-30)[0]
            return cls(1.0, floor, 1e-20 * (wide - floor))
        if power < -0.1:  # As the quadratic score: -log(-loss), continued through 0.
            return cls(-1 / power, 0.0, (wide - middle) / (8**-power - 1) / 10)
        return cls(gain=np.log(8) / (wide - middle))  # As the log score.

    def __call__(self, loss: float) -> tuple[float, float]:
        """Return the mapped loss, and the map's derivative."""
        if self.unit is None:
            return self.gain * loss, self.gain
        excess = loss - self.floor
        slope = self.gain / np.hypot(excess, self.unit)
        return self.gain * np.arcsinh(excess / self.unit), slope
