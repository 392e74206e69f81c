"""Descend along noisy gradients, by Adam (Kingma and Ba, 2015)."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numba import float64, int64, types

from .._utils.compiling import array, compiled
from .._utils.types import Array

#: A step keeps so much of the running means of the gradient, its square and the point.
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


def _advance(
    state: Any, gradient: Any, fixed: Any, kinds: Any, floors: Any, scalars: Any
) -> None:
    point, smoothed, mean, square = state[0], state[1], state[2], state[3]
    start, rates, pull, lower, upper, share_of_kind = (
        fixed[0],
        fixed[1],
        fixed[2],
        fixed[3],
        fixed[4],
        fixed[5],
    )
    clip, of_mean, of_square, pace = scalars
    for j in range(len(gradient)):
        slope = clip * gradient[j]
        mean[j] += (1 - _OF_GRADIENT) * (slope - mean[j])
        square[j] += (1 - _OF_SQUARE) * (slope * slope - square[j])
        floors[kinds[j]] += _FLOOR * share_of_kind[j] * square[j]
    for j in range(len(gradient)):
        spread = math.sqrt(of_square * (square[j] + floors[kinds[j]]) + 1e-300)
        move = rates[j] * of_mean * mean[j] / spread + pull[j] * (point[j] - start[j])
        point[j] = min(max(point[j] - pace * move, lower[j]), upper[j])
        smoothed[j] += (1 - _OF_POINT) * (point[j] - smoothed[j])


@cache
def _loop() -> Callable[..., None]:
    """Return the step as one compiled call, during which another descent can run."""
    arguments = (
        array(float64, 2, writable=True),
        array(float64, 1),
        array(float64, 2),
        array(int64, 1),
        array(float64, 1, writable=True),
        types.UniTuple(float64, 4),
    )
    return compiled(_advance, arguments)


class Adam:
    """A descent of a given number of steps, which shorten in its second half."""

    def __init__(self, start: Array, bounds: Array, steps: Steps, n_steps: int) -> None:
        self.n_steps = n_steps
        self.n_done = 0
        self._kinds = steps.kinds
        self._counts = np.bincount(steps.kinds)
        pull = min(1, _PULLED_STEPS / n_steps) * steps.pull
        share_of_kind = 1 / self._counts[steps.kinds]
        self._fixed = np.array([start, steps.rates, pull, *bounds.T, share_of_kind])
        self._state = np.array([start, start, 0 * start, 0 * start])
        self._usual = 0.0

    @property
    def point(self) -> Array:
        """Where the next gradient is wanted. A step changes it in place."""
        return self._state[0]

    def smoothed(self) -> Array:
        """Return the running mean of the points, which is less noisy."""
        return self._state[1].copy()

    def jump(self, point: Array) -> None:
        """Go on from another point, and forget the steps so far."""
        self._state[:2] = point
        self._state[2] = 0.0

    def step(self, gradient: Array) -> None:
        """Move against a gradient at `point`, unless that is not finite."""
        self.n_done += 1
        length = math.sqrt(gradient @ gradient) + 1e-300
        if not math.isfinite(length):
            return
        usual = self._usual or length
        kept = min(length, _LONGEST * usual)
        self._usual = 0.9 * usual + 0.1 * kept
        left = 1 - self.n_done / (self.n_steps + 1)
        scalars = (
            kept / length,
            1 / (1 - _OF_GRADIENT**self.n_done),
            1 / (1 - _OF_SQUARE**self.n_done),
            min(1.0, self.n_done / _WARM_UP, 2 * left),
        )
        floors = np.zeros(len(self._counts))
        _loop()(self._state, gradient, self._fixed, self._kinds, floors, scalars)
