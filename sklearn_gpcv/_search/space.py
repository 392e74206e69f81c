"""The coordinates in which the optimiser moves."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import block_diag
from sklearn.gaussian_process.kernels import Kernel

from .._covariance.family import Scales
from .._covariance.structure import log_parameters, suited_thetas, theta_names, walk
from .._inputs.arrays import centre_and_spread, target_variance
from .._linalg import matmul
from .._typing import Array
from .prior import Prior

#: Starting length scales, in units of the typical distance between rows.
_REACHES = (1.0, 0.3, 0.1)
_LOG_OF_NOTHING = -300.0
#: The width of a prior that changes nothing.
_NO_PRIOR = 1e3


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
    #: Of the data, unless the start and the bounds already follow from them.
    scales: list[Scales] = field(default_factory=list)
    prior: Prior | None = None
    quiet_start: Array | None = None  # The start, with hardly any noise.
    #: Takes X and a mask of its columns to a start with short length scales along them.
    short_start: Callable[[Array, Array], Array] | None = None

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
        points = self.padded(suited_thetas(self.kernel, self.scales))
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

    def with_widths(self, learned: Prior | None) -> "Space":
        """Return the space with the prior's widths from an earlier descent."""
        prior = self.prior
        if (
            prior
            and learned
            and [g.at for g in prior.groups] == [g.at for g in learned.groups]
        ):
            variances = prior.variances.copy()
            for group in learned.groups:
                variances[group.at] = learned.variances[group.at]
            return replace(self, prior=Prior(prior.mean, variances, learned.groups))
        return self

    def extended(self, start: Array, bounds: Array, prior: Prior) -> "Space":
        """Return the space with further coordinates, after the kernel's theta."""
        size = len(self.start)
        own = self.prior or Prior(self.start, np.full(size, _NO_PRIOR**2))
        mean, variances = (np.append(*pair) for pair in zip(own[:2], prior[:2]))
        return replace(
            self,
            origin=np.append(self.origin, 0 * start),
            directions=block_diag(self.directions, np.eye(len(start))),
            bounds=np.vstack([self.bounds, bounds]),
            start=np.append(self.start, start),
            prior=Prior(mean, variances, own.groups),
        )

    def padded(self, points: Any) -> Array:
        """Complete points with the start of any further coordinates."""
        return np.array([np.append(p, self.start[len(p) :]) for p in points])

    def kernel_at(self, point: Array) -> Kernel:
        """Return a copy of the kernel with the hyperparameters of a point."""
        with np.errstate(divide="ignore"):
            return self.kernel.clone_with_theta(self.theta(point))

    def theta(self, point: Array) -> Array:
        """Return the log hyperparameters at a point."""
        return point if self.scales else self.origin + self.directions @ point

    def pull_back(self, derivative: Array) -> Array:
        """Turn a gradient or a curvature in theta into one in the point."""
        if self.scales:  # A kernel's own coordinates.
            return derivative
        if derivative.ndim == 1:
            return derivative @ self.directions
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
