"""The space of a user's own kernel."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.gaussian_process.kernels import Kernel

from .._families.family import Scales
from .._families.structure import log_parameters, suited_thetas
from .._utils.arrays import is_float_table, mean_square, mean_variance, spread_of
from .._utils.caching import cached_property
from .._utils.types import Array
from .problem import FLAT, Descent, Problem, Start
from .space import LOG_OF_NOTHING, Directions, Space

#: Starting length scales, in units of the typical distance between rows.
_LENGTHS = (1.0, 0.3, 0.1)
#: A start is misplaced if it is this many times off what suits the data.
_MISPLACED_LENGTH = 10.0
_MISPLACED_VARIANCE = 100.0
#: A length scale has collapsed if it ends this many times too short.
_COLLAPSED = 30.0


@dataclass(frozen=True, kw_only=True)
class UserSpace(Space):
    """A user's kernel, with its own start and bounds. The point is its theta."""

    scales: list[Scales]  # Of the data, which that start may not suit.

    @classmethod
    def of(cls, kernel: Kernel, X: Array, Y: Array) -> "UserSpace":
        """Return the kernel's own coordinates."""
        spread = spread_of(X) if is_float_table(X) else np.zeros(1)
        signal = mean_square(Y)
        noise = 0.1 * mean_variance(Y)
        theta, bounds = log_parameters(kernel)
        start = np.maximum(theta, LOG_OF_NOTHING)
        return cls(
            kernel=kernel,
            origin=np.zeros(len(theta)),
            directions=Directions.identity(len(theta)),
            bounds=bounds,
            start=np.clip(start, bounds[:, 0], bounds[:, 1]),
            restart_bounds=bounds,
            scales=[Scales(signal, noise, length * spread) for length in _LENGTHS],
        )

    @cached_property
    def suited(self) -> Array:
        """A point for each of `scales`, whatever the bounds."""
        thetas = suited_thetas(self.kernel, self.scales)
        points = np.array([self.padded(theta) for theta in thetas])
        return np.where(np.isnan(points), self.start, points)

    @property
    def is_length(self) -> Array:
        """Mark the coordinates that are length scales."""
        return self.suited[0] != self.suited[-1]

    def theta(self, point: Array) -> Array:
        return point

    def pull_back(self, derivative: Any) -> Any:
        return derivative

    def _nearest_point(self, theta: Array) -> Array:
        return theta

    def second_start(self, problem: Problem, found: Descent) -> Start | None:
        """Return a start that suits the data, if the fit looks stuck.

        A start in the wrong units sits on a plateau, where K is nearly diagonal or
        nearly constant and the gradient says nothing.
        """
        end = found.best.point
        suited = self.clip(self.suited)
        is_length = self.is_length
        limit = np.where(is_length, _MISPLACED_LENGTH, _MISPLACED_VARIANCE)
        misplaced = np.abs(self.start - suited[0]) > np.log(limit)
        collapsed = is_length & (end < suited[0] - np.log(_COLLAPSED))
        flat = problem.gain(found.best) < FLAT
        if not (flat or misplaced.any() or collapsed.any()):
            return None
        guess = problem.best_of(suited)
        # A fit with half the error of a fair guess had a start worth respecting.
        if guess.value > found.total + np.log(2) and not flat:
            return None
        return Start(problem, guess.point)
