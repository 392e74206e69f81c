"""The coordinates in which the optimiser moves."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from sklearn.gaussian_process.kernels import Kernel

from .._covariance.family import Scales
from .._covariance.structure import log_parameters, suited_thetas, theta_names, walk
from .._inputs.arrays import centre_and_spread, target_variance
from .._linalg import matmul
from .._typing import Array

#: Starting length scales, in units of the typical distance between rows.
_REACHES = (1.0, 0.3, 0.1)
_LOG_OF_NOTHING = -300.0


@dataclass(frozen=True)
class Space:
    """A kernel with theta = origin + directions @ point, for a point in a box.

    This ties hyperparameters together, or bounds a ratio of two, while the kernel
    remains an ordinary scikit-learn kernel.
    """

    kernel: Kernel
    origin: Array
    directions: Array  # (len(theta), len(point))
    bounds: Array  # (len(point), 2)
    start: Array
    restart_bounds: Array
    scales: list[Scales]  # Of the data, unless the starts and bounds follow from them.
    prior: tuple[Array, Array] | None = None  # A Gaussian's mean and precision.
    #: Takes a mask of X's columns to starts with short length scales along them.
    short_starts: Callable[[Array], list[Array]] | None = None

    @classmethod
    def of(cls, kernel: Kernel, X: Array, Y: Array) -> "Space":
        """Return the kernel's own coordinates."""
        numeric = X.ndim == 2 and X.dtype.kind == "f"
        spread = centre_and_spread(X)[1] if numeric else np.zeros(1)
        signal, noise = target_variance(Y), 0.1 * target_variance(Y, centred=True)
        scales = [Scales(signal, noise, reach * spread) for reach in _REACHES]
        theta, bounds = log_parameters(kernel)
        # A value of 0 is allowed, but no step can be taken from its logarithm.
        start = np.clip(np.maximum(theta, _LOG_OF_NOTHING), *bounds.T)
        q = len(theta)
        return cls(kernel, np.zeros(q), np.eye(q), bounds, start, bounds, scales)

    @cached_property
    def suited(self) -> Array:
        """A point for each of `scales`, whatever the bounds."""
        points = suited_thetas(self.kernel, self.scales)
        return np.where(np.isnan(points), self.start, points)

    def point_of(self, kernel: Kernel) -> Array | None:
        """Return the point nearest to a kernel, if it is of this one's structure."""
        mine, other = (
            [*map(type, walk(k)), *theta_names(k)] for k in (self.kernel, kernel)
        )
        if mine != other:
            return None
        theta = np.maximum(log_parameters(kernel)[0], _LOG_OF_NOTHING) - self.origin
        if not self.scales:
            theta = np.linalg.lstsq(self.directions, theta, rcond=None)[0]
        return np.clip(theta, *self.bounds.T)

    def kernel_at(self, point: Array) -> Kernel:
        """Return a copy of the kernel with the hyperparameters of a point."""
        with np.errstate(divide="ignore"):
            return self.kernel.clone_with_theta(self.theta(point))

    def theta(self, point: Array) -> Array:
        """Return the log hyperparameters at a point."""
        return self.origin + self.directions @ point

    def pull_back(self, derivative: Array) -> Array:
        """Turn a gradient or a curvature in theta into one in the point."""
        if derivative.ndim == 1:
            return derivative @ self.directions
        if self.scales:  # A kernel's own coordinates.
            return derivative
        return matmul(self.directions.T, matmul(derivative, self.directions))

    def draw(self, count: int, rng: np.random.RandomState) -> list[Array]:
        """Draw starting points for restarts, log-uniformly."""
        if not count:
            return []
        if not np.isfinite(self.restart_bounds).all():
            raise ValueError(
                "Multiple optimizer restarts (n_restarts_optimizer>0) requires that "
                "all bounds are finite. Give the kernel finite, non-zero bounds."
            )
        lower, upper = self.restart_bounds.T
        return list(rng.uniform(lower, upper, (count, len(lower))))
