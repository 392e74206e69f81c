"""What every predictive distribution offers, and the Gaussian one."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri, softmax

from .._utils.types import Array

#: A rule for means over N(0, 1). Even steps cope with the joins of a warp's pieces.
NODES = np.linspace(-9, 9, 91)
WEIGHTS = softmax(-(NODES**2) / 2)
#: A finer one for scores, whose integrand has a kink.
FINE_NODES = np.linspace(-6.5, 6.5, 521)


class Atoms(NamedTuple):
    """Many weighted values that stand for a distribution."""

    values: Array  # (n_atoms, n, n_targets)
    weights: Array  # (n_atoms, 1 or n, 1)


class Distribution(ABC):
    """A distribution for each row and target.

    Arrays end with the axes (n, n_targets). Levels, draws and the like come first.
    """

    @abstractmethod
    def __len__(self) -> int:
        """Return the number of rows."""

    @abstractmethod
    def take(self, rows: Array | slice) -> "Distribution":
        """Return the distributions of some rows."""

    @abstractmethod
    def moments(self) -> tuple[Array, Array]:
        """Return the means and the standard deviations."""

    @abstractmethod
    def quantiles(self, levels: Array) -> Array:
        """Return the quantiles at some levels between 0 and 1."""

    @abstractmethod
    def cdf(self, y: Array) -> Array:
        """Return the probability of a value of at most y."""

    @abstractmethod
    def log_density(self, y: Array) -> Array:
        """Return the logarithm of the density at y."""

    @abstractmethod
    def atoms(self, nodes: Array = FINE_NODES) -> Atoms:
        """Return a stand-in at evenly spaced normal scores, for expectations."""

    def continuous(self) -> "Distribution":
        """Return the distribution before it is taken to any support of y."""
        return self

    def normal_scores(self, y: Array) -> Array:
        """Return the standard normal values that are as extreme as y is."""
        return ndtri(self.cdf(y).clip(1e-16, 1 - 1e-16))

    def interval(self, confidence: float) -> Array:
        """Return the lower and upper bounds of the central interval."""
        return self.quantiles(np.array([1 - confidence, 1 + confidence]) / 2)

    def covers(self, y: Array, confidence: float) -> Array:
        """Mark the values inside the central interval, up to rounding."""
        lower, upper = self.interval(confidence)
        rounding = 1e-14 * np.fmax.reduce(np.abs(y), axis=0)
        return (lower - rounding <= y) & (y <= upper + rounding)


class OfNormal(Distribution):
    """An increasing function of a standard normal variable."""

    @abstractmethod
    def values(self, scores: Array) -> Array:
        """Take standard normal values to y. Normal draws so become draws of y."""

    def quantiles(self, levels: Array) -> Array:
        return self.values(ndtri(levels)[:, None, None])

    def atoms(self, nodes: Array = FINE_NODES) -> Atoms:
        scores = nodes[:, None, None]
        return Atoms(self.values(scores), softmax(-(scores**2) / 2))


def log_normal_density(scores: Array) -> Array:
    """Return the logarithm of the standard normal density."""
    return -(scores**2 + np.log(2 * np.pi)) / 2


class HeldOutPredictions(NamedTuple):
    """Training rows, each with its y and what the other rows predict of it."""

    rows: Array
    Y: Array
    predicted: Distribution

    def of(self, marked: Array) -> "HeldOutPredictions":
        """Return those of the marked training rows."""
        kept = marked[self.rows]
        return HeldOutPredictions(
            self.rows[kept], self.Y[kept], self.predicted.take(kept)
        )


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
