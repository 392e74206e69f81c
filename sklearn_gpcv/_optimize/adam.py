"""Descend along noisy gradients, by Adam (Kingma and Ba, 2015)."""

from typing import NamedTuple

import numpy as np

from .._utils.types import Array

#: How much of each running mean a step keeps: the gradient's, its square's, the point's.
_OF_GRADIENT = 0.85
_OF_SQUARE = 0.98
_OF_POINT = 0.9
#: A gradient is cut to this many times the usual length.
_LONGEST = 2.0
#: Each square counts as at least this share of the mean one of its kind. Otherwise a
#: coordinate that hardly matters would wander as fast as any.
_FLOOR = 0.05
_WARM_UP = 5
#: In a longer descent, each step pulls less, as more rows have a say.
_PULLED_STEPS = 500


class Steps(NamedTuple):
    """For each coordinate, how it moves."""

    rates: Array  # The usual length of a step.
    pull: Array  # The share of its distance from the start that a step takes back.
    kinds: Array  # Integers, which coordinates of a like effect share.

    @classmethod
    def even(cls, size: int, rate: float) -> "Steps":
        """Return the same steps for all coordinates, with no pull."""
        return cls(np.full(size, rate), np.zeros(size), np.zeros(size, dtype=int))


class Adam:
    """A descent of a given number of steps, which shorten in its second half."""

    def __init__(self, start: Array, steps: Steps, n_steps: int) -> None:
        self.start = start
        self.steps = steps
        self.n_steps = n_steps
        self.point = start
        self.smoothed = start  # The running mean of the points, which is less noisy.
        self.n_done = 0
        self._mean = np.zeros(len(start))
        self._square = np.zeros(len(start))
        self._usual = 0.0
        self._counts = np.bincount(steps.kinds).clip(min=1)

    def _clipped(self, gradient: Array) -> Array:
        length = float(np.sqrt(gradient @ gradient)) + 1e-300
        usual = self._usual or length
        kept = min(length, _LONGEST * usual)
        self._usual = 0.9 * usual + 0.1 * kept
        return gradient * (kept / length)

    def step(self, gradient: Array, bounds: Array) -> None:
        """Move against a gradient at `point`, within some bounds."""
        rates, pull, kinds = self.steps
        self.n_done += 1
        gradient = self._clipped(gradient)
        self._mean += (1 - _OF_GRADIENT) * (gradient - self._mean)
        self._square += (1 - _OF_SQUARE) * (gradient**2 - self._square)
        mean = self._mean / (1 - _OF_GRADIENT**self.n_done)
        square = self._square / (1 - _OF_SQUARE**self.n_done)
        square += (_FLOOR * np.bincount(kinds, square) / self._counts)[kinds]

        move = rates * mean / np.sqrt(square + 1e-300)
        move += min(1, _PULLED_STEPS / self.n_steps) * pull * (self.point - self.start)
        left = 1 - self.n_done / (self.n_steps + 1)
        pace = min(1, self.n_done / _WARM_UP, 2 * left)
        self.point = np.clip(self.point - pace * move, bounds[:, 0], bounds[:, 1])
        self.smoothed = _OF_POINT * self.smoothed + (1 - _OF_POINT) * self.point
