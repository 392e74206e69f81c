"""The Gaussian prediction."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from .._utils.types import Array
from .base import OfNormal, log_normal_density


@dataclass(frozen=True)
class Gaussian(OfNormal):
    """Means and standard deviations in y's units, both of shape (n, n_targets)."""

    mean: Array
    std: Array

    def __len__(self) -> int:
        return len(self.mean)

    def take(self, rows: Array | slice) -> "Gaussian":
        return Gaussian(self.mean[rows], self.std[rows])

    def moments(self) -> tuple[Array, Array]:
        return self.mean, self.std

    def values(self, scores: Array) -> Array:
        return self.mean + scores * self.std

    def normal_scores(self, y: Array) -> Array:
        return (y - self.mean) / self._positive_std(y)

    def cdf(self, y: Array) -> Array:
        return ndtr(self.normal_scores(y))

    def log_density(self, y: Array) -> Array:
        return log_normal_density(self.normal_scores(y)) - np.log(self._positive_std(y))

    def _positive_std(self, y: Array) -> Array:
        """A std of 0 is a point forecast, which is reached as a limit."""
        return np.maximum(self.std, 1e-30 * np.abs(y - self.mean) + 1e-300)
